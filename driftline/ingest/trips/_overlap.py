"""Trips that stand in two files. Files that share time may hold the same trips, or different ones."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.ingest.clock import HOUR
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._ids import NO_ID
from driftline.ingest.trips._placing import ESTIMATED
from driftline.ingest.trips._records import REPEATED, Records, TripFile, one_pass

if TYPE_CHECKING:
    from driftline.ingest.zones import ZoneMap

_ROUNDED = 300
"""With times rounded to this many seconds or more, different trips often look alike."""
_COPIED_IF_DETAILED = 0.5
"""Files with exact times, drop-offs and zones are copies if they share this much of the smaller one."""
_COPIED_IF_VAGUE = 0.9
"""Other files must share this much of the larger one."""


def overlapping(tallies: Sequence[xr.Dataset]) -> dict[int, list[int]]:
    r"""Find the files that may hold the same trips: those that share days and are not of two TLC services.

    Args:
        tallies: What `tally_trips` gave for each file.

    Returns:
        By a file's position in `tallies`, the positions of the earlier files that it overlaps. A file that
        overlaps no earlier one is not listed.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.trips import tally_trips
        >>> _ = Path("a.csv").write_text("pickup_time\n2024-03-04 08:01\n2024-03-05 08:07\n")
        >>> _ = Path("b.csv").write_text("pickup_time\n2024-03-05 08:07\n2024-03-06 08:02\n")
        >>> overlapping([tally_trips(name, TripFormat()) for name in ("a.csv", "b.csv")])
        {1: [0]}
    """

    def overlap(a: xr.Dataset, b: xr.Dataset) -> bool:
        a_start, a_stop, _ = a.attrs["period"]
        b_start, b_stop, _ = b.attrs["period"]
        services = {a.attrs["service"], b.attrs["service"]} - {""}
        return max(a_start, b_start) < min(a_stop, b_stop) and len(services) < 2

    earlier = {k: [j for j in range(k) if overlap(tallies[j], tally)] for k, tally in enumerate(tallies)}
    return {k: files for k, files in earlier.items() if files}


def _digest(*parts: np.ndarray | None) -> np.ndarray:
    digest = np.zeros(1, np.uint64)
    for part in parts:
        if part is not None:
            digest = pd.util.hash_array(digest ^ part.view(np.uint64))
    return digest


def _fingerprint(file: TripFile, records: Records) -> dict[str, np.ndarray]:
    """64 bits for each row: `digest` of all that describes the trip, and `by_id` of its id and its start."""
    zones, companies = (pd.util.hash_array(labels.names) for labels in (file.zones, file.companies))
    start = _digest(records.local, zones[records.origin], companies[records.company])
    # In an hour that the clock showed twice, the duration depends on a guess that differs by file.
    duration = np.where(records.notes[ESTIMATED], records.duration % HOUR, records.duration)
    digests = {"digest": _digest(start, duration, zones[records.destination], records.weight)}
    if records.trip_id is not None:
        digests["by_id"] = np.where(
            records.trip_id == NO_ID, digests["digest"], _digest(start, records.trip_id)
        )
    return digests


def fingerprints(
    path: Path, format: TripFormat, start: int, stop: int, zones: "ZoneMap | None" = None
) -> xr.Dataset:
    r"""Hash each usable trip of a file on a range of days, for `repeated_trips`.

    Args:
        path: The trip records.
        format: Their time zone, and their columns where those are not recognised.
        start: The first local day, counted from 1970-01-01, as in the result of `parse_period`.
        stop: The day after the last.
        zones: The map in which coordinates are looked up.

    Returns:
        By `trip`, in order of time: `local`, the pickup on the local clock in seconds since 1970; `digest`,
        64 bits of its times, zones, company and count; and, if the file has trip ids, `by_id`, 64 bits of
        its id and start. The attribute `detailed` says whether the file has exact times, drop-offs and zones.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.trips import parse_period
        >>> _ = Path("trips.csv").write_text("pickup_time\n2024-03-04 08:01\n2024-03-05 08:07\n")
        >>> day = parse_period("2024-03-05")
        >>> fingerprints(Path("trips.csv"), TripFormat(), day.start, day.stop).sizes["trip"]
        1
    """

    def work(file: TripFile) -> xr.Dataset:
        parts = defaultdict(list)
        for records in file:
            rows = records.clean & (records.day >= start) & (records.day < stop)
            parts["local"].append(records.local[rows].astype(np.uint32))
            for name, digest in _fingerprint(file, records).items():
                parts[name].append(digest[rows])
        order = np.argsort(np.concatenate(parts["local"]), kind="stable")
        trips = {name: ("trip", np.concatenate(part)[order]) for name, part in parts.items()}
        described = file.layout.dropoff is not None and len(file.zones.names) > 1
        return xr.Dataset(trips, attrs={"detailed": described and file.time_step < _ROUNDED})

    return one_pass(Path(path), format, zones, work)


def repeated_trips(own: xr.Dataset, earlier: Iterable[xr.Dataset]) -> np.ndarray:
    r"""Find the trips of a file that earlier files hold too.

    Where both files have trip ids, a trip is repeated if its id and its start are. Without ids, different
    trips can agree by chance, the more often the less a file says about them. So two files then count as
    copies only if, in the time they share, half of the smaller one's trips are in the other; or, without
    exact times, drop-offs and zones, if nine tenths of the larger one's are.

    Args:
        own: The `fingerprints` of the file.
        earlier: Those of each earlier file that overlaps it.

    Returns:
        The sorted digests of the repeated trips, each as often as it is repeated, for `tally_trips`.

    Example:
        >>> from pathlib import Path
        >>> from driftline.ingest.trips import parse_period, tally_trips
        >>> _ = Path("a.csv").write_text("pickup_time\n2024-03-04 08:01\n2024-03-05 08:07\n")
        >>> _ = Path("b.csv").write_text("pickup_time\n2024-03-05 08:07\n2024-03-06 08:02\n")
        >>> start, stop, _ = parse_period("2024-03")
        >>> a, b = (fingerprints(Path(name), TripFormat(), start, stop) for name in ("a.csv", "b.csv"))
        >>> tally_trips("b.csv", TripFormat(), repeated=repeated_trips(b, [a])).attrs["rows_kept"]
        1
    """
    time = own["local"].values
    counted = {
        name: np.unique(own[name].values, return_counts=True) for name in ("digest", "by_id") if name in own
    }
    repeats = {name: np.zeros(len(distinct), np.int64) for name, (distinct, _) in counted.items()}
    for other in earlier:
        other_time = other["local"].values
        if not len(time) or not len(other_time):
            continue
        low = max(time[0], other_time[0])
        high = min(time[-1], other_time[-1])
        mine, theirs = (slice(t.searchsorted(low), t.searchsorted(high, "right")) for t in (time, other_time))
        shared = {
            name: _shared(*counted[name], other[name][theirs].values) for name in counted if name in other
        }
        sizes = len(time[mine]), len(other_time[theirs])
        if name := _digest_to_trust(shared, sizes, own.attrs["detailed"]):
            repeats[name] = np.maximum(repeats[name], shared[name])
    return np.sort(np.concatenate([np.repeat(counted[name][0], times) for name, times in repeats.items()]))


def _digest_to_trust(shared: dict[str, np.ndarray], sizes: tuple[int, int], detailed: bool) -> str | None:
    """The digest by which two files' trips are matched. None if they agree no more than by chance."""
    alike = shared["digest"].sum()
    needed = _COPIED_IF_DETAILED * min(sizes) if detailed else _COPIED_IF_VAGUE * max(sizes)
    are_copies = alike >= needed
    if "by_id" not in shared:
        return "digest" if are_copies else None
    # Two exports that each number their own rows give one trip two ids. Then only the details match.
    are_renumbered = are_copies and detailed and 2 * shared["by_id"].sum() < alike
    return "digest" if are_renumbered else "by_id"


