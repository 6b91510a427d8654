"""Giving columns their roles, by the words of their names and by their values."""

import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.networks._units import parse_unit, quantities, unit_name
from driftline.ingest.tables import Table, without_accents
from driftline.ingest.tables._cells import MISSING, Spelling

LONGEST_KEY = 80
"""Names are cut to this length before they meet patterns that could take long on a very long one."""
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_BRACKETS = re.compile(r"\s*[(\[](.+)[)\]]$")
_WORD_START = re.compile(r"^|(?<=[\s_.-])|(?<=[a-z])(?=[A-Z])")
_SPAN_WORDS = {
    "hourly": "per hour",
    "daily": "per day",
    "weekly": "per week",
    "monthly": "per month",
    "annual": "per year",
    "yearly": "per year",
}
"""The first that a name has counts, as in "annual average daily traffic"."""
_IMPLIED_UNITS = dict.fromkeys(("aadt", "adt", "aadf", "awdt", "dtv", "tmja"), "veh/day")
_IMPLIED_UNITS |= {"bytes": "bytes", "octets": "bytes"}
_SPAN_OF_RATE = re.compile(r"(?i)(cap|capacity|flow|vol|volume|trips|demand)[\s_](h|hr|hour|day)$")
_SCALES = {1e3: "k thousand thousands 000s 000 1000 1000s tsd tausend milliers", 1e6: "million millions mio"}
_ENDINGS = ("lanes", "capacity", "kapazitat", "status", "richtung")
_FORWARD = ("ab", "ft", "fwd", "forward", "hin")
_BACKWARD = ("ba", "tf", "bwd", "backward", "reverse", "rev", "back", "rueck", "ruck")


def words_of(text: str) -> list[str]:
    """The words and numbers of a name, in lower case and without accents.

    >>> words_of("AB_Capacité2"), words_of("fromNodeID")
    (['ab', 'capacite', '2'], ['from', 'node', 'id'])
    """
    plain = without_accents(text)
    return re.findall(r"[^\W\d_]+|\d+", _CAMEL.sub(" ", plain).casefold())


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


class Name(NamedTuple):
    """The name of a column, taken apart."""

    words: tuple[str, ...]
    unit: str
    scale: float = 1.0
    """1000 if the name says that the numbers are thousands."""

    @property
    def key(self) -> str:
        return "".join(self.words)

    @property
    def family(self) -> str:
        unit = parse_unit(self.unit.removeprefix("units"))
        return unit.family if unit else ""


@lru_cache(maxsize=4096)
def name_of(column: str) -> Name:
    """A name's words, and the unit in its brackets or at its end, as in "capacity_mbps"."""
    column = _SPAN_OF_RATE.sub(r"\1 per \2", column)
    for scale, spellings in _SCALES.items():
        ending = rf"(?i)[\s_(\[]+(in |x ?|')?({spellings.replace(' ', '|')})[)\]]?$"
        if scaled := re.search(ending, column):
            return name_of(column[: scaled.start()])._replace(scale=scale)
    if brackets := _BRACKETS.search(column):
        return Name(tuple(words_of(column[: brackets.start()])), unit_name(brackets[1].strip()))
    for start in _WORD_START.finditer(column):
        unit = parse_unit(column[start.start() :])
        # A whole name such as "hour" or "d" is a word. One such as "Mbps" or "km" is a unit.
        if unit and (start.start() or (unit.family != "time" and len(column) > 1)):
            return Name(tuple(words_of(re.sub(r"[\s_]in[\s_]$", "", column[: start.start()]))), unit.name)
    words = words_of(column)
    span = next((unit for word, unit in (_SPAN_WORDS | _IMPLIED_UNITS).items() if word in words), "")
    return Name(tuple(word for word in words if word not in _SPAN_WORDS), unit_name(span))


class Closeness(IntEnum):
    """How plainly a name states a role. The examples are for a capacity."""

    BARE = 0  # "capacity"
    WITH_FILLERS = 1  # "link capacity"
    AMONG_OTHER_WORDS = 2  # "peak capacity"
    UNIT_ALONE = 3  # "Mbps"


class Match(NamedTuple):
    """How well a name fits a role. The lesser match is the better."""

    closeness: Closeness
    preference: int
    """The position of the name's core among those of the role."""
    backward: bool
    """Whether the column is that of a link's reverse direction, as "capacity_ba" is."""


def _stands_among(core: str, words: Sequence[str]) -> bool:
    """Whether a core is one of the words, two of them in a row, or the end of one, as in "permlanes"."""
    pairs = map("".join, pairwise(words))
    return core in words or core in pairs or (core in _ENDINGS and any(word.endswith(core) for word in words))


