"""Keep callers out of the store and out of messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from driftline.errors import InputError
from driftline.ingest.calls._words import UNKNOWN, meanings
from driftline.ingest.tables import name_key

_CALLER = re.compile(
    r"src|from|ssn|remote|(?:first|last|full|sur)?name|.*e?mail(address)?|(.*phone|from)(number|no|num|name)?"
    r"|(account|contact|member|patient|subscriber)(id|identifier|name|number|no|num|ref)*"
)
_OF_A_PERSON = {"caller", "phone", "name", "number", "id", "call"}
_PERSONAL = re.compile(r"\w@\w|(?:\d[-. ()/]{0,2}){7}")
_DATE = re.compile(r"(?<!\d)(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})(?!\d)")

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_CELL = re.compile(rf"(, column {_QUOTED}: ){_QUOTED}")
_EXCERPT = re.compile(rf" \((?:near|it begins) {_QUOTED}\)|(?<=cannot be read) \(.*\)", re.S)
_COLUMN_LIST = re.compile(r"\(its columns are (.*)\)", re.S)
_LIKE_DATA = re.compile(r"@|(?:\d\D{0,2}){4}|\d:\d\d")


def names_callers(column: str) -> bool:
    """Whether a column's name says that it holds callers' names, numbers or addresses."""
    said = meanings(column)
    of_callers = bool(said & {"caller", "phone"}) and said <= _OF_A_PERSON
    return of_callers or _CALLER.fullmatch(name_key(column)) is not None


def is_personal(text: str) -> bool:
    """Whether a text holds what may be a telephone number or an e-mail address."""
    return _PERSONAL.search(_DATE.sub("", text)) is not None


@contextmanager
def cells_withheld() -> Iterator[None]:
    """Take the file's content out of the table layer's messages. File, line and column remain."""
    try:
        yield
    except InputError as error:
        message = _CELL.sub(r"\1the value", str(error))
        message = _EXCERPT.sub("", message)
        message = _COLUMN_LIST.sub(_listing_if_a_header, message)
        error.args = (re.sub(rf"(?<!\w){_QUOTED}", _unless_personal, message),)
        raise error from None


def _listing_if_a_header(listing: re.Match[str]) -> str:
    """A row of data can be mistaken for the header, and so be listed as column names."""
    names = re.findall(_QUOTED, listing[1])
    known = [name for name in names if UNKNOWN not in meanings(name)]
    if _LIKE_DATA.search(listing[1]):
        return "(its first row does not look like a header)"
    return listing[0] if 2 * len(known) >= len(names) else "(its columns have unusual names)"


def _unless_personal(quoted: re.Match[str]) -> str:
    return "a value" if is_personal(quoted[0]) else quoted[0]
