"""The listed trips of several files as one list, with the hours that the files cover."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.clock import HOUR, Clock
from driftline.ingest.limits import refuse_above
from driftline.ingest.trips._merge import UNKNOWN, common_labels, ordered

MOST_TRIPS = 20_000_000
MOST_COMPANIES = 8
"""Beyond so many, the smallest companies are listed together."""
OTHERS = "all other companies"
ONE_FLEET = "all"


def merge_lists(lists: Sequence[xr.Dataset], demand: xr.Dataset) -> xr.Dataset:
    """Every trip once, in order of pickup. A row that stands for several trips is repeated.

    Args:
        lists: What `list_trips` gave for each file.
        demand: What `merge_demand` gave for the same files.
    """
    weight = np.concatenate([listed["weight"].to_numpy() for listed in lists])
    refuse_above("the number of trips", int(weight.sum()), MOST_TRIPS, "give fewer weeks")
    zones, (origin, destination) = _renumbered(lists, "zones", ("origin", "destination"))
    companies, (company,) = _renumbered(lists, "companies", ("company",))
    companies, company = _with_small_ones_pooled(companies, company, weight)
    pickup = np.concatenate([listed["pickup"].to_numpy() for listed in lists])
    dropoff = np.concatenate([listed["dropoff"].to_numpy() for listed in lists])

    order = np.argsort(pickup, kind="stable")
    rows = np.repeat(order, weight[order])
    columns = {
        "pickup": pickup,
        "dropoff": dropoff,
        "origin": origin,
        "destination": destination,
        "company_number": company,
    }
    listed = xr.Dataset(
        {name: ("trip", values[rows]) for name, values in columns.items()},
        {"zone": zones, "company": companies},
        {"timezone": demand.attrs["timezone"], "interval_seconds": HOUR},
    )
    return listed.assign(_hours(demand))


def _renumbered(
    lists: Sequence[xr.Dataset], labels: str, columns: Sequence[str]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The labels that occur in any file, and each column as positions in them."""
    own = [np.array([label or UNKNOWN for label in each], object) for each in common_labels(lists, labels)]
    used: set[str] = set()
    for names, listed in zip(own, lists, strict=True):
        for column in columns:
            used.update(names[np.unique(listed[column])])
    common = ordered(used)
    places = [pd.Index(common).get_indexer(names).astype(np.int16) for names in own]
    renumbered = [
        np.concatenate(
            [place[listed[column].to_numpy()] for place, listed in zip(places, lists, strict=True)]
        )
        for column in columns
    ]
    return common, renumbered


def _with_small_ones_pooled(
    names: np.ndarray, company: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if names.tolist() == [UNKNOWN]:
        return np.array([ONE_FLEET], object), company
    if len(names) <= MOST_COMPANIES:
        return names, company
    kept = np.sort(np.argsort(-np.bincount(company, weight), kind="stable")[: MOST_COMPANIES - 1])
    number = np.full(len(names), len(kept), np.int16)
    number[kept] = np.arange(len(kept))
    return np.append(names[kept], OTHERS), number[company]


def _hours(demand: xr.Dataset) -> dict[str, tuple[str, np.ndarray]]:
    """Each hour from the first to the last with data. It is `logged` if no part of it lacks data."""
    clock = Clock(demand.attrs["timezone"])
    starts = demand["time"].to_numpy().astype("datetime64[s]").astype(np.int64)
    ends = np.append(starts[1:], starts[-1] + demand.attrs["interval_seconds"])
    has_data = demand["pickups"].notnull().to_numpy()
    first = starts[has_data][0]
    first_hour = first - clock.to_local(first) % HOUR
    hours = np.arange(first_hour, ends[has_data][-1], HOUR)
    # The running total of seconds with data, read off at the edges of the hours.
    seconds_with_data = np.append(0, np.cumsum((ends - starts) * has_data))
    edges = np.interp(np.append(hours, hours[-1] + HOUR), np.append(starts[0], ends), seconds_with_data)
    return {
        "time": ("time", hours.astype("datetime64[s]")),
        "local_time": ("time", clock.to_local(hours).astype("datetime64[s]")),
        "logged": ("time", np.diff(edges) > HOUR - 1),
    }
