"""What a second thread gains, and how near the edge pass comes to the machine's memory bandwidth."""

from functools import partial

import numpy as np

from benchmarks.harness import record, timed
from driftline.methods._graph.lanes import LANES
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _driver, paper_instance, solve
from driftline.methods.network_flow._engine import EDGES, NODES, CpuEngine
from driftline.methods.network_flow._layout import Layout
from driftline.methods.network_flow._start import begin

EDGE_BYTES = 10
"""The edge pass reads a flow (4) and its step (2), and writes the flow, in each block that is awake."""


def speed_up(nodes: int, repeat: int) -> None:
    problem = paper_instance(nodes)
    one, two = (timed(partial(solve, problem, threads=threads), repeat)[0] for threads in (1, 2))
    record(
        f"n = {nodes}: two threads over one", one / two, at_least=1.6, detail=f"{one:.3g} s and {two:.3g} s"
    )


def bandwidth(team: Team) -> float:
    """Bytes a second of `a += b` on 800 MB: like the edge pass, two streams read and one written back."""
    a, b = np.ones((2, 16, 6_250_000), np.float32)
    seconds, _ = timed(lambda: team.map(lambda part: np.add(a[part], b[part], out=a[part]), range(len(a))), 7)
    return 3 * a.nbytes / seconds


def edge_pass(nodes: int) -> None:
    layout = Layout(paper_instance(nodes))
    with Team(2) as team:
        start = begin(layout, team, None)
        engine = CpuEngine(layout, team, start.F, start.price)
        driver = _driver.Driver(layout, team, engine, start, 1e-3)
        times = []
        while driver.iterations < 120:
            driver.advance(1000)
        edges, nodes_after = (np.array([(kind, 1.0, 1.0)]) for kind in (EDGES, NODES))
        for _ in range(7):
            times.append(timed(lambda: engine.run(edges, _driver.LOOSE))[0])
            engine.run(nodes_after)
            engine.iterate(4, _driver.LOOSE)
        awake = LANES * int((engine._packed.last - engine._packed.first).sum())
        rate = EDGE_BYTES * awake / np.median(times)
        limit = bandwidth(team)
    detail = f"{rate / 1e9:.1f} of {limit / 1e9:.1f} GB/s on two threads, over {6 * awake / 1e6:.0f} MB"
    record(f"n = {nodes}: edge pass as % of memory bandwidth", 100 * rate / limit, detail=detail)


def main() -> None:
    solve(paper_instance(30))  # Compile or load the kernels.
    speed_up(300, 9)
    speed_up(1000, 3)
    edge_pass(2000)


if __name__ == "__main__":
    main()
