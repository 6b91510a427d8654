"""Where traffic will go on a road network and how long it will take, with a certified relative gap.

Takes:  a network with free-flow times (`--network`), its trips (`--demand`), and perhaps `--changes`.
Runs:   read_network; complete_curves; read_trip_tables; read_changes; for each chain of windows,
        assign_windows, skim_zones, select_links, and assign_scenario for each scenario.
Stores: assignment, assignment_windows, assignment_demand, assignment_flows, skims, select_link,
        scenarios, scenario_changes, scenario_flows, network_map, network_unreachable.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import File, Files, Names
from driftline.errors import InputError
from driftline.examples.assign_traffic import example
from driftline.flows.steps.network import (
    DemandParameters,
    LinkParameters,
    chains_of,
    ingest_links,
    input_groups,
)
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import LinkFinder, link_names, refuse_negative
from driftline.report import assign_traffic as report
from driftline.storage.pieces import Concat, InMemory, Piece
from driftline.storage.schema import Group
from driftline.storage.variables import assign_traffic as variables
from driftline.tasks._assignment_checks import busiest_window
from driftline.tasks._assignment_model import changes_by_scenario, class_numbers
from driftline.tasks.assign_traffic import (
    Costs,
    Settings,
    assign_scenario,
    assign_windows,
    complete_curves,
    link_labels,
    read_changes,
    read_trip_tables,
    select_links,
    skim_zones,
    verify,
)
from driftline.tasks.networks import stored_links

MAX_TABLE_CELLS = 50_000_000
"""Of one skim, of the select-link tables, and of the scenarios' volumes."""


def _class_numbers(words: list[str]) -> list[str]:
    class_numbers(words)
    return words


def _positive(words: list[str]) -> list[str]:
    if not all(class_numbers(words).values()):
        raise ValueError("a vehicle cannot count as 0 cars; give a positive number, or choose with --classes")
    return words


ByClass = Annotated[Names, AfterValidator(_class_numbers)]


class AssignTrafficParameters(DemandParameters, LinkParameters):
    demand: Files = Field(
        min_length=1,
        description="The trips: a table of origin, destination, demand and optionally class and time; a "
        "square matrix; or OMX, TNTP, Visum or Emme files, loose or in an archive.",
    )
    gap: float = Field(
        1e-6, ge=1e-13, lt=1, description="Relative gap to certify in every window and scenario."
    )
    toll_weight: float = Field(0.0, ge=0, le=1e12, description="Time that one unit of toll is worth.")
    distance_weight: float = Field(0.0, ge=0, le=1e12, description="Time that one unit of length is worth.")
    bpr_b: float | None = Field(
        None,
        ge=0,
        le=1e12,
        description="Factor b of every link's delay curve. By default the file's, or 0.15.",
    )
    bpr_power: float | None = Field(
        None, ge=0, le=50, description="Power of every link's delay curve. By default the file's, or 4."
    )
    free_flow_time: float | None = Field(
        None, ge=0, le=1e12, description="Free-flow time of the links that have none."
    )
    time_unit: Literal["s", "min", "h"] | None = Field(
        None, description="Unit of the times, if the file states none."
    )
    car_equivalents: Annotated[Names, AfterValidator(_positive)] = Field(
        [], description="How many cars a vehicle of each class counts as, as in truck=2.5; otherwise 1."
    )
    class_toll_weights: ByClass = Field([], description="Toll weights of single classes, as in truck=0.01.")
    class_distance_weights: ByClass = Field([], description="Distance weights of single classes.")
    system_optimum: bool = Field(
        False, description="Find the least total cost, and the tolls that would bring it about."
    )
    changes: File | None = Field(
        None, description="Table of the links that each scenario closes, widens or adds."
    )
    select_link: Names = Field([], description="Links whose users to find, by id or as FROM-TO.")
    skims: bool = Field(True, description="Store the cost, time and length between every two zones.")
    drop_unreachable: bool = Field(
        False, description="Leave out the trips that have no route, and count them."
    )
    max_iterations: int = Field(1000, ge=1, le=10**6, description="Most iterations for one window.")


