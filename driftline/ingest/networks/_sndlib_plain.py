"""The quick way through an archive of thousands of SNDlib traffic matrices.

It takes only files that are written as plainly as SNDlib's own. Anything else, and anything faulty, is left
to the XML parser, which also words the errors. A property test holds the two ways to the same result.
"""

import re
from functools import lru_cache

import numpy as np

from driftline.errors import InputError
from driftline.ingest.networks import _sndlib
from driftline.ingest.networks._records import Ends, Entries
from driftline.ingest.networks._xml import parse_xml

_SPACE = r"[ \t\r\n]*"
_NAME = r"([\w.-]+)"
_VALUE = re.compile(r"<demandValue> *([\d.eE+-]+) *</demandValue>")
_SOME_VALUE = "<demandValue>0</demandValue>"
_DEMAND = re.compile(
    rf'{_SPACE}<demand id="{_NAME}">{_SPACE}<source>{_NAME}</source>{_SPACE}<target>{_NAME}</target>'
    rf"{_SPACE}{_SOME_VALUE}{_SPACE}</demand>",
    re.ASCII,
)
_TIME = re.compile(r"<time>([\d-]+)</time>")
_SOME_TIME = "0"


def plain_matrix(content: bytes, file: str) -> Entries | None:
    """The file's demands, or None if it is not a plain SNDlib matrix."""
    if not (content.startswith(b'<?xml version="1.0"') and content.isascii()) or b"<!" in content:
        return None
    head, opening, rest = content.decode().partition("<demands>")
    body, closing, tail = rest.partition("</demands>")
    around_time = _TIME.split(head)
    if not closing or len(around_time) != 3:
        return None
    before, time, after = around_time
    frame = _frame(f"{before}<time>{_SOME_TIME}</time>{after}{opening}{closing}{tail}")
    around_values = _VALUE.split(body)
    pairs = _pairs(_SOME_VALUE.join(around_values[::2]))
    if frame is None or pairs is None:
        return None
    try:
        values = np.array(around_values[1::2], dtype=float)
    except ValueError:
        return None
    names, ends = pairs
    if not (np.isfinite(values) & (values >= 0)).all():
        return None
    return _sndlib.entries_of(file, ends, values, lambda row: f"demand {names[row]}", time, frame.unit)


@lru_cache(maxsize=8)
def _frame(text: str) -> _sndlib.Instance | None:
    """A file's text around its demands, parsed once for a whole series. None unless it has the usual form."""
    try:
        root = parse_xml(text, "")
        instance = _sndlib.from_xml(root, "")
    except InputError:
        return None
    has_one_list = len(root.findall("demands")) == len(list(root.iter("demands"))) == 1
    is_plain = root.tag == "network" and has_one_list and not instance.demands and "<?" not in text[1:]
    return instance if is_plain and instance.meta.get("time") == _SOME_TIME else None


@lru_cache(maxsize=64)
def _pairs(demands: str) -> tuple[list[str], Ends] | None:
    """The names and the ends of demands without their values. None unless they are plain and distinct."""
    *cells, after = _DEMAND.split(demands)
    between, names, sources, targets = (cells[first::4] for first in range(4))
    if not names or any(between) or after.strip(" \t\r\n"):
        return None
    pairs = set(zip(sources, targets, strict=True))
    return (names, Ends.of(sources, targets)) if len(set(names)) == len(pairs) == len(names) else None
