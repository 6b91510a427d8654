"""What every kind of table file is read with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from driftline.ingest.findings import Findings
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables._cells import Spelling
from driftline.ingest.tables._table import Table

Select = Callable[[Table], Sequence[str]]
"""Is shown a table without its rows, and returns the columns to read."""


@dataclass(frozen=True)
class Reading:
    """One reading of one table."""

    options: ReadOptions
    expect: Sequence[str]
    """Column names that help to find the header row and the sheet."""
    lenient: bool
    """Whether a damaged row is counted and left out, rather than refused."""
    limit: int
    """Unpacked bytes."""
    findings: Findings = field(default_factory=Findings)
    batch_rows: int | None = None
    """The most rows that the first batch should have. Only Parquet files and long texts heed it."""
    labels: Sequence[str] = ()
    """Columns of few distinct values, which Parquet then gives as dictionaries."""

    def spelling(self) -> Spelling:
        return Spelling(self.options.decimal, self.options.date_order, findings=self.findings)
