"""From demand files, trip counts or nothing at all to checked demands on the nodes of a network.

A demand is kept sparse, in order of window: entry k asks for `demand[k]` in the window
`window_index[k]`, between the nodes at the positions `origin_index[k]` and `destination_index[k]`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import Account, record, some
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import _accounts, _classes
from driftline.ingest.networks._demand_files import MAX_ENTRIES, read_parts
from driftline.ingest.networks._demand_units import in_one_unit
from driftline.ingest.networks._files import is_data
from driftline.ingest.networks._matching import Places
from driftline.ingest.networks._options import DETECT_DEMAND, DemandOptions
from driftline.ingest.networks._records import Entries, Split, labels
from driftline.ingest.options import DETECT, ReadOptions

MAX_WINDOWS = 200_000

_ONLY_WINDOW = "all"
_BLOCK_CELLS = 2**22
_MOST_WARNINGS = 10
_NOTABLE_LOSS = 0.05
"""The share of trips in unknown zones above which a warning is given."""
_FILES_APART = 3
"""More files than this share one account."""


class _Rows(NamedTuple):
    window: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    value: np.ndarray


def _record_accounts(parts: list[Entries], source: str) -> Account:
    """Record how the files were read. Returns the account that takes what is said of them all."""
    if len(parts) > _FILES_APART or any("/" in part.file for part in parts):
        groups = [(_accounts.merged(source, [part.account for part in parts]), parts)]
    else:
        groups = [(part.account, [part]) for part in parts]
    for account, members_of_group in groups:
        _accounts.describe(account, members_of_group)
        record(account)
    return groups[0][0]


def _natural(name: str) -> list[str | int]:
    """A key by which "hour 9" sorts before "hour 10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def _windows(parts: list[Entries], files_are_windows: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """All windows in order, and each part's rows as indices into them.

    If `files_are_windows`, a file that names no window is one by itself, under the file's name.
    """
    own = [
        part.windows.names if part.windows else labels([part.file if files_are_windows else _ONLY_WINDOW])
        for part in parts
    ]
    timed = [names.dtype.kind == "M" for names in own]
    if any(timed) and not all(timed):
        raise InputError(
            f"{parts[timed.index(True)].file} dates its demands and {parts[timed.index(False)].file} "
            "does not; give files of one kind"
        )
    windows = pd.unique(np.concatenate(own))
    refuse_above("the number of demand windows", len(windows), MAX_WINDOWS, "run a shorter period")
    if all(timed):
        windows = np.sort(windows)
    elif len({re.sub(r"\d+", "0", name) for name in windows}) == 1:  # They differ only in their numbers.
        windows = labels(sorted(windows, key=_natural))
    position = {name: index for index, name in enumerate(windows.tolist())}
    rows = [part.windows.which if part.windows else np.zeros(len(part.value), int) for part in parts]
    indices = [np.array([position[name] for name in names.tolist()], np.int32) for names in own]
    return windows, [index[row] for index, row in zip(indices, rows, strict=True)]


def _locate(parts: list[Entries], entry: int) -> tuple[Entries, int]:
    """The part that holds an entry of all the parts together, and its row there."""
    starts = np.cumsum([0, *(len(part.value) for part in parts)])
    index = int(np.searchsorted(starts, entry, side="right")) - 1
    return parts[index], int(entry - starts[index])


def _keys(window: np.ndarray, origin: np.ndarray, destination: np.ndarray, nodes: int) -> np.ndarray:
    """One number for each entry, which sorts by window, then origin, then destination."""
    keys: np.ndarray = (window.astype(np.int64) * nodes + origin) * nodes + destination
    return keys


def _refuse_duplicates(parts: list[Entries], keys: np.ndarray, classes: Split) -> None:
    """`keys` tell the windows and pairs apart. Each may occur once in each class."""
    if len(classes.names) > 1:
        keys = pd.factorize(keys)[0] * len(classes.names) + classes.which
    if np.diff(np.sort(keys)).all():
        return
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    earliest = repeats[order[repeats + 1].argmin()]
    first, first_row = _locate(parts, order[earliest])
    second, row = _locate(parts, order[earliest + 1])
    remedy = second.hint or "add the two up, remove one, or tell them apart with a time column"
    if first is not second:
        remedy = "remove one, or add up the files with --add-classes"
    raise InputError(
        f"{second.file}, {second.place(row)}: duplicate demand {second.pair(row)}, already given at "
        f"{first.file}, {first.place(first_row)}; {remedy}"
    )


def _user_classes(parts: list[Entries], files_are_classes: bool) -> Split:
    """The class of every row: its own, that of its file, or both."""
    position: dict[str, int] = {}
    indices = []
    for part in parts:
        split = part.classes or Split(labels([""]), np.zeros(len(part.value), int))
        prefix = _classes.class_of_file(part) if files_are_classes else ""
        names = [f"{prefix} {name}".strip() or "all" for name in split.names]
        indices.append(
            np.array([position.setdefault(name, len(position)) for name in names], int)[split.which]
        )
    return Split(labels(position), np.concatenate(indices))


def _files_are_classes(parts: list[Entries], pairs: DemandOptions) -> bool:
    """Several files are windows, unless the user adds them up or chooses classes that no file has within."""
    if len(parts) < 2:
        return False
    return pairs.add_classes or bool(pairs.classes and not parts[0].classes)


def _note_files_as_windows(parts: list[Entries], account: Account) -> list[str]:
    """Say that undated files are not added up. Names such as "car" and "truck" get a warning too."""
    if len(parts) < 2 or any(part.windows for part in parts):
        return []
    account.guess("Each file is a window, solved by itself", "the files name no times", "--add-classes")
    names = [_classes.class_of_file(part) for part in parts]
    if not any(map(_classes.is_class, names)):
        return []
    return [
        f"{some(names)} seem to be classes of traffic, but each is solved with the network to itself. "
        "--add-classes adds them up."
    ]


def read_demand(
    paths: Sequence[Path | str],
    network: xr.Dataset,
    options: ReadOptions = DETECT,
    *,
    pairs: DemandOptions = DETECT_DEMAND,
) -> xr.Dataset:
    r"""Read the demand on a network: tables, matrices, OMX, TNTP, SNDlib or Repetita, loose or in archives.

    Args:
        paths: The files.
        network: What `read_network` gave.
        options: How to read their text, where they leave that open.
        pairs: What their columns and classes mean, where they leave that open.

    Returns:
        `demand`, `origin_index`, `destination_index` and `window_index` by `entry`, in order of window. The
        indices are positions along the network's `node` and along `window`. Classes are added up, unless
        `pairs.by_class`. Amounts are in the attribute `unit`: the capacities', if theirs converts to it.

    Raises:
        InputError: A file is damaged, or can be read in two ways. The message names the remedy.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.networks import read_network
        >>> _ = Path("links.csv").write_text("from,to,capacity (Mbit/s)\nA,B,100\nB,A,40\n")
        >>> _ = Path("od.csv").write_text("origin,destination,demand (Gbit/s)\nB,A,0.5\n")
        >>> demand = read_demand(["od.csv"], read_network("links.csv"))
        >>> demand["demand"].values.tolist(), demand.attrs["unit"]
        ([500.0], 'Mbit/s')
    """
    files = [Path(path) for path in paths]
    files = [file for file in files if is_data(file)] or files
    source = files[0].name if len(files) == 1 else f"{files[0].name} and {len(files) - 1:,} more files"
    places = Places(network)
    parts = read_parts(files, options, pairs, places)
    if not any(len(part.value) for part in parts):
        raise InputError(f"{source} holds no demands; give a file that does, or none for equal weights")
    origin, destination = np.hstack([places.of_entries(part, pairs.between) for part in parts])
    account = _record_accounts(parts, source)
    skipped = sum((Counter(part.account.left_out) for part in parts), Counter[str]())
    if pairs.classes:
        parts = [part for part in parts if len(part.value)]

    files_are_classes = _files_are_classes(parts, pairs)
    warnings = [] if files_are_classes else _note_files_as_windows(parts, account)
    value, unit = in_one_unit(parts, network, account)
    windows, indices = _windows(parts, len(parts) > 1 and not files_are_classes)
    window = np.concatenate(indices)
    classes = _user_classes(parts, files_are_classes)
    keys = _keys(window, origin, destination, network.sizes["node"])
    _refuse_duplicates(parts, keys, classes)

    entries = _Rows(window, origin, destination, value)
    if len(classes.names) > 1 and not pairs.by_class:
        account.guess(f"The classes {some(classes.names)} are added up", "they share the links", "--classes")
        _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
        entries = _Rows(window[first], origin[first], destination[first], np.bincount(pair, value))
        skipped["added to another class of the same pair"] = len(keys) - len(first)
    demand = _dataset(windows, entries, source, classes if pairs.by_class else None)
    already_counted = demand.attrs["left_out"]
    warnings += [warning for part in parts for warning in part.warnings]
    return demand.assign_attrs(
        unit=unit,
        skipped={reason: count for reason, count in (+skipped).items() if reason not in already_counted},
        warnings=warnings[:_MOST_WARNINGS],
    )


def demand_from_trips(od: xr.Dataset, network: xr.Dataset) -> xr.Dataset:
    r"""Take counts of trips between zones as the demand on a network.

    Trips within one zone, or in a zone that the network lacks, are left out. The attribute `left_out`
    counts them.

    Args:
        od: `trips(window, origin, destination)`, from `driftline.ingest.trips.merge_od`.
        network: What `read_network` gave. Its zones or nodes must be named as the trips' zones are.

    Returns:
        The demand in trips a window, in the form that `read_demand` gives.

    Raises:
        InputError: No trip runs between two different nodes of the network.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.networks import read_network
        >>> from driftline.ingest.trips import TripFormat, merge_od, tally_trips
        >>> _ = Path("links.csv").write_text("from,to,capacity\nA,B,10\nB,A,10\n")
        >>> _ = Path("trips.csv").write_text(
        ...     "pickup_time,origin,destination\n2024-03-04 08:01,A,B\n2024-03-04 08:07,A,B\n"
        ... )
        >>> od = merge_od([tally_trips("trips.csv", TripFormat())], window=86_400)
        >>> demand_from_trips(od, read_network("links.csv"))["demand"].values.tolist()
        [2.0]
    """
    if not od.sizes["window"]:
        raise InputError(
            "no trip names both its pickup and its drop-off zone; give trip files that do, "
            "or name the columns with --origin-column and --destination-column"
        )
    zones = od["origin"].values
    position = Places(network).of_zones(zones)
    window, origin, destination, count = _cells_with_trips(od)

    known = (position[origin] >= 0) & (position[destination] >= 0)
    absent = some(zones[np.intersect1d(np.flatnonzero(position < 0), np.union1d(origin, destination))])
    if not known.any():
        raise InputError(
            f"no trip runs between nodes of {network.attrs['file']}: the trips' zones are {absent}, "
            f"and its nodes are {some(network['node'].values)}; give a network whose nodes are the zones"
        )
    rows = _Rows(window[known], position[origin[known]], position[destination[known]], count[known])
    demand = _dataset(od["window"].values, rows, "the trip files")
    warnings = []
    if lost := float(count[~known].sum()):
        reason = f"in zones that the network lacks ({absent})"
        demand.attrs["left_out"][reason] = [int((~known).sum()), lost]
        if lost > _NOTABLE_LOSS * count.sum():
            warnings.append(f"{lost / count.sum():.0%} of the trips are {reason} and are left out.")
    if partial := int((od["observed"].values < 1 - 1e-6).sum()):
        warnings.append(
            f"The trip files cover only part of {partial:,} of the windows; no count is scaled up."
        )
    return demand.assign_attrs(
        unit="trips",
        timezone=od.attrs["timezone"],
        rows_read=len(count),
        total_read=float(count.sum()),
        warnings=warnings,
    )


def _cells_with_trips(od: xr.Dataset) -> _Rows:
    """Read a few windows at a time, since all the matrices may not fit in memory."""
    step = max(1, _BLOCK_CELLS // od.sizes["origin"] ** 2)
    blocks = []
    for first in range(0, od.sizes["window"], step):
        trips = od["trips"].variable[first : first + step].values
        window, origin, destination = np.nonzero(trips)
        count = trips[window, origin, destination].astype(float)
        blocks.append(_Rows(window + first, origin, destination, count))
    return _Rows(*map(np.concatenate, zip(*blocks, strict=True)))


def equal_demand(network: xr.Dataset) -> xr.Dataset:
    r"""Give a weight of one to every ordered pair of nodes, or of zones if the network names some.

    Args:
        network: What `read_network` gave.

    Returns:
        A demand with one window, in the form that `read_demand` gives.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.networks import read_network
        >>> _ = Path("links.csv").write_text("from,to,capacity\nA,B,10\nB,A,10\n")
        >>> equal_demand(read_network("links.csv"))["demand"].values.tolist()
        [1.0, 1.0]
    """
    ends = np.flatnonzero(network["terminal"].values).astype(np.int32)
    refuse_above(
        "the number of pairs with equal weights", len(ends) ** 2, MAX_ENTRIES, "give a --demand file"
    )
    origin, destination = (ends[side] for side in np.nonzero(~np.eye(len(ends), dtype=bool)))
    rows = _Rows(np.zeros_like(origin), origin, destination, np.ones(len(origin)))
    return _dataset(labels([_ONLY_WINDOW]), rows, "equal weights").assign_attrs(equal=True)


def _dataset(windows: np.ndarray, rows: _Rows, source: str, classes: Split | None = None) -> xr.Dataset:
    window, origin, destination, value = rows
    reasons = {"zero demand": value == 0, "within one node or zone": (origin == destination) & (value > 0)}
    kept = np.flatnonzero((value > 0) & (origin != destination))
    if not kept.size:
        raise InputError(f"{source}: no positive demand runs between two different nodes; give at least one")
    keys = _keys(window, origin, destination, int(max(origin.max(), destination.max())) + 1)
    kept = kept[np.argsort(keys[kept], kind="stable")]
    return xr.Dataset(
        {
            "window_index": ("entry", window[kept].astype(np.int32)),
            "origin_index": ("entry", origin[kept]),
            "destination_index": ("entry", destination[kept]),
            "demand": ("entry", value[kept]),
            **({"class_index": ("entry", classes.which[kept].astype(np.int32))} if classes else {}),
        },
        coords={"window": windows, **({"user_class": classes.names} if classes else {})},
        attrs={
            "source": source,
            "unit": "",
            "timezone": "",
            "rows_read": len(value),
            "total_read": float(value.sum()),
            "left_out": {
                why: [int(at.sum()), float(value[at].sum())] for why, at in reasons.items() if at.any()
            },
            "skipped": {},
            "warnings": [],
        },
    )
