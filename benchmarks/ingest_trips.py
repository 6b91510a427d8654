"""`ingest-trips` against pandas, on a generated month in the layout of New York's yellow taxis.

Both sides count pickups by five minutes and zone, and trips by day and pair of zones, after the same
cleaning. Each measurement has a process of its own. Imports are timed only in the row of whole programs.
"""

import importlib
import multiprocessing
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks._pandas_trips import DROPOFF, NEEDED, PICKUP, count_with_pandas
from benchmarks.harness import record, timed
from driftline.examples.ingest_trips import generate_trips

REPEATS = {".parquet": 3, ".csv": 1}


def write_files(folder: Path, rows: int) -> None:
    """April as Parquet and CSV, and ten consecutive months of as many trips as Parquet."""
    trips = generate_trips(30, 263, rows / 30, start="2024-04-01", bad_rows=300)
    rng = np.random.default_rng(0)
    fare = trips["fare"].to_numpy()
    tip = (fare * rng.choice([0, 0.15, 0.2, 0.25], len(fare))).round(2)

    def drawn(*values: Any) -> pa.Array:
        return pa.array(values).take(rng.integers(0, len(values), len(fare)))

    table = pa.table(
        {
            "VendorID": drawn(1, 2),
            PICKUP: trips["pickup_datetime"],
            DROPOFF: trips["dropoff_datetime"],
            "passenger_count": drawn(1, 1, 1, 2, 3),
            "trip_distance": (fare / 5).round(2),
            "RatecodeID": drawn(1, 1, 1, 2),
            "store_and_fwd_flag": drawn("N", "N", "Y"),
            "PULocationID": trips["pickup_zone"],
            "DOLocationID": trips["dropoff_zone"],
            "payment_type": drawn(1, 1, 2),
            "fare_amount": fare,
            "extra": drawn(0, 0.5, 1),
            "mta_tax": drawn(0.5),
            "tip_amount": tip,
            "tolls_amount": drawn(0, 0, 0, 6.12),
            "improvement_surcharge": drawn(0.3),
            "total_amount": (fare + tip).round(2),
            "congestion_surcharge": drawn(0, 2.5),
        }
    )
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(table, folder / "yellow_tripdata_2024-04.csv", plain)
    pyarrow.parquet.write_table(table, folder / "yellow_tripdata_2024-04.parquet")
    (folder / "months").mkdir()
    for month in np.arange("2024-04", "2025-02", dtype="datetime64[M]"):
        shift = month - np.datetime64("2024-04-01")
        moved = {
            name: table[name].to_numpy() + shift if name in (PICKUP, DROPOFF) else table[name]
            for name in NEEDED
        }
        pyarrow.parquet.write_table(pa.table(moved), folder / "months" / f"yellow_tripdata_{month}.parquet")


def _digest(*counts: np.ndarray) -> list[int]:
    return [int(np.nansum(values.astype(np.float64) ** power)) for values in counts for power in (1, 2)]


def with_pandas(path: Path) -> tuple[float, list[int]]:
    seconds, counts = timed(lambda: count_with_pandas(path), REPEATS[path.suffix])
    return seconds, _digest(*counts)


def with_driftline(path: Path) -> tuple[float, list[int]]:
    from driftline.ingest import trips

    importlib.import_module("dask.array")  # xarray would load it on first use.

    def work() -> tuple[np.ndarray, np.ndarray]:
        tallies = [trips.tally_trips(path, trips.TripFormat())]
        by_zone = trips.merge_demand(tallies)["zone_pickups"]
        by_pair = trips.merge_od(tallies, 86_400)["trips"]
        return by_zone.values, by_pair.values

    seconds, counts = timed(work, REPEATS[path.suffix])
    return seconds, _digest(*counts)


def whole_run(path: Path, repeat: int = 1) -> tuple[float, float]:
    """Seconds and peak megabytes of a direct run, with its digests, storing and verifying."""
    from driftline.flows import run

    for module in ("dask.array", "driftline.engine.launch", "driftline.flows.ingest_trips"):
        importlib.import_module(module)

    def work() -> Any:
        store = tempfile.mkdtemp(dir=stores)
        return run("ingest-trips", {"trips": str(path)}, store=store, direct=True, report=False)

    with tempfile.TemporaryDirectory() as stores:
        seconds, result = timed(work, repeat)
    assert result.status == "complete"
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts from the parent's peak.
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def whole_programs(path: Path) -> tuple[float, float]:
    """Seconds for our command without its report, and for a script that only counts with pandas."""

    def call(*words: Any) -> None:
        subprocess.run([sys.executable, "-m", *words], check=True, capture_output=True)

    def command() -> None:
        store = tempfile.mkdtemp(dir=stores)
        call("driftline", "run", "ingest-trips", "--trips", path, "--direct", "--no-report", "--store", store)

    with tempfile.TemporaryDirectory() as stores:
        ours, _ = timed(command, REPEATS[path.suffix])
    theirs, _ = timed(lambda: call("benchmarks._pandas_trips", path), REPEATS[path.suffix])
    return ours, theirs


def _record_ratio(title: str, ours: float, theirs: float, target: float | None) -> None:
    record(f"{title}, over pandas", ours / theirs, at_most=target, detail=f"{ours:.2f} s and {theirs:.2f} s")


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main(rows: int = 7_000_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_files, folder, rows)
        for kind in ("Parquet", "CSV"):
            path = folder / f"yellow_tripdata_2024-04.{kind.lower()}"
            title = f"{rows:,} trips, {kind}"
            ours, counts = apart(with_driftline, path)
            theirs, expected = apart(with_pandas, path)
            assert counts == expected
            _record_ratio(f"{title}: reading and grouping", ours, theirs, target=None)
            target = 1 if kind == "Parquet" else None
            whole, _ = apart(whole_run, path, REPEATS[path.suffix])
            _record_ratio(f"{title}: a stored and verified run", whole, theirs, target)
            _record_ratio(f"{title}: whole programs", *whole_programs(path), target)
            record(f"{title}: peak memory, MB", apart(whole_run, path)[1], at_most=1000)
        _, one = apart(whole_run, folder / "months" / "yellow_tripdata_2024-04.parquet")
        seconds, ten = apart(whole_run, folder / "months")
        detail = f"{ten:,.0f} MB and {one:,.0f} MB; whole run of ten, {seconds:.0f} s"
        record("peak memory of ten such months over one", ten / one, at_most=1.1, detail=detail)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
