"""The part of a network's page that lists pairs, with their traffic and their main routes."""

import numpy as np
import xarray as xr

from driftline.ingest.networks import isolated
from driftline.report._network_map import Drawing
from driftline.report._network_run import FULL, ROWS, Solved
from driftline.report.page import Block, Section, Table, Text

_ENDS_OF_A_ROUTE = 4
"""Of a long route, so many nodes are named at each end."""
_BLOCK_VALUES = 2**21


def _main_route(drawing: Drawing, flow: np.ndarray, origin: int, destination: int) -> tuple[str, float]:
    """The route that takes the larger part at each fork, and the share of the pair's traffic on it."""
    path = [origin]
    share = 1.0
    while path[-1] != destination and len(path) <= len(drawing.names):
        leaving = drawing.tail == path[-1]
        onward = np.bincount(drawing.head[leaving], flow[leaving], len(drawing.names))
        if not onward.max() > 0:
            return "none", np.nan
        path.append(int(onward.argmax()))
        share *= onward.max() / onward.sum()
    names = [isolated(name) for name in drawing.names[path]]
    if len(names) > 2 * _ENDS_OF_A_ROUTE + 1:
        names = [*names[:_ENDS_OF_A_ROUTE], "…", *names[-_ENDS_OF_A_ROUTE:]]
    return " → ".join(names), 100 * share


def _first_rows(key: np.ndarray, tie_break: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` least keys, in order, without sorting a million pairs."""
    last = min(count, len(key)) - 1
    candidates = np.flatnonzero(~(key > np.partition(key, last)[last]))
    return candidates[np.lexsort((tie_break[candidates], key[candidates]))[:count]]


def _columns_of(flow: xr.Variable, columns: np.ndarray) -> dict[int, np.ndarray]:
    """The flow to some destinations. It is read in blocks of edges, since the whole can take gigabytes."""
    step = max(1, _BLOCK_VALUES // flow.shape[1])
    blocks = [flow[first : first + step].values[:, columns] for first in range(0, len(flow), step)]
    return dict(zip(columns, np.concatenate(blocks).T, strict=True))


def section(run: Solved, drawing: Drawing) -> Section:
    weight, traffic = run.at_peak
    ends = run["destination"]
    origins, columns = np.nonzero(weight)
    ratio = traffic[origins, columns] / weight[origins, columns]
    during = f" in the busiest window, {run.peak_name}" if run.several else ""
    largest = _first_rows(-weight[origins, columns], -traffic[origins, columns], ROWS)
    worst = _first_rows(ratio, ratio, ROWS // 2)
    flow = _columns_of(run.network["flow"].variable[run.peak], columns[np.append(largest, worst)])

    def table(caption: str, order: np.ndarray) -> Table:
        rows = []
        for origin, column in zip(origins[order], columns[order], strict=True):
            end = int(np.flatnonzero(drawing.names == ends[column])[0])
            amounts = weight[origin, column], traffic[origin, column]
            route = _main_route(drawing, flow[column], origin, end)
            rows.append([drawing.names[origin], ends[column], *amounts, *route])
        names = [
            "origin",
            "destination",
            "demand" if run.weighted else "weight",
            f"traffic ({run.names.unit})",
        ]
        return Table(f"{caption}{during}.", [*names, "main route", "on it (%)"], rows)

    blocks: list[Block] = [table("The largest pairs", largest)]
    if len(ratio) > ROWS and (not run.network.attrs["capped"] or ratio.min() < FULL):
        blocks.append(table("The pairs that get least for their weight", worst))
    blocks.append(Text("The command driftline export writes every pair's traffic and every link's flow."))
    return Section("Traffic and routes", blocks)