def _shared(distinct: np.ndarray, copies: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How many of the copies of each distinct digest are among the others."""
    others = np.sort(others)
    return np.minimum(copies, others.searchsorted(distinct, "right") - others.searchsorted(distinct))


def without_repeats(file: TripFile, repeated: np.ndarray | None) -> Iterator[Records]:
    """The batches of a file, in which the trips of `repeated_trips` are faults."""
    if repeated is None or not len(repeated):
        yield from file
        return
    repeats = _Repeats(repeated)
    for records in file:
        struck = np.zeros(len(records.day), bool)
        records.faults[REPEATED] = struck  # Set first, so that `clean` leaves out what a digest has struck.
        for digest in _fingerprint(file, records).values():
            struck[repeats.strike(digest, np.flatnonzero(records.clean))] = True
        yield records


class _Repeats:
    """Strikes trips off a list of digests as they are met."""

    def __init__(self, digests: np.ndarray) -> None:
        self._digests, self._left = np.unique(digests, return_counts=True)

    def strike(self, digests: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Those of the `rows` that are still on the list."""
        rows = rows[np.argsort(digests[rows], kind="stable")]
        digest = digests[rows]
        place = self._digests.searchsorted(digest).clip(max=len(self._digests) - 1)
        copy_number = np.arange(len(digest)) - digest.searchsorted(digest)
        struck = (self._digests[place] == digest) & (copy_number < self._left[place])
        np.subtract.at(self._left, place[struck], 1)
        return np.asarray(rows[struck])
