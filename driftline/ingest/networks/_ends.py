"""The two columns that name where a link or a demand starts and ends."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.networks._columns import LONGEST_KEY, Columns, words_of
from driftline.ingest.networks._records import Ends, labels
from driftline.ingest.tables import Table


def _pairs(written: str) -> list[list[str]]:
    return [pair.split("/") for pair in written.split()]


_SURE_PAIRS = _pairs(
    "origin/destination origin/dest orig/dest source/target from/to tail/head init/term src/dst src/dest "
    "source/destination source/dest source/sink"
)
"""Words for the start and the end, each of which says so even without its partner."""
_PAIRS = _SURE_PAIRS + _pairs(
    "src/tgt ingress/egress o/d a/b a/z u/v i/j f/t "
    "start/end begin/end upstream/downstream local/remote origins/destinations production/attraction "
    "von/nach von/bis von/zu quelle/ziel quell/ziel start/ziel origine/destination de/vers de/a "
    "depart/arrivee debut/fin amont/aval origen/destino origem/destino desde/hasta desde/hacia de/para "
    "inicio/fin origine/destinazione da/a van/naar herkomst/bestemming fran/till fra/til od/do z/do "
    "откуда/куда 起点/终点 起点/終点 1/2"
)
"""All such words, the surest first."""
_ZONE_WORDS = "zones?|taz|zona|bezirk|bez|centroid|district|zelle"
_NODE_WORDS = "node|knoten|knot|noeud|nœud|nodo|knoop|wezła|vertex|junction|router|switch|device|site|pop"
_NAME_WORDS = "name|label|nom|nombre"
_OTHER_WORDS = "id|no|nr|num|number|code|index|idx|key|de|end|point|station|stop|city|location|place|host"
_OF_WORDS = "edge|link|arc"
_FILLERS = f"(?:{_ZONE_WORDS}|{_NODE_WORDS}|{_NAME_WORDS}|{_OTHER_WORDS}|{_OF_WORDS})*"
_WHOLE_FLOAT = re.compile(r"-?\d+\.0+|\d\.\d+e\+\d\d")
_FRACTION = re.compile(r"-?\d+\.\d*[1-9]\d*")

END_NAMES = (
    *(f"{word}{rest}" for pair in _SURE_PAIRS for word in pair for rest in ("", " node", " node id")),
    *("o zone id", "d zone id", "a node", "b node"),
)
"""Names that help to find the header row of a table."""


def side_of(name: str) -> int | None:
    """0 if a name's first word is one for a start, 1 if it is one for an end."""
    words = words_of(name)[:1]
    sides = [side for pair in _SURE_PAIRS for side in (0, 1) if [pair[side]] == words]
    return sides[0] if sides else None


def _named(columns: Columns, word: str) -> Iterator[tuple[str, str]]:
    """Each column that is named by `word`, with the rest of its name."""
    for column in columns.free:
        key = "".join(words_of(column))[:LONGEST_KEY]
        match = word in key and re.fullmatch(f"({_FILLERS}){word}({_FILLERS})", key)
        # A number names an end only beside a word, as in "node1".
        if match and not key.isdigit() and columns.table.kind(column) not in ("date", "clock"):
            yield column, f"{match[1]} {match[2]}"


def _pair_by_names(columns: Columns) -> tuple[str, str] | None:
    """Two columns whose names differ only in a pair of words, as "from_node_id" and "to_node_id" do."""
    found = []
    for preference, (start_word, end_word) in enumerate(_PAIRS):
        for start, rest in _named(columns, start_word):
            for end, other in _named(columns, end_word):
                if rest == other and start != end:
                    is_name = re.search(_NAME_WORDS, rest) is not None
                    is_node = re.search(_NODE_WORDS, rest) is not None
                    # Ids come before names, and nodes before zones.
                    rank = (is_name, not is_node, preference, len(rest))
                    found.append((rank, (start, end)))
    return min(found)[1] if found else None


def _any_start_and_end(columns: Columns) -> tuple[str, str] | None:
    """Two columns of unlike names, as "source" and "to node" are."""
    start, end = (
        next((column for pair in _SURE_PAIRS for column, _ in _named(columns, pair[side])), None)
        for side in (0, 1)
    )
    return (start, end) if start and end else None


def find_ends(columns: Columns, roles: tuple[str, str]) -> tuple[str, str] | None:
    """The columns of the two ends, which get the `roles`. None if the table has none."""
    given = [columns.given.get(role, [""])[0] for role in roles]
    if any(given) and not all(given):
        raise InputError(f"{columns.option} names one end only; add {roles[given.index('')]}=COLUMN")
    found = (given[0], given[1]) if all(given) else _pair_by_names(columns) or _any_start_and_end(columns)
    if found:
        for column, role in zip(found, roles, strict=True):
            columns.table.require(given=column)  # It refuses two columns of this name.
            columns.use(column, role)
    return found


def no_ends(columns: Columns, roles: tuple[str, str]) -> InputError:
    table = columns.table
    if not table.has_header:
        return InputError(
            f"{table.name} has no header row, and is no square matrix; add a first line that names the "
            f"columns, such as {roles[0]} and {roles[1]}"
        )
    separator = ", or give --separator" if len(table.columns) == 1 else ""
    return InputError(
        f"{table.name} has no columns such as {roles[0]!r} and {roles[1]!r} (its columns are "
        f"{table.listing}); name them with {columns.option} {roles[0]}=COLUMN,{roles[1]}=COLUMN{separator}"
    )


def what_ends_are(column: str) -> str:
    """Whether the column's name says "zones" or "nodes". Empty if it says neither."""
    key = "".join(words_of(column))
    if re.search(_NODE_WORDS, key):
        return "nodes"
    return "zones" if re.search(_ZONE_WORDS, key) else ""


def whole_ids(names: np.ndarray) -> np.ndarray:
    """Ids that were saved as floats, as whole numbers: 7.0 is 7, unless others are such as 7.1."""
    dotted = [index for index, name in enumerate(names) if "." in name]
    if any(_FRACTION.fullmatch(names[index]) for index in dotted):
        return names
    names = names.copy()
    for index in dotted:
        if _WHOLE_FLOAT.fullmatch(names[index]):
            names[index] = str(int(Decimal(names[index])))
    return names


def read_ends(table: Table, start: str, end: str) -> Ends:
    """The ends of every row, with the names in the order in which they first appear."""
    start_codes, start_names = table.categories(start)
    end_codes, end_names = table.categories(end)
    for column, codes, names in ((start, start_codes, start_names), (end, end_codes, end_names)):
        if (names == "")[codes].any():
            table.labels(column)  # It refuses the empty cell.
    merged, names = pd.factorize(whole_ids(np.concatenate([start_names, end_names])))
    in_order = np.column_stack([merged[start_codes], merged[end_codes + len(start_names)]]).ravel()
    codes, used = pd.factorize(in_order)
    return Ends(labels(names[used]), codes[0::2], codes[1::2])
