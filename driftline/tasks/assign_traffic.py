"""The tasks that assign windows of trips to roads, before and after changes, and that analyse the result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from driftline.engine.cluster import threads
from driftline.engine.task import log, task
from driftline.errors import InputError
from driftline.ingest import networks
from driftline.ingest.networks import DemandOptions
from driftline.ingest.options import ReadOptions
from driftline.ingest.sources import Source
from driftline.methods._text import percent_up
from driftline.methods.assignment import Flows, Problem, Result, solve
from driftline.methods.assignment.problem import LONGEST_TIME
from driftline.methods.assignment.result import LEAST_GAP
from driftline.storage.pieces import Piece
from driftline.tasks import _assignment_analysis as analysis
from driftline.tasks._assignment_checks import verify as verify
from driftline.tasks._assignment_model import CLASS_VALUES, Arrays, Model, Runs
from driftline.tasks._assignment_model import Costs as Costs
from driftline.tasks._progress import GapLogger
from driftline.tasks.networks import in_chains, stored_links, window_entries, with_routes

HISTORY_POINTS = 24
_GAP_OF_COMPARISONS = 0.01
"""With scenarios, each solve aims at this share of the gap that was asked for."""
_NO_COSTS = Costs((1.0,), (0.0,), (0.0,), False)


@dataclass(frozen=True)
class Settings:
    costs: Costs
    gap: float
    max_iterations: int
    is_compared: bool

    @property
    def aim(self) -> float:
        """The gap to solve to. The difference between two totals needs more digits than either."""
        return max(self.gap * _GAP_OF_COMPARISONS, LEAST_GAP) if self.is_compared else self.gap


@task(stage="ingest")
def complete_curves(
    network: Piece, b: float | None, power: float | None, free_flow_time: float | None, time_unit: str | None
) -> xr.Dataset:
    links, assumed = networks.with_curves(network.load(), b, power, free_flow_time, time_unit)
    return links.assign_attrs(assumed=assumed)


@task(stage="ingest")
def read_trip_tables(
    network: Piece, demand: list[Source], options: ReadOptions, pairs: DemandOptions, drop_unreachable: bool
) -> xr.Dataset:
    links = network.load()
    trips = networks.read_demand([source.path for source in demand], links, options, pairs=pairs)
    origin = trips["origin_index"].values
    routed = Model(links, _NO_COSTS).roads.connects(origin, trips["destination_index"].values)
    if not (routed.all() or drop_unreachable) and routed.any():
        raise _unreachable(links, trips.isel(entry=~routed), float(trips["demand"].sum()))
    sources = np.unique(origin).size * trips.sizes["user_class"]
    return in_chains(with_routes(links, trips, routed), sources * links.sizes["node"])


def _unreachable(links: xr.Dataset, lost: xr.Dataset, total: float) -> InputError:
    largest = np.argsort(-lost["demand"].values, kind="stable")
    ends = (links["node"].values[lost[end].values[largest]] for end in ("origin_index", "destination_index"))
    pairs = dict.fromkeys(f"{origin} → {destination}" for origin, destination in zip(*ends, strict=True))
    centroids = "" if links["transit"].all() else " and centroids"
    return InputError(
        f"{links.attrs['file']} has no route for {percent_up(float(lost['demand'].sum()) / total, 3)} of the "
        f"trips of {lost.attrs['source']} ({networks.some(pairs, 3)}); check the links' "
        f"directions{centroids}, or leave these trips out with --drop-unreachable"
    )


@task(stage="ingest")
def read_changes(network: Piece, changes: Source, options: ReadOptions) -> xr.Dataset:
    return networks.read_changes(changes.path, network.load(), options)


def link_labels(network: xr.Dataset) -> xr.Dataset:
    """The ends of the edges, and their ids if the file gave any."""
    links = stored_links(network)
    return links[[name for name in ("tail", "head", "link_id") if name in links]]


def _window_trips(demand: Piece, windows: np.ndarray) -> Runs:
    entries, cuts = window_entries(demand.open(), windows)
    return Runs(entries, "entry", np.diff(cuts))


def _window_flows(solved: Piece) -> Runs:
    dataset = solved.open()
    return Runs(dataset, "flow", dataset["flow_count"].values)


def _solve(links: xr.Dataset, problem: Problem, start: Flows | None, settings: Settings) -> Result:
    result = solve(
        problem,
        gap=settings.aim,
        max_iterations=settings.max_iterations,
        start=start,
        threads=threads(),
        progress=GapLogger(),
    )
    if not result.time.max() < LONGEST_TIME:
        edge = result.time.argmax()
        tail, head = links["node"].values[[problem.roads.tail[edge], problem.roads.head[edge]]]
        raise InputError(
            f"{tail} → {head} would take over {LONGEST_TIME:g} time units, with {result.volume[edge]:.3g} "
            f"cars on a capacity of {problem.roads.capacity[edge]:.3g}; check its capacity and power, and "
            "the unit of the demand"
        )
    return result


def _solved(
    model: Model, results: Sequence[Result], trips: Sequence[float], windows: np.ndarray
) -> xr.Dataset:
    """What the windows of a base and of a scenario both store."""
    figures = ("total_time", "objective", "gap", "iterations", "seconds")
    flat = [model.flat(result.flows) for result in results]
    log.info("gap %.2e after %d iterations", max(r.gap for r in results), sum(r.iterations for r in results))
    return xr.Dataset(
        {
            "volume": (("window", "edge"), model.on_all_links(np.array([r.volume for r in results]), 0.0)),
            "time": (("window", "edge"), model.on_all_links(np.array([r.time for r in results]), np.nan)),
            "trips": ("window", np.array(trips)),
            **{name: ("window", [getattr(result, name) for result in results]) for name in figures},
            "flow_count": ("window", [result.flows.edge.size for result in results]),
            **{name: ("flow", np.concatenate([own[name] for own in flat])) for name in flat[0]},
        },
        coords={"window": windows},
    )


def _history(result: Result) -> np.ndarray:
    """Iterations and their gaps, thinned or padded to one length."""
    kept = np.unique(np.linspace(0, result.iterations, HISTORY_POINTS).round().astype(int))
    history = np.full((2, HISTORY_POINTS), np.nan)
    history[:, : kept.size] = kept, result.history[kept]
    return history


@task(stage="solve")
def assign_windows(
    network: Piece, demand: Piece, windows: np.ndarray, classes: np.ndarray, settings: Settings
) -> xr.Dataset:
    """Each window starts from the one before. Of `demand`, only the entries of `windows` are read."""
    links = network.load()
    model = Model(links, settings.costs)
    entries = _window_trips(demand, windows)
    results: list[Result] = []
    trips = []
    for index in range(len(windows)):
        problem, _ = model.problem(entries[index])
        results.append(_solve(links, problem, results[-1].flows if results else None, settings))
        trips.append(problem.trips.sum())
    history = np.array([_history(result) for result in results])
    solved = _solved(model, results, trips, windows).assign(
        vehicles=(("window", "user_class", "edge"), np.array([result.vehicles for result in results])),
        history_iteration=(("window", "check"), history[:, 0]),
        history_gap=(("window", "check"), history[:, 1]),
    )
    for name in CLASS_VALUES:
        solved[name] = ("user_class", list(getattr(settings.costs, name)))
    if settings.costs.system_optimum:
        solved["marginal_toll"] = (("window", "edge"), model.roads.marginal_toll(solved["volume"].values))
    return (
        link_labels(links)
        .assign(solved)
        .assign_coords(user_class=classes)
        .assign_attrs(
            asked_gap=settings.gap,
            system_optimum=settings.costs.system_optimum,
            timezone=demand.open().attrs["timezone"],
        )
    )


@task(stage="solve")
def assign_scenario(
    network: Piece, demand: Piece, windows: np.ndarray, before: Piece, changes: Arrays, settings: Settings
) -> xr.Dataset:
    """Each window starts from its own flows `before` the changes. Added links follow the network's edges."""
    links = network.load()
    model = Model(links, settings.costs, changes)
    entries = _window_trips(demand, windows)
    starts = _window_flows(before)
    results = []
    trips = []
    lost_trips = []
    for index in range(len(windows)):
        problem, lost = model.problem(entries[index])
        results.append(_solve(links, problem, model.flows(starts[index]), settings))
        trips.append(problem.trips.sum())
        lost_trips.append(lost)
    solved = _solved(model, results, trips, windows)
    return solved.assign(lost_trips=("window", lost_trips), changed=("change", model.changed))


