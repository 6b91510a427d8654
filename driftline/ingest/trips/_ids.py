"""Trip ids: rows of one file that repeat a trip."""

from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.clock import HOUR
from driftline.ingest.tables import Table
from driftline.ingest.tables._cells import text_bytes
from driftline.ingest.trips._rows import ID_OPTION

NO_ID = np.uint64(0)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""2^64 divided by the golden ratio, the usual multiplier for hashing."""
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)
"""Entry k is a mask that keeps the first k bytes of a word."""
_LONGEST_ID = 128
"""Later bytes count only through the id's length."""
_SAME_TRIP_SECONDS = 3 * HOUR
"""Rows with one id that are this close may be legs or events of a trip. Farther apart, the id is reused."""
_ROWS_COMPARED = 8
_MOST_SHARED = 0.05
"""If a larger share of the rows may be such legs or events, the user is asked."""


def id_digests(table: Table, column: str) -> np.ndarray:
    """64 bits for the text of each id, eight bytes at a time; `NO_ID` for an empty cell."""
    try:
        cells = table.cells[column].cast(pa.string())
    except pa.ArrowException:  # Such as the 16 bytes of a UUID.
        cells = pa.array([None if cell is None else str(cell) for cell in table.cells[column].to_pylist()])
    cells = cells.fill_null("") if cells.null_count else cells
    text, edges = text_bytes(cells)
    starts = edges[:-1].astype(np.intp)
    lengths = np.diff(edges).astype(np.intp)
    padded = np.concatenate([text, np.zeros(_LONGEST_ID + 8, np.uint8)])
    # Overlapping words: words[k] is the eight bytes that begin at byte k.
    words = np.ndarray(len(padded) - 7, np.uint64, padded, strides=(1,))
    digests = lengths.astype(np.uint64)
    shortest = lengths.min()
    for at in range(0, min(lengths.max(), _LONGEST_ID), 8):
        word = words[starts + at]
        if at + 8 > shortest:
            word &= _LOW_BYTES[np.clip(lengths - at, 0, 8)]
        # A word of zeros adds nothing, so a digest does not depend on the longest id of its batch.
        word *= _MIXER + np.uint64(2 * at)
        word ^= word >> np.uint64(29)
        word *= _MIXER
        digests += word
    return digests


class IdsRepeat(Exception):
    """Some ids stand in several rows, so the file must be read again with `Ids(repeated)`."""

    def __init__(self, repeated: np.ndarray) -> None:
        self.repeated = repeated


class Ids:
    """Finds the rows that repeat a trip, in up to two passes over the file.

    The first pass, with `repeated=None`, only learns which ids repeat, which is quick. If some do, `finish`
    raises `IdsRepeat`, and a second pass follows those ids row by row. `confirmed` says that the user named
    the column.
    """

    def __init__(self, column: str, confirmed: bool, repeated: np.ndarray | None) -> None:
        self._column = column
        self._confirmed = confirmed
        self._repeated = repeated
        self._met: list[np.ndarray] = []
        self._pickups: dict[tuple[int, int], dict[int, None]] = {}
        """For each id and company, its pickup times in the order met."""
        self._rows = 0
        self._close = 0

    def sort_out(
        self, ids: np.ndarray, company: np.ndarray, local: np.ndarray, usable: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows that repeat an earlier trip, and those that share an id with another trip.

        A row repeats a trip if it has its id, company and pickup time. If the user named the column, the
        time need not agree.
        """
        again = np.zeros(len(ids), bool)
        shared = np.zeros(len(ids), bool)
        usable = usable & (ids != NO_ID)
        if self._repeated is None:
            self._met.append(ids[usable])
            return again, shared
        self._rows += len(ids)
        for row in np.flatnonzero(usable & pd.Index(ids).isin(self._repeated)).tolist():
            earlier = self._pickups.setdefault((int(ids[row]), int(company[row])), {})
            time = int(local[row])
            again[row] = time in earlier or (self._confirmed and bool(earlier))
            shared[row] = bool(earlier) and not again[row]
            latest = islice(reversed(earlier), _ROWS_COMPARED)
            if shared[row] and min(abs(time - other) for other in latest) < _SAME_TRIP_SECONDS:
                self._close += 1
            earlier[time] = None
        return again, shared

    def finish(self, file: str) -> None:
        if self._met:
            ids = np.concatenate(self._met)
            ids.sort()
            if len(repeated := ids[1:][ids[1:] == ids[:-1]]):
                raise IdsRepeat(np.unique(repeated))
        if self._close > _MOST_SHARED * self._rows:
            raise InputError(
                f"{file}: {self._close:,} of {self._rows:,} rows have the {self._column!r} of another row "
                "of about the same time, as legs or events of one trip do; "
                f"give {ID_OPTION} '{self._column}' to count only the first row of each, "
                f"or {ID_OPTION} none to count every row"
            )