@dataclass(frozen=True)
class Role:
    """What a column may be, and the names that say so."""

    name: str
    """As the user writes it in an option."""
    meaning: str
    cores: str
    """The words that name the role, the surest first. Several words are run together."""
    fillers: str = ""
    """Words that may stand beside a core without changing its meaning."""
    families: tuple[str, ...] = ()
    """The families of its units. A name that is only such a unit has the role too."""
    unless: str | None = None
    """If given, a core counts among any other words but these."""
    sided: bool = False
    """Whether each direction of a link may have its own column."""

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        # Names such as FROMNODENO have no marks between their words, so the words are matched run together.
        sides = "|".join((*_FORWARD, *_BACKWARD)) if self.sided else "(?!)"
        fillers = "|".join(self.fillers.split()) or "(?!)"
        cores = "|".join(self.cores.split())
        return re.compile(f"({sides})?((?:{fillers})*)({cores})((?:{fillers})*)({sides})?")

    def match(self, name: Name) -> Match | None:
        """How well a name fits this role. None if it does not, or states a unit of another family."""
        if name.family and name.family not in self.families:
            return None
        return self._as_whole_name(name) or self._among_other_words(name) or self._as_unit_alone(name)

    def _as_whole_name(self, name: Name) -> Match | None:
        found = self._pattern.fullmatch(name.key[:LONGEST_KEY])
        if not found:
            return None
        side_before, fillers_before, core, fillers_after, side_after = found.groups()
        closeness = Closeness.WITH_FILLERS if fillers_before or fillers_after else Closeness.BARE
        backward = side_before in _BACKWARD or side_after in _BACKWARD
        return Match(closeness, self.cores.split().index(core), backward)

    def _among_other_words(self, name: Name) -> Match | None:
        if self.unless is None or set(self.unless.split()) & set(name.words):
            return None
        backward = self.sided and any(word in _BACKWARD for word in name.words)
        for preference, core in enumerate(self.cores.split()):
            if _stands_among(core, name.words):
                return Match(Closeness.AMONG_OTHER_WORDS, preference, backward)
        return None

    def _as_unit_alone(self, name: Name) -> Match | None:
        return Match(Closeness.UNIT_ALONE, 0, False) if name.family and not name.words else None


class Sides(NamedTuple):
    """The columns of a role for a link's two directions. They are the same unless the file has two."""

    forward: str
    backward: str


