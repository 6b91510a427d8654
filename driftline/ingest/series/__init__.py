"""Tables of time and counts, wide or long, as series on one regular grid."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import union_categoricals

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.account import Account
from driftline.ingest.clock import DAY, HOUR, Clock, length_text
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.quality import bad_rows
from driftline.ingest.series import _grid, _names, _running
from driftline.ingest.series._counts import find_counts
from driftline.ingest.series._rows import Times, filled_down, label_columns, read_times
from driftline.ingest.tables import (
    Table,
    computed_columns,
    is_planned,
    joined_half_days,
    read_table,
    usual_spellings,
)

__all__ = ["read_series"]

_SUPPRESSED = "suppressed count"
_COMPUTED = "row of a series that is computed from others"
_MEASURED = "row of a measurement or forecast"


class _File(NamedTuple):
    table: Table
    account: Account
    records: pd.DataFrame
    """One for each row and series: time as written, UTC offset, row, series and count."""
    count_name: str
    """The name of a long table's only column of counts. Empty for other tables."""
    is_long: bool


def read_series(
    paths: str | Path | Sequence[str | Path],
    options: ReadOptions = DETECT,
    time_column: str | None = None,
    count_columns: Sequence[str] | None = None,
    timezone: str | None = None,
    interval_seconds: int | None = None,
    label_columns: Sequence[str] | None = None,
    running_totals: bool | None = None,
) -> xr.Dataset:
    r"""Read tables of time and counts as series on one regular grid.

    A wide table has one column a series; a long one has a column of labels and one of counts. Totals, means,
    calendar columns and measurements are left out, and each file's account says which and why.

    Args:
        paths: The tables.
        options: How to read them, where they leave it open.
        time_column: The column of times, or a date and a time of day as "date+hour".
        count_columns: The columns of counts.
        timezone: The zone of the tables' clock.
        interval_seconds: The length of an interval, needed only for counts of a single time.
        label_columns: The columns that name each row's series.
        running_totals: Whether the numbers add up over time, so that their increases are the counts.

    Returns:
        `count(time, series)`, NaN wherever the files give no count. Times are UTC when the attribute
        `timezone` names a zone. That is so when `timezone` is given or the times carry offsets, and the
        interval divides an hour; otherwise times stay as written and the attribute is empty. Other
        attributes: `interval_seconds`, `rows_read`, and `skipped` (by reason).

    Raises:
        InputError: A table cannot be read, or can be read in two ways. The message names the option to give.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("counts.csv").write_text("time,count\n2024-03-04 08:00,12\n2024-03-04 09:00,7\n")
        >>> counts = read_series("counts.csv")
        >>> counts["count"].values.tolist(), counts.attrs["interval_seconds"]
        ([[12.0], [7.0]], 3600)
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    if not paths:
        raise InputError("no file of counts was given; name at least one")
    expect = (*(time_column.split("+") if time_column else _names.TIME), *(count_columns or _names.COUNT))
    files = [
        _read_file(read_table(path, options, expect), time_column, count_columns or (), label_columns or ())
        for path in paths
    ]
    tables = [file.table for file in files]
    left_out = [Counter(file.account.left_out) for file in files]
    records = _all_records(files)

    step = _step_of_a_single_time(records, tables[0], interval_seconds)
    zone = ""
    if clock := _clock_for_utc(records, tables, timezone, step):
        records = _grid.in_utc(records, clock, left_out)
        zone = clock.name
    records = _grid.without_duplicates(records, tables, bool(timezone), left_out)
    counts = _on_grid(records, tables, step)
    if any(file.is_long for file in files) or (len(files) > 1 and not count_columns):
        counts = _without_computed_series(counts, records, files, left_out)
    _undo_running_totals(counts, files, running_totals)
    _apply_unit(counts, files)
    counts.attrs |= {
        "timezone": zone,
        "rows_read": sum(map(len, tables)),
        "skipped": dict(sum(left_out, Counter[str]())),
    }
    for file, reasons in zip(files, left_out, strict=True):
        file.account.left_out = dict(reasons)
        file.account.facts |= _time_facts(file, counts.attrs["interval_seconds"], zone)
    return counts


def _all_records(files: Sequence[_File]) -> pd.DataFrame:
    """The records of all files, with the number of each one's file, and one spelling for each series."""
    records = pd.concat([file.records.assign(file=k) for k, file in enumerate(files)], ignore_index=True)
    written = union_categoricals([file.records["series"] for file in files])
    records["series"] = written.map(usual_spellings(written.categories), na_action=None)
    return records


