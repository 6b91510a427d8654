"""The tables that follow from a solved network and its failures, for the flow and for `verify`."""

import numpy as np
import xarray as xr

from driftline.ingest.networks import edges_by_failure, window_names

_NAMED_EDGES = 8


def tightest_window(headroom: xr.Dataset) -> int:
    return int(headroom["utilisation"].values.argmax())


def routing_weights(links: xr.Dataset) -> np.ndarray | None:
    """The links' weights for shortest-path routing. None unless every link has one."""
    weight = links["routing_weight"].values if "routing_weight" in links else None
    return weight if weight is not None and (np.isfinite(weight) & (weight >= 0)).all() else None


def starts_of(counts: xr.DataArray) -> np.ndarray:
    """Where the entries of each window and failure begin, and last where they all end."""
    return np.append(0, np.cumsum(counts.values.ravel(), dtype=np.int64))


def link_table(headroom: xr.Dataset, witness: xr.Dataset | None) -> xr.Dataset:
    """The group `headroom_links`."""
    window = headroom.isel(window=tightest_window(headroom))
    capacity = headroom["capacity"].values
    columns = {name: headroom[name].values for name in ("tail", "head", "link_id") if name in headroom}
    columns["capacity"] = capacity
    columns["load"] = window["load"].values
    columns["utilisation"] = window["load"].values / capacity
    columns["limiting"] = window["price"].values > 0
    if "ecmp_load" in headroom:
        columns["ecmp_utilisation"] = window["ecmp_load"].values / capacity
    if witness is not None:
        for name in ("utilisation", "lost"):
            worst = np.repeat(witness[name].values.max(axis=0), witness["failed_edges"].values)
            columns[f"failure_{name}"] = np.full(capacity.size, np.nan)
            np.fmax.at(columns[f"failure_{name}"], witness["failed_edge"].values, worst)
    return xr.Dataset({name: ("edge", values) for name, values in columns.items()})


def failure_table(headroom: xr.Dataset, witness: xr.Dataset) -> xr.Dataset:
    """The group `failures`."""
    from driftline.methods.headroom.problem import relative_gap

    studied = headroom.indexes["window"].get_indexer(witness["window"].values)
    utilisation = witness["utilisation"].values
    bound = witness["bound"].values
    lost = witness["lost"].values
    worst = utilisation.argmax(axis=0)
    every = np.arange(len(worst))
    columns = {
        "failure": witness["failure"].values,
        "link_ids": _link_ids(headroom, witness),
        "worst_window": np.array(window_names(headroom), dtype=object)[studied[worst]],
        "utilisation": utilisation[worst, every],
        "bound": bound[worst, every],
        "gap": relative_gap(utilisation, bound).max(axis=0),
        "lost": lost.max(axis=0),
        "lost_share": (lost / headroom["total_demand"].values[studied, None]).max(axis=0),
        "limited_by": _limits(headroom, witness, worst * len(worst) + every),
    }
    if "ecmp_utilisation" in witness:
        columns["ecmp_utilisation"] = witness["ecmp_utilisation"].values.max(axis=0)
    # Failures that cut demand off come first, and the others follow by their peak.
    order = np.lexsort((-columns["utilisation"], -columns["lost_share"]))
    ranked = {name: ("rank", values[order]) for name, values in columns.items()}
    return xr.Dataset(ranked, {"rank": every + 1}, {"windows": len(studied)})


def _link_ids(headroom: xr.Dataset, witness: xr.Dataset) -> np.ndarray:
    ids = headroom["link_id"].values if "link_id" in headroom else np.full(headroom.sizes["edge"], "", object)
    return np.array(
        ["; ".join(dict.fromkeys(filter(None, ids[e]))) for e in edges_by_failure(witness)], object
    )


def _limits(headroom: xr.Dataset, witness: xr.Dataset, cases: np.ndarray) -> np.ndarray:
    """The names of the limiting links in each case. Cases are numbered window by window."""
    tail = headroom["tail"].values
    head = headroom["head"].values
    starts = starts_of(witness["prices"])
    priced = witness["priced_edge"].values
    limits = []
    for case in cases:
        edges = priced[starts[case] : starts[case + 1]]
        names = [f"{tail[edge]} → {head[edge]}" for edge in edges[:_NAMED_EDGES]]
        if len(edges) > _NAMED_EDGES:
            names.append(f"{len(edges) - _NAMED_EDGES:,} more")
        limits.append("; ".join(names))
    return np.array(limits, dtype=object)
