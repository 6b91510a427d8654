"""What a network or demand file says, before it is checked. Every format is parsed into these."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from math import isfinite, nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.account import Account

MAX_NODES = 500_000
MAX_LINKS = 2_000_000
MAX_AMOUNT = 1e30
"""The largest capacity or demand: sums and powers of larger ones may overflow."""
ADDED = "added to another demand of the same pair"


class Node(NamedTuple):
    label: str
    x: float = nan
    y: float = nan
    alias: str = ""
    """A second name that a demand file may use."""
    transit: bool = True
    terminal: bool = True
    """Whether equal weights include the node. Of a zone's nodes, the one where its demand starts and ends."""
    zone: str = ""


class Link(NamedTuple):
    source: str
    target: str
    capacity: float
    """NaN when the file gives none."""
    place: str
    """Where the file gives the link, such as "line 12"."""
    both_ways: bool = False


@dataclass(frozen=True)
class Graph:
    file: str
    format: str
    nodes: list[Node]
    links: list[Link]
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    missing_because: str = ""
    """Why capacities are missing, when there is more to say than that they are."""
    default_capacity: float | None = None
    """What a missing capacity means in this format, unless the user supplies one."""
    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Borders to draw under the network: x and y, with a row of NaN after each ring."""
    skipped: dict[str, int] = field(default_factory=dict)
    values: dict[str, np.ndarray] = field(default_factory=dict)
    """What else the file gives for each of the `links`: `link_id`, `length` and so on."""
    units: dict[str, str] = field(default_factory=dict)
    """The units of the `values`, where they are known."""
    lane_factor: np.ndarray | float = 1.0
    """What a capacity that the user supplies is multiplied by."""
    rows: int | None = None
    """How many links the file lists, if not as many as `links`."""
    account: Account | None = None
    """The recorded account of the file, if its reader made one."""
    weights: dict[str, float] = field(default_factory=dict)
    """What the file says that a unit of "toll" or of "distance" is worth in time."""
    crs: str = ""
    """The coordinate system of the nodes, if the files name it."""


class Ends(NamedTuple):
    """Row k runs from `names[start[k]]` to `names[end[k]]`."""

    names: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, starts: Iterable[str], ends: Iterable[str]) -> "Ends":
        codes, names = pd.factorize(np.column_stack([labels(starts), labels(ends)]).ravel())
        return cls(labels(names), codes[0::2], codes[1::2])

    def rows(self, kept: np.ndarray) -> "Ends":
        return Ends(self.names, self.start[kept], self.end[kept])

    def keys(self, reverse: bool = False) -> np.ndarray:
        """One number for each ordered pair."""
        first = self.end if reverse else self.start
        second = self.start if reverse else self.end
        return first.astype(np.int64) * len(self.names) + second


class Split(NamedTuple):
    """Rows divided into windows or classes: row k belongs to `names[which[k]]`."""

    names: np.ndarray
    which: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Split":
        index, names = pd.factorize(values)
        return cls(labels(names), index)

    def rows(self, kept: np.ndarray) -> "Split":
        """The division of some of the rows, without the names that none of them has."""
        index = self.which[kept]
        used = np.bincount(index, minlength=len(self.names)) > 0
        return Split(self.names[used], (np.cumsum(used) - 1)[index])


@dataclass(frozen=True)
class Entries:
    """The rows of one demand file."""

    file: str
    ends: Ends
    value: np.ndarray
    place: Callable[[int], str]
    account: Account
    windows: Split | None = None
    """The file's windows in order, as times or text; None when it names none."""
    classes: Split | None = None
    between: str = ""
    """What the file says its ends are: "zones", "nodes", "positions" in the list of nodes, or nothing."""
    unit: str = ""
    warnings: list[str] = field(default_factory=list)
    hint: str = ""
    """How else to tell apart two rows of the same pair."""

    def rows(self, kept: np.ndarray) -> "Entries":
        """The rows at the indices `kept`."""
        return replace(
            self,
            ends=self.ends.rows(kept),
            value=self.value[kept],
            place=lambda row: self.place(int(kept[row])),
            windows=self.windows.rows(kept) if self.windows else None,
            classes=self.classes.rows(kept) if self.classes else None,
        )

    def without(self, dropped: np.ndarray, reason: str) -> "Entries":
        """The other rows. Those that `dropped` flags are counted in the account."""
        if not dropped.any():
            return self
        self.account.left_out[reason] = self.account.left_out.get(reason, 0) + int(dropped.sum())
        return self.rows(np.flatnonzero(~dropped))

    def pair(self, row: int) -> str:
        return f"from {self.ends.names[self.ends.start[row]]} to {self.ends.names[self.ends.end[row]]}"


def labels(values: Iterable[str]) -> np.ndarray:
    return np.array(values if isinstance(values, np.ndarray) else list(values), dtype=object)


def loose(name: str) -> str:
    """A name without what spreadsheets and typists change: case, spacing, and 007 or 7.0 for 7."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", " ".join(name.split()).casefold())


def number(text: object, where: str, what: str) -> float:
    """A finite number, or an error that says where it was wanted."""
    try:
        value = float(str(text))
    except ValueError:
        value = nan
    if not isfinite(value):
        raise InputError(f"{where}: {what} is {str(text).strip()[:40]!r}; give a finite number")
    return value


_REORDERING = ("R", "AL", "RLE", "RLO")
"""The Unicode classes of right-to-left letters, and of the marks that turn all text after them."""


def isolated(name: str) -> str:
    """A name that keeps its place in a line. Two right-to-left names would otherwise swap around an arrow."""
    if name.isascii() or not any(unicodedata.bidirectional(c) in _REORDERING for c in name):
        return name
    return "\N{FIRST STRONG ISOLATE}" + name + "\N{POP DIRECTIONAL ISOLATE}"