def _step_of_a_single_time(records: pd.DataFrame, table: Table, given: int | None) -> int | None:
    """The interval of counts that all have one time: the user's, or that of a range such as 08:00-08:30.

    None if there are several times, which then show the interval themselves.
    """
    if np.ptp(records["time"].to_numpy()) > 0:
        return None
    return given or int(max(table.findings.range_seconds.values(), default=0))


def _clock_for_utc(
    records: pd.DataFrame, tables: Sequence[Table], timezone: str | None, step: int | None
) -> Clock | None:
    """The clock by which times are moved to UTC, or None if they stay as written.

    Only intervals that divide an hour stay evenly spaced in UTC across a clock change.
    """
    if not timezone and records["offset"].isna().all():
        return None
    if HOUR % (step or _grid.usual_step(records["time"].to_numpy())):
        return None
    if not timezone and records["offset"].isna().any():
        where = _grid.where(tables, records[records["offset"].isna()])
        raise InputError(f"{where}: this time has no UTC offset, unlike others; give --timezone")
    return Clock(timezone or "UTC")


def _read_file(table: Table, time: str | None, counted: Sequence[str], labelled: Sequence[str]) -> _File:
    chosen = [table.require(option="--count-columns", given=name) for name in counted]
    labels = [table.require(option="--label-columns", given=name) for name in labelled]
    times = read_times(joined_half_days(table), time, [*chosen, *labels])
    free = times.table.others(*times.roles, *times.by_column, *chosen, *labels)
    _fill_labels_down(times, labels or free[:2])
    labels = labels or label_columns(times, free)
    _leave_out_rows_of_no_counts(times, labels)
    table = times.table
    if not set(chosen) <= times.by_column.keys():  # The user's columns overrule times found in the header.
        times.by_column = {}
    counts = find_counts(times, [column for column in free if column not in labels], chosen)
    roles = times.roles | dict.fromkeys(labels, "series label")
    roles |= dict.fromkeys(counts.values, "counts at that time" if times.by_column else "counts")
    quality, bad = bad_rows(table)
    left_out = {}
    if quality and quality not in labels:
        roles[quality] = "quality"
        counts.values = {column: np.where(bad, np.nan, values) for column, values in counts.values.items()}
        left_out[f"row marked as bad in {quality!r}"] = int(bad.sum())
    account = table.account(_row_meaning(times, labels), roles)
    _refuse_mixed_units(table, account)
    account.left_out |= left_out
    if counts.suppressed:
        account.left_out[_SUPPRESSED] = counts.suppressed
    count_name = next(iter(counts.values)) if labels and len(counts.values) == 1 else ""
    return _File(table, account, _records(times, labels, counts.values), count_name, bool(labels))


def _fill_labels_down(times: Times, columns: Sequence[str]) -> None:
    """If times repeat, as in a long table, a pivot table may have written each label only once."""
    for column in columns:
        if times.table.kind(column) == "text" and len(pd.unique(times.seconds)) <= len(times.table) / 2:
            times.table = filled_down(times.table, column)


def _records(times: Times, labels: Sequence[str], counts: dict[str, np.ndarray]) -> pd.DataFrame:
    table = times.table
    columns = list(counts)
    offset = np.full(len(table), np.nan) if times.offset is None else times.offset
    records = {
        "time": np.concatenate([times.seconds + times.by_column.get(column, 0) for column in columns]),
        "offset": np.tile(offset, len(columns)),
        "row": np.tile(np.arange(len(table)), len(columns)),
        "series": _series_names(table, labels, columns, bool(times.by_column)),
        "count": np.concatenate(list(counts.values())),
    }
    return pd.DataFrame(records)


def _refuse_mixed_units(table: Table, account: Account) -> None:
    column = table.find("unit", "units", "uom", "einheit", "unité", "unidad")
    if column in account.unused and table.kind(column) == "text" and len(set(table.text(column)) - {""}) > 1:
        raise InputError(
            f"{table.name}: column {column!r} gives the rows different units; convert them to one, "
            "or keep the units apart with --label-columns"
        )


def _leave_out_rows_of_no_counts(times: Times, labels: Sequence[str]) -> None:
    """A long table may list forecasts among its counts, or temperatures under a column `variable`."""
    for column in labels:
        table = times.table
        is_no_count = _names.is_measurement if column == table.find(*_names.QUANTITY) else is_planned
        codes, names = table.categories(column)
        unwanted = np.array([is_no_count(name) for name in names])[codes]
        if column != table.find(*_names.LABEL) and unwanted.any() and not unwanted.all():
            listed = ", ".join(map(repr, dict.fromkeys(names[codes[unwanted]])))
            evidence = "such a name belongs to a measurement or a forecast"
            table.findings.guess(f"The rows of {listed} are left out", evidence)
            times.table = table.without(unwanted, _MEASURED)
            times.seconds = times.seconds[~unwanted]
            times.offset = None if times.offset is None else times.offset[~unwanted]