def recipe(run: Run, p: AssignTrafficParameters) -> Groups:
    read = ingest_links(run, p, keep_placeholders=True)
    network = run.call(complete_curves, read, p.bpr_b, p.bpr_power, p.free_flow_time, p.time_unit)
    pairs = replace(p.demand_options, by_class=True)
    demand = run.call(
        read_trip_tables, network, run.files(p.demand), p.read_options, pairs, p.drop_unreachable
    )
    changes = None
    if p.changes:
        changes = run.call(read_changes, network, run.file(p.changes), p.read_options).load()
    links = network.load()
    trips = demand.open()
    classes = trips["user_class"].values
    settings = Settings(Costs.asked(classes, dict(p)), p.gap, p.max_iterations, changes is not None)
    _check_weighed(links, changes, settings.costs)
    zones = _zones(links, trips)
    edges = _selected(links, p.select_link)
    pair_cells = trips.sizes["window"] * len(classes) * len(zones) ** 2
    what = "the cells of the select-link tables"
    refuse_above(what, pair_cells * len(edges), MAX_TABLE_CELLS, "select fewer links")
    if changes is not None:
        cells = len(set(changes["scenario"].values)) * trips.sizes["window"] * links.sizes["edge"]
        what = "scenarios times windows times links"
        refuse_above(what, cells, MAX_TABLE_CELLS, "split the file of changes")

    chains = chains_of(demand)
    solved = run.map(assign_windows, [(network, own, windows, classes, settings) for own, windows in chains])
    by_window = Concat("window", _only(variables.WINDOWS, solved))
    stored = stored_links(links).set_coords("transit").assign_attrs(assumed=links.attrs["assumed"])
    groups: dict[str, Piece | Concat | xr.Dataset] = {
        "assignment": busiest_window(stored, by_window.open()),
        "assignment_windows": by_window,
        "assignment_demand": _only(variables.DEMAND, [demand])[0],
        "assignment_flows": Concat("flow", _only(variables.FLOWS, solved)),
    }
    if p.skims and pair_cells <= MAX_TABLE_CELLS:
        groups["skims"] = Concat("window", run.map(skim_zones, [(network, own, zones) for own in solved]))
    if len(edges):
        rows = [(network, own, flows, edges, zones) for (own, _), flows in zip(chains, solved, strict=True)]
        groups["select_link"] = Concat("window", run.map(select_links, rows))
    if changes is not None:
        rows_after = [
            (network, own, windows, before, scenario, settings)
            for scenario in changes_by_scenario(changes).values()
            for (own, windows), before in zip(chains, solved, strict=True)
        ]
        groups |= _scenario_groups(links, changes, by_window.open(), run.map(assign_scenario, rows_after))
    return {**groups, **input_groups(read, demand)}


def _only(group: Group, pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces, with just the variables of one group. Nothing is read."""
    declared = {variable.name for variable in group.variables}
    parts: list[Piece] = []
    for piece in pieces:
        dataset = piece.open()
        dataset = dataset.drop_vars([name for name in dataset.variables if name not in declared])
        if "window" not in declared:  # The attributes describe the windows.
            dataset = dataset.drop_attrs()
        parts.append(InMemory(piece.url, piece.key, dataset=dataset))
    return parts


def _check_weighed(links: xr.Dataset, changes: xr.Dataset | None, costs: Costs) -> None:
    """Refuse a weight on negative or missing values, and a change of toll while tolls have no weight."""
    for table in (links,) if changes is None else (links, changes):
        file = table.attrs["file"]
        if any(costs.toll_weight):
            refuse_negative(table, "toll", file)
        if any(costs.distance_weight):
            refuse_negative(table, "length", file)
            if (missing := np.isnan(table["length"].values)).any():
                raise InputError(
                    f"{file} gives no length for {link_names(table, missing)}; add it, or give no "
                    "distance weight"
                )
    if changes is not None and not any(costs.toll_weight):
        altered = changes["action"].values == "change"
        before, after = np.nan_to_num(
            [links["toll"].values[changes["edge_index"].values], changes["toll"].values]
        )
        if (altered & (before != after)).any():
            raise InputError(
                f"{changes.attrs['file']} changes a toll, which nobody would heed; give --toll-weight, the "
                "time that one unit of toll is worth"
            )


def _zones(links: xr.Dataset, trips: xr.Dataset) -> np.ndarray:
    """The positions of the nodes at which trips start or end, and of the network's zones if it names some."""
    ends = np.union1d(trips["origin_index"].values, trips["destination_index"].values).astype(np.int64)
    terminal = links["terminal"].values
    return ends if terminal.all() else np.union1d(ends, np.flatnonzero(terminal))


def _selected(links: xr.Dataset, names: Sequence[str]) -> np.ndarray:
    if not names:
        return np.zeros(0, int)
    finder = LinkFinder(links)
    return np.array(
        list(dict.fromkeys(edge for name in names for edge in finder.named(name, "--select-link")))
    )


def _scenario_groups(
    links: xr.Dataset, changes: xr.Dataset, before: xr.Dataset, pieces: list[Piece]
) -> Groups:
    """`pieces` holds each scenario's chains in turn."""
    names = np.array(list(dict.fromkeys(changes["scenario"].values)), object)
    chains = len(pieces) // len(names)
    of_changed = {
        key: np.empty((before.sizes["window"], changes.sizes["change"])) for key in ("volume", "time")
    }
    parts = []
    for number, name in enumerate(names):
        own = [piece.open().drop_dims("flow") for piece in pieces[number * chains : (number + 1) * chains]]
        after = xr.concat([part.drop_vars("changed") for part in own], "window").load()
        for key, table in of_changed.items():
            table[:, changes["scenario"].values == name] = after[key].values[:, own[0]["changed"].values]
        parts.append(after.isel(edge=slice(links.sizes["edge"])))
    scenarios = xr.concat(parts, "scenario", data_vars="all").assign_coords(scenario=names)
    scenarios["volume_change"] = scenarios["volume"] - before["volume"].values
    scenarios["total_time_change"] = scenarios["total_time"] - before["total_time"].values
    clock = {"timezone": before.attrs["timezone"]}
    traffic = {key: (("window", "change"), table) for key, table in of_changed.items()}
    return {
        "scenarios": link_labels(links).assign(scenarios).assign_attrs(clock),
        "scenario_changes": changes.assign(traffic)
        .assign_coords(window=before["window"].values)
        .assign_attrs(clock),
        "scenario_flows": Concat("flow", _only(variables.FLOWS, pieces)),
    }


FLOW = Flow(
    name="assign-traffic",
    parameters=AssignTrafficParameters,
    recipe=recipe,
    groups=variables.GROUPS,
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