class Columns:
    """A table whose columns are given their roles one by one, and what is noted on the way."""

    def __init__(
        self, table: Table, option: str = "", given: Sequence[str] = (), known: Collection[str] = ()
    ) -> None:
        """`given` holds the user's ROLE=COLUMN choices from `option`, and `known` the roles it may name."""
        self.table = table
        self.option = option
        self.notes = Account(table.name, "")
        self.given: dict[str, list[str]] = {}
        for choice in given:
            role, _, column = (part.strip() for part in choice.partition("="))
            if role not in (*known, "ignore") or not column:
                raise InputError(
                    f"{option} {choice!r}: write ROLE=COLUMN, with a role of {', '.join(known)} or ignore"
                )
            self.given.setdefault(role, []).append(table.require(option=option, given=column))

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet, and that the user did not name."""
        taken = {*self.notes.roles, *(column for columns in self.given.values() for column in columns)}
        return [column for column in self.table.columns if column not in taken]

    def use(self, column: str, meaning: str) -> str:
        self.notes.roles[column] = meaning
        return column

    def choice(self, role: str, column: str = "COLUMN") -> str:
        """The option that gives `column` a role, as it is typed."""
        text = f"{role}={column}"
        return f"{self.option} {shlex.quote(text)}"

    def matches(self, role: Role, fits: Callable[[str], bool] | None = None) -> dict[str, Match]:
        """The free columns whose names say `role` and whose values fit it, the closest first."""
        named = {column: match for column in self.free if (match := role.match(name_of(column)))}
        ranked = sorted(named, key=lambda column: named[column])
        return {column: named[column] for column in ranked if fits is None or fits(column)}

    def take(self, role: Role, fits: Callable[[str], bool] | None = None) -> str | None:
        """The user's column for `role`, or else the closest that holds anything."""
        filled = [column for column in self.matches(role, fits) if not self.is_empty(column)]
        found = self.given.get(role.name) or filled
        return self.use(found[0], role.meaning) if found else None

    def take_sides(self, role: Role, *, decisive: bool = False) -> Sides | None:
        """The columns of a measure of links. If it is `decisive`, two that are equally likely are refused."""
        if given := self.given.get(role.name):
            twin = self._twin(given[0]) if len(given) == 1 else None
            sides = Sides(given[0], twin or given[-1])
        else:
            found = self.matches(role, lambda column: not self.is_empty(column))
            forward = self._closest(role, {c: m for c, m in found.items() if not m.backward}, decisive)
            if forward is None:
                return None
            backward = self._closest(role, {c: m for c, m in found.items() if m.backward}, decisive)
            sides = Sides(forward, backward or forward)
        self.use(sides.backward, f"{role.meaning}, reverse direction")
        self.use(sides.forward, role.meaning)
        return sides

    def _twin(self, column: str) -> str | None:
        """The column of the reverse direction, such as "BA_AMCAP" for "AB_AMCAP"."""
        key = name_of(column).key
        cores = {key.removeprefix(mark) for mark in _FORWARD} | {key.removesuffix(mark) for mark in _FORWARD}
        twins = {name for core in cores for mark in _BACKWARD for name in (mark + core, core + mark)}
        return next((other for other in self.free if name_of(other).key in twins), None)

    def _closest(self, role: Role, found: Mapping[str, Match], decisive: bool) -> str | None:
        if not found:
            return None
        best, *others = found
        if decisive and (rivals := [column for column in others if found[column] == found[best]]):
            raise InputError(
                f"{self.table.name}: the {role.meaning} could be {some(map(repr, [best, *rivals]))}; "
                f"choose with {self.choice(role.name, best)}"
            )
        if others:
            self.notes.guess(
                f"{best!r} is the {role.meaning}, and not {some(map(repr, others))}",
                "its name says so most plainly",
                self.choice(role.name, others[0]),
            )
        return best

    def rates(self, column: str, unit: str, option: str, unit_column: str | None) -> tuple[np.ndarray, str]:
        """A column of capacities or demands, and its unit. `unit` is that of bare numbers, if known."""
        self.table.require(given=column)  # It refuses two columns of this name.
        values, unit = quantities(self.table, column, unit, option=option, unit_column=unit_column)
        if (scale := name_of(column).scale) != 1:
            self.notes.guess(f"{column!r} is multiplied by {scale:,.0f}", "its name says so", "rename it")
        return values * scale, unit

    def readable_numbers(self, column: str) -> np.ndarray:
        """The cells that are plain finite numbers, and NaN for any other. Nothing is refused."""
        values = pd.to_numeric(self.table.text(column), errors="coerce").astype(float)
        return np.where(np.isfinite(values), values, np.nan)

    def is_empty(self, column: str) -> bool:
        return self.table.kind(column) == "empty" and not self.values(column)

    def cells(self, column: str) -> tuple[np.ndarray, list[str]]:
        """`(codes, texts)`: each row's index into the column's texts, which are in lower case."""
        codes, texts = self.table.categories(column)
        return codes, [_plain(text) for text in texts]

    def holds(self, column: str, words: Collection[str]) -> np.ndarray:
        """Whether each row's text, as `cells` gives it, is one of `words`."""
        codes, texts = self.cells(column)
        return np.array([text in words for text in texts])[codes]

    def values(self, column: str) -> set[str]:
        """The distinct texts of a column, as `cells` gives them, without the empty one."""
        codes, texts = self.cells(column)
        return {texts[code] for code in np.unique(codes)} - {""}

    def worded(self, words: Collection[str]) -> list[str]:
        """The free columns of text in which every value is one of `words`, whatever their names."""
        texts = [column for column in self.free if self.table.kind(column) == "text"]
        return [column for column in texts if _all_among(self.table.categories(column)[1], words)]

    def account(self, row: str) -> Account:
        """Record the account of the table, with all that was noted."""
        account = self.table.account(row, self.notes.roles)
        account.facts |= self.notes.facts
        account.guesses += self.notes.guesses
        account.left_out |= self.notes.left_out
        return account


def _all_among(texts: Iterable[str], words: Collection[str]) -> bool:
    return all(not (plain := _plain(text)) or plain in words for text in texts)


def _plain(text: str) -> str:
    """A cell as a word to look up: "Two-Way" is "twoway", "-1.0" is "-1" and "n/a" is empty."""
    if text.lower() in MISSING:
        return ""
    if whole := re.fullmatch(r"\+?(-?\d+)(?:[.,]0+)?", text):
        return whole[1]
    return "".join(words_of(text)) or text


def table_of(file: str, columns: Mapping[str, Iterable[object]], lines: Sequence[int], word: str) -> Table:
    """Columns that another format's parser found, as a table. `word` is what `lines` count."""
    cells = {name: pa.array(values) for name, values in columns.items()}
    return Table(file, tuple(cells), cells, np.asarray(lines), {}, Spelling("point"), True, word)


def table_of_records(file: str, records: Sequence[Mapping[str, object]], word: str) -> Table:
    """The attributes of a graph's edges or nodes, as a table. Names that differ only in case are one."""
    spelt: dict[str, str] = {}
    columns: dict[str, list[str]] = {}
    for row, attributes in enumerate(records):
        for key, value in attributes.items():
            if text := text_of(value):
                name = spelt.setdefault(str(key).strip().lower(), str(key).strip())
                if name not in columns:
                    columns[name] = [""] * len(records)
                columns[name][row] = text
    return table_of(file, columns, range(1, len(records) + 1), word)


def text_of(value: object) -> str:
    """An attribute as the text of a cell."""
    if isinstance(value, list | tuple):
        return ",".join(map(text_of, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).encode(errors="replace").decode().strip()