def _row_meaning(times: Times, labels: Sequence[str]) -> str:
    if not times.by_column:
        return "an interval of one series" if labels else "an interval"
    if "time of day" in times.roles.values():
        return "a time of day, with a column for each date"
    return "a day, with a column for each time" if times.roles else "a series, with a column for each time"


def _series_names(table: Table, labels: Sequence[str], columns: list[str], timed: bool) -> pd.Categorical:
    """The series of each record. `timed` says that the columns stand for times, and so name no series."""
    if not labels:
        return pd.Categorical(["count"] * len(columns) if timed else columns).repeat(len(table))
    names = table.labels(labels[0])
    for column in labels[1:]:
        names = names + " " + table.labels(column)
    if timed or len(columns) == 1:
        return pd.Categorical(np.tile(names, len(columns)))
    return pd.Categorical(np.concatenate([names + f" {column}" for column in columns]))


def _on_grid(records: pd.DataFrame, tables: Sequence[Table], step: int | None) -> xr.Dataset:
    if records["count"].isna().all():
        raise InputError(
            f"{tables[0].name} holds no counts; fill in a column, or name one with --count-columns"
        )
    times = records["time"].to_numpy()
    _grid.refuse_strays(records, tables)
    step = step or _grid.grid_step(records, tables)
    codes, names = pd.factorize(records["series"])
    length = (times.max() - times.min()) // step + 1
    what = f"the number of intervals times series of {tables[0].name}"
    limits.refuse_above(what, length * len(names), limits.SERIES_CELLS, "look for a stray date, or give less")
    count = np.full((length, len(names)), np.nan)
    count[(times - times.min()) // step, codes] = records["count"].to_numpy()
    return xr.Dataset(
        {"count": (("time", "series"), count)},
        {
            "time": (times.min() + step * np.arange(length)).astype("datetime64[s]"),
            "series": np.array(names, dtype=object),
        },
        {"interval_seconds": int(step)},
    )


def _without_computed_series(
    counts: xr.Dataset, records: pd.DataFrame, files: Sequence[_File], left_out: _grid.LeftOut
) -> xr.Dataset:
    """Leave out totals and means. In a long table they are rows, found only once all are on one grid."""
    computed = computed_columns(list(counts["series"].values), counts["count"].values)
    for name, evidence in computed.items():
        own = records[records["series"] == name]
        _grid.count_rows(own, _COMPUTED, left_out)
        for k in own["file"].unique():
            files[k].account.guess(f"The series {name!r} is left out", evidence)
    return counts.drop_sel(series=list(computed)) if computed else counts


def _undo_running_totals(counts: xr.Dataset, files: Sequence[_File], choice: bool | None) -> None:
    count = counts["count"].values
    for k, series in enumerate(counts["series"].values):
        name = f"{series} {files[0].count_name}".strip()
        if _running.is_running(name, count[:, k], choice, files[0].table.name):
            count[:, k] = _running.increases(count[:, k])
            evidence = "--running-totals says so" if choice else "they are named so, and only rise or restart"
            for file in files:
                reading = f"The counts of {file.count_name or series!r} are the increases of running totals"
                file.account.guess(reading, evidence, "--no-running-totals")


def _apply_unit(counts: xr.Dataset, files: Sequence[_File]) -> None:
    """Numbers in thousands, or rates for an hour, become counts if all columns of counts have that unit."""
    units = {
        file.table.unit(column)
        for file in files
        for column, role in file.account.roles.items()
        if role.startswith("counts")
    }
    if len(units) != 1:
        return
    unit = units.pop()
    factor = _names.count_factor(unit, counts.attrs["interval_seconds"])
    if factor != 1:
        counts["count"] *= factor
        for file in files:
            file.account.guess(f"The numbers times {factor:g} are the counts", f"their unit is {unit!r}")


def _time_facts(file: _File, step: int, zone: str) -> dict[str, str]:
    ends = file.records["time"].agg(["min", "max"]).to_numpy().astype("datetime64[s]")
    first, last = (
        text.replace("T", " ") for text in np.datetime_as_string(ends, "D" if step % DAY == 0 else "m")
    )
    if not zone:
        zone = "none, so times stay as written"
    elif file.records["offset"].notna().all():
        zone = f"as the times state, shown in {zone}"
    return {"time zone": zone, "span": f"{first} to {last}", "interval": length_text(step)}
