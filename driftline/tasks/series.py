"""The tasks that turn trips or tables of counts into counts by interval and company."""

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.series import read_series
from driftline.ingest.sources import Source
from driftline.methods.demand.generation import split
from driftline.storage.pieces import Piece
from driftline.tasks._counts import (
    FEWEST_COUNTS,
    MOST_COUNTS,
    UNNAMED,
    joined_counts,
    observed_counts,
    refuse_huge_counts,
    unit_of,
)
from driftline.tasks._retention import Retention

MOST_COMPANIES = 30
GENERATED_COMPANIES = 5


@task(stage="ingest")
def read_counts(
    series: list[Source],
    options: ReadOptions = DETECT,
    time_column: str | None = None,
    count_columns: list[str] | None = None,
    timezone: str | None = None,
    interval: int | None = None,
    label_columns: list[str] | None = None,
    running_totals: bool | None = None,
) -> xr.Dataset:
    """Read tables of time and counts as `count(time, series)`, on a regular grid of times.

    Args:
        series: The tables.
        options: How to read them, where they leave it open.
        time_column: The column of times, if it is not recognised; or two, as "date+hour".
        count_columns: The columns of counts, if they are not recognised.
        timezone: The zone of the tables' clock.
        interval: The length of an interval in seconds, needed only for counts of a single time.
        label_columns: The columns that name each row's series, if they are not recognised.
        running_totals: Whether the numbers add up over time, so that their increases are the counts.

    Returns:
        `count(time, series)`, NaN where the tables give no count. The attribute `interval_seconds` is the
        grid's step. The times are in UTC if the attribute `timezone` names a zone, and else as written.

    Raises:
        InputError: A table cannot be read, or can be read in two ways. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"day": ["2024-03-04", "2024-03-05", "2024-03-07"], "count": [12, 7, 9]})
        >>> read_counts(table)["count"].values.ravel().tolist()
        [12.0, 7.0, nan, 9.0]
    """
    paths = [source.path for source in series]
    counts = read_series(
        paths, options, time_column, count_columns, timezone, interval, label_columns, running_totals
    )
    return counts.assign_attrs(file=", ".join(source.name for source in series))


@task(stage="ingest")
def counts_of_run(group: Piece) -> xr.Dataset:
    """The pickups of `ingest-trips` or the offered calls of `ingest-calls`, as `count(time, series)`."""
    stored = group.open()
    if "company_pickups" in stored:
        count = stored["company_pickups"].rename(company="series")
    else:
        name = "pickups" if "pickups" in stored else "offered"
        count = stored[name].expand_dims(series=np.array([name], dtype=object), axis=1)
    steps = np.diff(stored["time"].values) / np.timedelta64(1, "s")
    attributes = {
        "file": f"run {group.key.partition('/')[0]}",
        "interval_seconds": stored.attrs.get("interval_seconds") or int(steps[0]),
        "timezone": stored.attrs.get("timezone", ""),
        "rows_read": stored.sizes["time"],
        "skipped": {},
    }
    return xr.Dataset({"count": count.drop_attrs().astype(float)}, attrs=attributes)


@task(stage="ingest")
def count_by_company(
    new: Piece,
    earlier: Piece | None = None,
    companies: int | None = None,
    seed: int = 0,
    retention: Retention | None = None,
) -> xr.Dataset:
    """Arrange counts by interval and company, for `estimate_demand`.

    Args:
        new: What `read_counts` or `merge_demand` gave.
        earlier: An earlier result of this task, which the new counts continue.
        companies: Split the total among this many generated companies; 1 keeps it whole. By default the
            data's own companies, or five generated ones if it names none.
        seed: Seed of the generated split.
        retention: How much of `earlier` to keep; by default all.

    Returns:
        `count(time, company)`, and `observed(time, series)` as it was read. The attribute `generated_split`
        says whether the companies are generated, and `unchanged` whether the counts begin with `earlier`.

    Raises:
        InputError: There are over 30 companies, or under 3 intervals with a count for every one.

    Example:
        >>> import pandas as pd
        >>> days = pd.date_range("2024-03-04", periods=3)
        >>> table = pd.DataFrame({"day": days, "north": [12, 7, 9], "south": [3, 8, 4]})
        >>> count_by_company(read_counts(table), companies=1)["count"].values.tolist()
        [[15.0], [15.0], [13.0]]
    """
    before = earlier.load() if earlier else None
    source = new.open()
    observed = observed_counts(source)
    if before is not None:
        joined = joined_counts(before, observed, unit_of(source))
        observed = retention.applied(joined, before, observed["time"].to_numpy()[0]) if retention else joined
    refuse_huge_counts(observed)
    names, values, generated = by_company(observed, companies, seed)
    if (known := int(np.isfinite(values).all(axis=1).sum())) < FEWEST_COUNTS:
        raise InputError(
            f"only {known} intervals have a count for every company, and {FEWEST_COUNTS} are needed; give "
            "more history, or shorter intervals, or leave out an empty series with --count-columns"
        )
    counts = xr.Dataset(
        {"observed": observed.drop_attrs(), "count": (("time", "company"), values)},
        {"company": names},
        {**observed.attrs, "generated_split": generated, "seed": seed},
    ).reset_coords()
    counts.attrs["unchanged"] = before is not None and before["count"].equals(
        counts["count"][: len(before["time"])]
    )
    return counts


def by_company(
    observed: xr.DataArray, companies: int | None, seed: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The companies' names, their counts, and whether the split is generated."""
    names = observed["series"].to_numpy()
    values = observed.to_numpy()
    unnamed = len(names) == 1 and (names[0] == UNNAMED or not observed.attrs["from_trips"])
    pooled = companies is not None or unnamed
    n = companies or (GENERATED_COMPANIES if pooled else len(names))
    remedy = "name fewer, or pool them and split the total with --companies"
    refuse_above("the number of companies", n, MOST_COMPANIES, remedy)
    remedy = "give less history or longer intervals"
    refuse_above("the number of intervals times companies", len(values) * n, MOST_COUNTS, remedy)
    if not pooled:
        return names, values, False
    names = np.array([f"generated {k + 1}" for k in range(n)] if n > 1 else ["all"], dtype=object)
    return names, split(values.sum(axis=1), n, seed), n > 1
