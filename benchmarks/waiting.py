"""The whole command, from its first import to its report, beside the same command of release 0.1.0.

It needs Linux and two cores. Both run from this environment, on the same files and with an empty store.
The release is unpacked from git.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, record, timed
from driftline.methods.network_flow.instances import paper_instance

RELEASE = "9529ba5"
CHECKOUT = Path(__file__).parents[1]
BATCH_ITEMS = 16
STEER = ("run", "steer", "--position", "1,0", "--velocity", "0,1")


@dataclass(frozen=True)
class Driftline:
    """One version's source, with a home folder and a cache of compiled kernels of its own."""

    source: Path
    scratch: Path

    def environment(self, kernels: str = "kernels") -> dict[str, str]:
        unset = ("PREFECT_API_URL", "DRIFTLINE_CLUSTER")
        inherited = {name: value for name, value in os.environ.items() if name not in unset}
        return {
            **inherited,
            "PYTHONPATH": str(self.source),
            "DRIFTLINE_HOME": str(self.scratch / "home"),
            "DRIFTLINE_STORE": str(self.scratch / uuid.uuid4().hex),
            "NUMBA_CACHE_DIR": str(self.scratch / kernels),
        }

    def seconds(self, *words: str, repeat: int = 2, kernels: str = "kernels") -> float:
        def once() -> None:
            command = [sys.executable, "-P", "-m", "driftline", *words]
            subprocess.run(command, env=self.environment(kernels), check=True, capture_output=True)

        return timed(once, repeat)[0]

    @contextlib.contextmanager
    def serving(self, workers: int = 2, cores: int = 2) -> Iterator[None]:
        """The service, held to so many cores."""
        allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
        command = ["taskset", "--cpu-list", allowed, sys.executable, "-P", "-m", "driftline", "serve"]
        command += ["--port", "0", "--cluster", f"local:{workers}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(command, env=self.environment(), **pipes) as service:
            try:
                next(line for line in service.stdout if line.startswith("Serving"))
                yield
            finally:
                service.terminate()
                service.communicate()


def unpack_release(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "driftline"], check=True)
    return folder


def paper_files(folder: Path, nodes: int) -> tuple[str, ...]:
    """Write a generated instance of the paper as CSV, and return the command that solves it."""
    problem = paper_instance(nodes)
    network = problem.network
    links = folder / f"links-{nodes}.csv"
    demand = folder / f"demand-{nodes}.csv"
    edges = {"from": network.tail, "to": network.head, "capacity": network.capacity}
    pd.DataFrame(edges).to_csv(links, index=False)
    origin, destination = np.nonzero(problem.weight)
    pairs = {"origin": origin, "destination": destination, "demand": problem.weight[origin, destination]}
    pd.DataFrame(pairs).to_csv(demand, index=False)
    return network_command(links, demand)


def network_command(network: Path, demand: Path) -> tuple[str, ...]:
    return "run", "network-flow", "--network", str(network), "--demand", str(demand)


def real_commands() -> Iterator[tuple[str, tuple[str, ...], float]]:
    """The name, the command and the target of each case on public files, where they are at hand."""
    tntp = DATA / "networks" / "tntp"
    sndlib = DATA / "networks" / "sndlib"
    if DATA.is_dir():
        yield "Sioux Falls", network_command(tntp / "SiouxFalls_net.tntp", tntp / "SiouxFalls_trips.tntp"), 2
        week = sndlib / "abilene_5min_20040301-20040307.tar.gz"
        yield "the Abilene week", network_command(sndlib / "abilene.xml", week), 4


def compare(
    title: str, versions: Sequence[Driftline], *words: str, target: float | None, repeat: int
) -> float:
    """Record how many times sooner this version ends than the release, and return its seconds."""
    # They take turns, so that a slow spell of the machine hits both.
    turns = [[version.seconds(*words, repeat=1) for version in versions] for _ in range(repeat)]
    released, ours = np.min(turns, axis=0)
    record(
        f"{title}: times sooner", released / ours, at_least=target, detail=f"{ours:.2f} s, {released:.2f} s"
    )
    return ours


def compare_workers(ours: Driftline, command: Sequence[str]) -> None:
    """A whole batch under `driftline serve`. A lone worker gives each solve all the cores that it has."""
    gaps = ",".join(f"{1e-3 * (1 - item / 100):.3g}" for item in range(BATCH_ITEMS))

    def seconds(workers: int, cores: int) -> float:
        with ours.serving(workers, cores):
            return ours.seconds(*command, "--sweep", f"gap={gaps}", repeat=1)

    two = seconds(workers=2, cores=2)
    for cores, target in ((1, 1.7), (2, None)):
        one = seconds(workers=1, cores=cores)
        title = f"A batch of {BATCH_ITEMS}: two workers on two cores, over one on {cores}"
        record(title, one / two, at_least=target, detail=f"{two:.1f} s, {one:.1f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = Driftline(CHECKOUT, folder / "ours")
        versions = (Driftline(unpack_release(folder / "release"), folder / "released"), ours)
        medium = paper_files(folder, 300)
        large = paper_files(folder, 1000)

        compare("First run, which compiles, n = 300", versions, *medium, "--direct", target=2, repeat=1)
        compare("`steer --direct`", versions, *STEER, "--direct", target=None, repeat=3)
        direct = compare("n = 300, `--direct`", versions, *medium, "--direct", target=2.5, repeat=5)
        for title, command, target in (("n = 1000", large, 2.5), *real_commands()):
            compare(f"{title}, `--direct`", versions, *command, "--direct", target=target, repeat=3)

        # The first run of each creates Prefect's database.
        compare("n = 300, starting Prefect and Dask", versions, *medium, target=2, repeat=3)
        with ours.serving():
            served = ours.seconds(*medium, repeat=3)
        record("n = 300 under `driftline serve`: seconds over `--direct`", served - direct, at_most=1.5)

        compare_workers(ours, large)


if __name__ == "__main__":
    main()
