"""The tasks that read a network and its demand, and divide the windows of demand into chains."""

import hashlib

import numpy as np
import xarray as xr

from driftline.engine.task import task
from driftline.errors import InputError
from driftline.ingest import networks
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import DETECT_DEMAND, DETECT_LINKS, DemandOptions, LinkOptions
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.sources import Source
from driftline.storage.pieces import Piece
from driftline.storage.variables.network_flow import LINK_VARIABLES
from driftline.tasks._naming import naming

MAX_FLOW_VALUES = 2 * 10**10
"""Windows times edges times destinations."""
CHAIN_VALUES = 2**24
"""The flow values that a chain of several windows may hold in memory."""
LONGEST_CHAIN = 256
_ENTRY = ("origin_index", "destination_index", "demand", "class_index")


@task(stage="ingest")
def read_network(
    network: Source,
    node_file: Source | None = None,
    options: ReadOptions = DETECT,
    capacity: float | None = None,
    zone_property: str | None = None,
    links: LinkOptions = DETECT_LINKS,
    config_file: Source | None = None,
) -> xr.Dataset:
    """Read a network as `tail`, `head` and `capacity` over `edge`, with the links' ids and other measures.

    Args:
        network: The network, in any format that `network-flow` reads.
        node_file: The file that places its nodes, and gives their zones.
        options: How to read them, where they leave it open.
        capacity: The capacity of the links that have none; 0 leaves them out.
        zone_property: The property that identifies the zones of a map.
        links: What its columns mean, where the file leaves that open.
        config_file: The `config.csv` of a GMNS network.

    Returns:
        A dataset over `edge` and `node`, as `driftline.ingest.networks.read_network` describes it. A two-way
        link is two edges. The attribute `unit` is that of the capacities.

    Raises:
        InputError: A file is damaged, or can be read in two ways. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "capacity": [100, 40]})
        >>> read_network(table)["capacity"].values.tolist()
        [100.0, 40.0]
    """
    return networks.read_network(
        network.path,
        options,
        capacity=capacity,
        node_file=node_file.path if node_file else None,
        zone_property=zone_property,
        links=links,
        config_file=config_file.path if config_file else None,
        look_beside=False,  # A file that is no argument would not be part of the piece's key.
    )


@task(stage="ingest")
def read_demand(
    network: Piece, demand: list[Source], options: ReadOptions = DETECT, pairs: DemandOptions = DETECT_DEMAND
) -> xr.Dataset:
    """Read the demand between the nodes of `network`, for `solve_network`.

    Args:
        network: What `read_network` gave.
        demand: The files, in any format that `network-flow` reads.
        options: How to read them, where they leave it open.
        pairs: What their columns and classes mean, where they leave that open.

    Returns:
        `demand`, `origin_index`, `destination_index` and `window_index` by `entry`, as
        `driftline.ingest.networks.read_demand` describes them. Pairs without a route are taken out, and
        listed by `pair` as `unreachable_origin`, `unreachable_destination` and `unreachable_demand`.

    Raises:
        InputError: A file cannot be read, no pair has a route, or the result would be too large to solve.

    Example:
        >>> import pandas as pd
        >>> network = read_network(pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "capacity": 10}))
        >>> table = pd.DataFrame({"origin": ["A"], "destination": ["B"], "demand": [4]})
        >>> read_demand(network, table)["demand"].values.tolist()
        [4.0]
    """
    links = network.load()
    return _planned(
        links, networks.read_demand([source.path for source in demand], links, options, pairs=pairs)
    )


@task(stage="ingest")
def weigh_equally(network: Piece) -> xr.Dataset:
    from driftline.methods.network_flow import check_memory

    links = network.load()
    check_memory(links.sizes["node"], links.sizes["edge"], int(links["terminal"].sum()))
    return _planned(links, networks.equal_demand(links))


@task(stage="ingest")
def match_trips(network: Piece, od: Piece) -> xr.Dataset:
    """Take counted trips as the demand between the nodes of a network, for `solve_network`.

    Args:
        network: What `read_network` gave. Its zones or nodes must be named as the trips' zones are.
        od: What `merge_od` gave.

    Returns:
        The demand in trips a window, in the form that `read_demand` gives. The attribute `left_out` counts
        the trips within one zone, in zones that the network lacks, and without a route.

    Raises:
        InputError: No trip has a route in the network.

    Example:
        >>> import pandas as pd
        >>> from driftline.tasks.trips import merge_od, tally_file
        >>> network = read_network(pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "capacity": 10}))
        >>> times = ["2024-03-04 08:01", "2024-03-04 08:07"]
        >>> records = pd.DataFrame({"pickup_time": times, "origin": "A", "destination": "B"})
        >>> match_trips(network, merge_od([tally_file(records)]))["demand"].values.tolist()
        [2.0]
    """
    links = network.load()
    return _planned(links, networks.demand_from_trips(od.open(), links))


def window_entries(demand: xr.Dataset, windows: np.ndarray) -> tuple[xr.Dataset, np.ndarray]:
    """The entries of these consecutive windows, and the position among them at which each window starts."""
    first = int(np.flatnonzero(demand["window"].values == windows[0])[0])
    cuts = np.searchsorted(demand["window_index"].values, first + np.arange(len(windows) + 1))
    names = [name for name in (*_ENTRY, "unreachable_weight") if name in demand]
    own = {"entry": slice(cuts[0], cuts[-1]), "window": slice(first, first + len(windows))}
    return demand[names].isel(own).load(), cuts - cuts[0]


