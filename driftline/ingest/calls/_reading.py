"""One table while it is read: its columns' roles, the user's choices, and the account given of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.calls._choices import CallColumns
from driftline.ingest.calls._columns import Column, Found
from driftline.ingest.calls._privacy import is_personal
from driftline.ingest.calls.findings import LEFT_OUT
from driftline.ingest.tables import Table

MIX = np.uint64(1_000_003)
"""A prime by which a hash is multiplied before the next is added, so that their order counts."""


@dataclass
class Reading:
    """A table while it is read. Rows are left out of `table` and its cells rewritten as the steps go on."""

    table: Table
    choices: CallColumns
    found: dict[str, str]
    """The column of each role, whether or not it comes to be used."""
    rivals: dict[str, str]
    account: Account
    used: dict[str, str] = field(default_factory=dict)
    """The column of each role that was used."""
    findings: dict[str, int] = field(default_factory=dict)
    masked: set[str] = field(default_factory=set)
    """The roles whose labels may name callers, and must not be kept as written."""
    wrap_up_included: bool = False
    utc: np.ndarray | None = None
    """The arrivals in UTC, if the file states their zone."""

    @classmethod
    def begin(cls, table: Table, row: str, found: Found, choices: CallColumns) -> "Reading":
        account = table.account(row, {})
        account.unused = [_shown(table, name) for name in account.unused]
        return cls(table, choices, dict(found.columns), found.rivals, account)

    def column(self, role: str) -> Column:
        return Column(self.table, self.found[role])

    def use(self, role: str, meaning: str) -> str:
        """The column of a role, which is entered in the account with this meaning."""
        name = self.found[role]
        self.used[role] = name
        shown = _shown(self.table, name)
        self.account.roles[shown] = meaning
        if shown in self.account.unused:
            self.account.unused.remove(shown)
        return name

    def rewrite(self, name: str, cells: pa.Array) -> None:
        """Go on with other cells in a column."""
        self.table = replace(self.table, cells={**self.table.cells, name: cells})

    def count_left_out(self, reason: str, count: int) -> None:
        if count:
            self.account.left_out[reason] = self.account.left_out.get(reason, 0) + count
            self.findings[LEFT_OUT + reason] = self.findings.get(LEFT_OUT + reason, 0) + count

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """Go on without the flagged rows, and count them."""
        if rows.any():
            self.count_left_out(reason, int(rows.sum()))
            self.table = self.table.without(rows, reason)

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.table.name}: {message}")

    def refuse_first(self, wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise InputError(f"{self.table.where(int(wrong.argmax()))}: {message}")


@dataclass(frozen=True)
class Rows:
    """What a table gave: variables with one value for each row that is left of it."""

    reading: Reading
    values: dict[str, np.ndarray]
    keys: np.ndarray
    """Equal numbers mark the rows of one call. In an interval report, they mark those of one queue."""
    interval: int | None = None
    """The seconds that a row of an interval report covers. None for a log."""


def row_digests(table: Table, columns: Iterable[str]) -> np.ndarray:
    """64 bits for each row, which are equal for rows with the same text in these columns."""
    digests = np.zeros(len(table), np.uint64)
    for column in columns:
        codes, labels = table.categories(column)
        digests = digests * MIX + pd.util.hash_array(labels, categorize=False)[codes]
    return digests


def _shown(table: Table, name: str) -> str:
    """A column's name for the account. A row of data that was taken for the header may name a caller."""
    return f"column {table.columns.index(name) + 1}" if is_personal(name) else name
