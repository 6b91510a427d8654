"""Records of time, series and count, put on one regular grid of times."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.clock import DAY, Clock
from driftline.ingest.tables import Table

log = logging.getLogger(__name__)

LeftOut = Sequence[Counter[str]]
"""For each file, its rows that were not used, by reason."""

_FEWEST_TIMES = 10
"""Among fewer times, none is taken for a stray."""
_MOST_INTERVALS_A_TIME = 1.5
"""A grid finer than the usual step is accepted if it has fewer intervals than this for each time."""

_NEVER_SHOWN = "time that the clock skipped"
_SHOWN_TWICE = "one count for a time that the clock showed twice"
_EMPTY_TWIN = "empty row for a time that another row has"


def in_utc(records: pd.DataFrame, clock: Clock, left_out: LeftOut) -> pd.DataFrame:
    """Convert the times. Two counts for a time that the clock showed twice are taken in file order."""
    local = records["time"].to_numpy()
    offset = records["offset"].to_numpy()
    first, second, never = clock.to_utc(local)
    stated = ~np.isnan(offset)
    utc = np.where(stated, local - np.nan_to_num(offset).astype(np.int64), first)
    twice = np.flatnonzero((first != second) & ~stated)
    groups = records.iloc[twice].groupby(["time", "series"], observed=True)
    newest_first = np.sign(np.diff(local)).sum() < 0
    later = twice[groups.cumcount(ascending=not newest_first).to_numpy() > 0]
    utc[later] = second[later]
    # A lone count may be of either hour or the sum of both, so it says nothing about one interval.
    lone = np.zeros(len(records), bool)
    lone[twice[groups["row"].transform("size").to_numpy() == 1]] = True
    never &= ~stated
    count_rows(records[never], _NEVER_SHOWN, left_out)
    count_rows(records[lone], _SHOWN_TWICE, left_out)
    if (records["count"][never] > 0).any():
        log.warning("counts at times that %s skips are left out; is --timezone right?", clock.name)
    return records.assign(time=utc)[~never & ~lone]


def where(tables: Sequence[Table], records: pd.DataFrame) -> str:
    """The file and line of the first record."""
    return tables[records["file"].iloc[0]].where(records["row"].iloc[0])


def count_rows(records: pd.DataFrame, reason: str, left_out: LeftOut) -> None:
    """Count the rows of these records as left out."""
    for file, rows in records.groupby("file")["row"]:
        left_out[int(str(file))][reason] += rows.nunique()


def without_duplicates(
    records: pd.DataFrame, tables: Sequence[Table], zoned: bool, left_out: LeftOut
) -> pd.DataFrame:
    """Refuse two counts for one time and series. An empty second row, left by a clock change, is dropped."""
    series_codes, names = pd.factorize(records["series"])
    keys = records["time"].to_numpy() * len(names) + series_codes
    if np.diff(np.sort(keys)).all():
        return records
    counts_first = records.iloc[np.argsort(records["count"].isna().to_numpy(), kind="stable")]
    again = counts_first[counts_first.duplicated(["time", "series"])]
    if again["count"].isna().all():
        count_rows(again, _EMPTY_TWIN, left_out)
        return records.drop(again.index)
    again = again.dropna(subset="count")
    time = again["time"].iloc[0]
    series = again["series"].iloc[0]
    earlier = counts_first[(counts_first["time"] == time) & (counts_first["series"] == series)]
    remedy = "remove or add up the duplicates"
    if len(again) > max(len(records) / 10, 2):
        remedy = f"name the columns that tell such rows apart with --label-columns, or {remedy}"
    elif not zoned:
        remedy += ", or give --timezone if the clock was put back then"
    raise InputError(
        f"{where(tables, again)}: {series!r} has a count for this time already ({where(tables, earlier)}); "
        + remedy
    )


def refuse_strays(records: pd.DataFrame, tables: Sequence[Table]) -> None:
    """Refuse a few times that lie further from all the others than those span, and over a month."""
    times = np.sort(records["time"].unique())
    few = max(1, len(times) // 100)
    if len(times) < _FEWEST_TIMES:
        return
    first = times[few]
    last = times[-1 - few]
    reach = max(last - first, 31 * DAY)
    if (stray := ~records["time"].between(first - reach, last + reach)).any():
        time = records["time"][stray].iloc[0]
        middle = times[len(times) // 2]
        day, usual = np.array([time, middle], "datetime64[s]").astype("datetime64[D]")
        raise InputError(
            f"{where(tables, records[stray])}: the date {day} lies far from the others, which are around "
            f"{usual}; correct it or remove the row"
        )


def usual_step(times: np.ndarray) -> int:
    """The commonest gap between neighbouring times, in seconds."""
    steps, frequency = np.unique(np.diff(np.sort(pd.unique(times))), return_counts=True)
    return int(steps[frequency.argmax()]) if len(steps) else 1


def grid_step(records: pd.DataFrame, tables: Sequence[Table]) -> int:
    """The interval of the grid that holds every time. A time that lies off the usual grid is refused."""
    distinct = np.sort(records["time"].unique())
    if len(distinct) < 2:
        raise InputError(f"{tables[0].name} has counts for one time only; a series needs at least two")
    step = usual_step(distinct)
    finest = int(np.gcd.reduce(np.diff(distinct)))
    if step == finest or np.ptp(distinct) // finest < _MOST_INTERVALS_A_TIME * len(distinct):
        return finest
    phase = records["time"] % step
    raise InputError(
        f"{where(tables, records[phase != phase.mode()[0]])}: the time is off the grid of {step} seconds "
        "that other rows follow; give counts for equal intervals"
    )