def _holds_values(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).any() if values.dtype.kind == "f" else (values != "").any())


def stored_links(network: xr.Dataset) -> xr.Dataset:
    """The edges, with those of their ids and measures that the file gave, each with its unit."""
    names = [variable.name for variable in LINK_VARIABLES if variable.name in network]
    given = [name for name in names if _holds_values(network[name].values)]
    links = network[["tail", "head", "capacity", *given, "transit"]].load().drop_attrs()
    for name, unit in network.attrs.get("units", {}).items():
        if name in given:
            links[name].attrs["unit"] = unit
    return links


def chain_length(windows: int, values: int) -> int:
    """How many windows one task solves in turn, when each has `values` flow values.

    Long chains gain from warm starts and short ones spread over workers, so there are at least three
    where the windows allow. The length is a power of two, which more windows seldom change.
    """
    longest = min(max(windows // 3, 4), max(CHAIN_VALUES // values, 1), LONGEST_CHAIN)
    return 1 << (longest.bit_length() - 1)


def _planned(links: xr.Dataset, demand: xr.Dataset) -> xr.Dataset:
    """The demand that has a route, with its destinations, its chains and the pairs that have none."""
    from driftline.methods.network_flow import check_memory

    nodes = links.sizes["node"]
    edges = links.sizes["edge"]
    ends, column = _renumbered(demand["destination_index"].values)
    check_memory(nodes, edges, len(ends))
    with naming(links.attrs["file"]):
        graph = networks.indexed(links)
    demand = with_routes(links, demand, graph.connects(ends)[demand["origin_index"].values, column])

    windows = demand.sizes["window"]
    ends = np.flatnonzero(np.bincount(demand["destination_index"].values))
    if windows > 1 and 2 * len(ends) > nodes:
        ends = np.arange(nodes)  # Then a new destination in one window leaves the other chains as they are.
    refuse_above(
        f"the number of flow values ({windows:,} windows, {edges:,} edges, {len(ends):,} destinations)",
        windows * edges * len(ends),
        MAX_FLOW_VALUES,
        "use longer windows or a shorter period",
    )
    return in_chains(demand, edges * len(ends)).assign(column_node=("column", ends.astype(np.int64)))


def _renumbered(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct indices in order, and each one's place among them: `np.unique` without its sort."""
    occurs = np.zeros(int(indices.max()) + 1, bool)
    occurs[indices] = True
    return np.flatnonzero(occurs), (occurs.cumsum(dtype=np.int32) - 1)[indices]


def with_routes(links: xr.Dataset, demand: xr.Dataset, routed: np.ndarray) -> xr.Dataset:
    """The entries that are `routed` and the windows that have any, with an account of the others."""
    if not routed.any():
        raise InputError(
            f"no pair of {demand.attrs['source']} has a route in {links.attrs['file']}; "
            "check the links' directions, or give --direction two-way if each runs both ways"
        )
    lost = demand.isel(entry=~routed)
    left_out = dict(demand.attrs["left_out"])
    given = demand["window"].values
    if not routed.all():
        left_out["no route"] = [lost.sizes["entry"], float(lost["demand"].sum())]
        demand = demand.isel(entry=routed)
    used, window = _renumbered(demand["window_index"].values)
    demand = demand.isel(window=used).assign(window_index=("entry", window))
    lost_by_window = np.bincount(lost["window_index"].values, lost["demand"].values, len(given))
    demand["unreachable_weight"] = ("window", lost_by_window[used].astype(float))
    return demand.assign(_unreachable(links, lost)).assign_attrs(
        left_out=left_out, rows_used=len(window), windows_without_demand=len(given) - len(used)
    )


def in_chains(demand: xr.Dataset, values: int) -> xr.Dataset:
    """The demand with its chains, when the result of one window has `values` values."""
    windows = demand.sizes["window"]
    starts = np.arange(0, windows, chain_length(windows, values))
    return demand.assign(chain_start=("chain", starts), chain_digest=("chain", _digests(demand, starts)))


def _unreachable(links: xr.Dataset, lost: xr.Dataset) -> dict[str, tuple[str, np.ndarray]]:
    names = links["node"].values
    pair = lost["origin_index"].values.astype(np.int64) * len(names) + lost["destination_index"].values
    pairs, which = np.unique(pair, return_inverse=True)
    return {
        "unreachable_origin": ("pair", names[pairs // len(names)]),
        "unreachable_destination": ("pair", names[pairs % len(names)]),
        "unreachable_demand": ("pair", np.bincount(which, lost["demand"].values, len(pairs)).astype(float)),
    }


def _digests(demand: xr.Dataset, starts: np.ndarray) -> np.ndarray:
    """For each chain, a digest of its own entries alone."""
    window = demand["window_index"].values
    rest = [demand[name].values for name in _ENTRY if name in demand]
    cuts = [*np.searchsorted(window, starts), len(window)]
    digests = []
    unreachable = np.split(demand["unreachable_weight"].values, starts[1:])
    for start, first, stop, lost in zip(starts, cuts, cuts[1:], unreachable, strict=False):
        parts = [window[first:stop] - start, lost, *(array[first:stop] for array in rest)]
        digest = hashlib.sha256(demand.attrs["timezone"].encode())
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
        digests.append(digest.hexdigest())
    return np.array(digests, dtype=object)