def _with_zones(tables: xr.Dataset, links: xr.Dataset, zones: np.ndarray, solved: xr.Dataset) -> xr.Dataset:
    """Label the tables by zone, or by node if the zones' names are missing or repeat."""
    nodes = links["node"].values[zones]
    names = links["zone"].values[zones]
    if not all(names) or len(set(names)) < len(names):
        names = nodes
    labels = {name: solved[name].values for name in ("window", "user_class")}
    tables = tables.assign_coords(origin_node=("origin", nodes)).assign_attrs(
        timezone=solved.attrs["timezone"]
    )
    return tables.assign_coords({"origin": names, "destination": names, **labels})


@task(stage="solve")
def skim_zones(network: Piece, solved: Piece, zones: np.ndarray) -> xr.Dataset:
    links = network.load()
    windows = solved.open()
    skims = analysis.skims(Model(links, Costs.stored(windows)), windows["time"].values, zones)
    return _with_zones(skims, links, zones, windows)


@task(stage="solve")
def select_links(
    network: Piece, demand: Piece, solved: Piece, edges: np.ndarray, zones: np.ndarray
) -> xr.Dataset:
    links = network.load()
    windows = solved.open()
    model = Model(links, Costs.stored(windows))
    entries = _window_trips(demand, windows["window"].values)
    flows = _window_flows(solved)
    each = ((model.problem(entries[k])[0], model.flows(flows[k])) for k in range(windows.sizes["window"]))
    users = (
        link_labels(links)
        .assign(analysis.link_users(each, edges, zones))
        .assign(edge_index=("selected", edges))
    )
    names = [f"{links['tail'].values[edge]}-{links['head'].values[edge]}" for edge in edges]
    # Parallel links have the same ends.
    names = [
        f"{name} ({edge})" if names.count(name) > 1 else name for name, edge in zip(names, edges, strict=True)
    ]
    return _with_zones(users, links, zones, windows).assign_coords(selected=np.array(names, object))
