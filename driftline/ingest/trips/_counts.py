"""Counts of trips by a slot of time and up to two labels, kept only where they are not zero."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_BITS = 14
"""A count's key is one integer: the slot, then the two labels in this many bits each."""
_MASK = 2**_BITS - 1
_BUFFER_KEYS = 2**21
_GRID_CELLS = 6_000_000
"""Enough for a month on either side, at five minutes and 265 zones."""


class Entries(NamedTuple):
    slot: np.ndarray
    first: np.ndarray
    second: np.ndarray
    trips: np.ndarray


class _Grid:
    """A dense array of counts around one slot. Adding to it is several times quicker than sorting."""

    def __init__(self, middle: int, firsts: int, seconds: int) -> None:
        slots = _GRID_CELLS // (firsts * seconds)
        self.start = middle - slots // 2
        self.shape = (slots, firsts, seconds)
        self.counts = np.zeros(slots * firsts * seconds, np.int32)
        self.offered = 0

    def add(self, slot: np.ndarray, first: np.ndarray, second: np.ndarray | None) -> np.ndarray:
        """Count the trips that fit, and return the rows of the others."""
        slots, firsts, seconds = self.shape
        self.offered += len(slot)
        cell = slot - self.start
        # Seen as unsigned, a slot before the start is too large, so one comparison tests both ends.
        outside = (cell.view(np.uint64) >= slots) | (first >= firsts)
        cell *= firsts
        cell += first
        if second is not None:
            outside |= second >= seconds
            cell *= seconds
            cell += second
        np.add.at(self.counts, cell[~outside] if outside.any() else cell, np.int32(1))
        return np.flatnonzero(outside)

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Sorted keys and their counts."""
        slots, firsts, seconds = self.shape
        filled = self.counts.reshape(slots, firsts * seconds) > 0
        labels = _key(0, *np.divmod(np.arange(firsts * seconds), seconds))
        keys = np.repeat(_key(self.start + np.arange(slots), 0, 0), filled.sum(axis=1))
        cells = np.flatnonzero(filled)
        trips = self.counts.take(cells)
        keys |= labels.take(np.remainder(cells, len(labels), out=cells))
        return keys, trips


def _key(slot: Any, first: Any, second: Any) -> np.ndarray:
    return slot << 2 * _BITS | first << _BITS | second


class Counts:
    """Takes trips batch by batch. Its memory grows with the distinct keys, not with the trips."""

    def __init__(self) -> None:
        self._keys = np.empty(0, np.int64)
        self._trips = np.empty(0, np.int32)
        self._grid: _Grid | None = None
        self._waiting: list[np.ndarray] = []

    def add(self, slot: np.ndarray, first: np.ndarray, second: np.ndarray | None = None) -> None:
        if not len(slot):
            return
        if self._grid is None:
            room = int(max(first.max(), 0 if second is None else second.max()) * 1.05) + 2
            self._grid = _Grid(int(np.median(slot[::64])), room, 1 if second is None else room)
        rest = self._grid.add(slot, first, second)
        self._waiting.append(_key(slot[rest], first[rest], 0 if second is None else second[rest]))
        if 2 * len(rest) > len(slot) and self._grid.offered > _GRID_CELLS // 8:
            self._absorb_grid()  # The file has moved on in time, or has brought new labels.
        if sum(map(len, self._waiting)) >= _BUFFER_KEYS:
            self._absorb_waiting()

    def add_weighted(
        self, slot: np.ndarray, first: np.ndarray, second: np.ndarray | None, trips: np.ndarray
    ) -> None:
        """As `add`, for rows that each stand for a number of trips."""
        some = trips > 0
        keys, which = np.unique(_key(slot, first, 0 if second is None else second)[some], return_inverse=True)
        self._absorb(keys, np.bincount(which, trips[some], len(keys)).astype(np.int32))

    def _absorb_grid(self) -> None:
        if self._grid is not None and self._grid.counts.size:  # Thousands of zones leave it no room.
            self._absorb(*self._grid.entries())
        self._grid = None

    def _absorb_waiting(self) -> None:
        if self._waiting:
            keys = np.concatenate(self._waiting)
            self._waiting = []
            keys.sort()
            starts = _run_starts(keys)
            self._absorb(keys[starts], np.diff(starts, append=len(keys)).astype(np.int32))

    def _absorb(self, keys: np.ndarray, trips: np.ndarray) -> None:
        """Add the counts of sorted, distinct keys."""
        if len(keys) > len(self._keys):  # It is quicker to insert the fewer into the more.
            keys, self._keys = self._keys, keys
            trips, self._trips = self._trips, trips
        if len(keys):
            place = self._keys.searchsorted(keys)
            new = self._keys.take(place, mode="clip") != keys
            self._trips[place[~new]] += trips[~new]
            if new.any():
                self._keys = np.insert(self._keys, place[new], keys[new])
                self._trips = np.insert(self._trips, place[new], trips[new])

    def variables(self, name: str, start: int, stop: int) -> dict[str, tuple[str, np.ndarray]]:
        """The counts of the slots from `start` to `stop`, laid out so that `read` can take a part."""
        least = _key(start, 0, 0)
        limit = _key(stop, 0, 0)
        # The few keys that wait are mostly of stray dates, and inserting even one would copy all the others.
        self._waiting = [keys[(keys >= least) & (keys < limit)] for keys in self._waiting]
        self._absorb_grid()
        self._absorb_waiting()
        low, high = np.searchsorted(self._keys, [least, limit])
        keys = self._keys[low:high]
        slots = np.arange(start, stop)
        cuts = np.append(keys.searchsorted(_key(slots, 0, 0)), len(keys))
        used = np.diff(cuts) > 0
        labels = keys.astype(np.int32)  # It keeps the low bits.
        labels &= 2 ** (2 * _BITS) - 1
        return {
            f"{name}_slots": (f"{name}_slot", np.stack([slots[used], cuts[:-1][used]]).T.ravel()),
            f"{name}_labels": (f"{name}_entry", labels),
            f"{name}_trips": (f"{name}_entry", self._trips[low:high]),
        }


def _run_starts(values: np.ndarray) -> np.ndarray:
    new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=new[1:])
    return np.flatnonzero(new)


class StoredCounts:
    """Reads counts back from a dataset, which may be lazy, a range of slots at a time."""

    def __init__(self, tally: xr.Dataset, name: str) -> None:
        self.slots, starts = tally[f"{name}_slots"].values.reshape(-1, 2).T
        self._labels = tally[f"{name}_labels"].variable
        self._trips = tally[f"{name}_trips"].variable
        self._starts = np.append(starts, self._trips.size)

    def read(self, start: int, stop: int) -> Entries | None:
        low, high = np.searchsorted(self.slots, [start, stop])
        if low == high:
            return None
        part = slice(self._starts[low], self._starts[high])
        slot = np.repeat(self.slots[low:high], np.diff(self._starts[low : high + 1]))
        labels = self._labels[part].values
        return Entries(slot, labels >> _BITS, labels & _MASK, self._trips[part].values)
