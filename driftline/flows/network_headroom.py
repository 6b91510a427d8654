"""Whether the demand fits a network, how far it can grow, and which failure hurts most.

Takes:  a network (`--network`), its demand (`--demand`) and optionally what may fail (`--failures`).
Runs:   read_network, read_demand, and list_failures or read_failures; solve_headroom for each chain of
        windows; for failures, plan_standby for each chain, solve_failures in parts, and merge_failures.
Stores: headroom, headroom_links, network_map, network_unreachable; for failures, failures and
        failure_witness.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import Files, WordOrFile
from driftline.errors import InputError
from driftline.examples.network_headroom import example
from driftline.flows.steps.network import (
    DemandParameters,
    LinkParameters,
    chains_of,
    ingest_links,
    input_groups,
)
from driftline.flows.steps.options import refuse_unused
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import EACH_FAILURE, edges_by_failure
from driftline.methods._text import percent_up
from driftline.report import network_headroom as report
from driftline.storage.pieces import Concat, Piece
from driftline.storage.variables import network_headroom as variables
from driftline.tasks import network_headroom as tasks
from driftline.tasks._headroom_tables import failure_table, link_table, tightest_window
from driftline.tasks.network_headroom import Accuracy, Chain
from driftline.tasks.networks import read_demand

MOST_FAILURE_WORK = 2 * 10**10
"""Failures times windows times nodes times destinations."""
MOST_FAILURE_CASES = 2 * 10**6
"""Failures times windows."""
_WORK_OF_A_TASK = 3 * 10**6
_FEWEST_FAILURES_OF_A_TASK = 32


class NetworkHeadroomParameters(DemandParameters, LinkParameters):
    main_options = ("demand", "failures", "gap")

    demand: Files = Field(
        min_length=1,
        description="A table of origin, destination, demand and optionally time; a square matrix; or OMX, "
        "TNTP, SNDlib or Repetita files, loose or in an archive.",
    )
    failures: Annotated[str, BeforeValidator(str), WordOrFile()] | None = Field(
        None,
        description="What may fail: 'links' (each in turn, both directions), 'nodes' (each in turn), or a "
        "table with a column group and columns link_id, or source and target, or node.",
    )
    failure_windows: Literal["all", "tightest"] = Field(
        "all",
        description="Study the failures in every window, or only in the tightest of the intact network.",
    )
    gap: float = Field(
        1e-3, ge=1e-7, lt=1, description="Relative gap to certify, in every window and for every failure."
    )
    max_iterations: int = Field(
        10_000, ge=1, le=10**9, description="Most passes over the destinations, for one window or failure."
    )
    drop_unreachable: bool = Field(
        False, description="List the demand that has no route in the intact network, and go on without it."
    )

    @model_validator(mode="after")
    def _windows_need_failures(self) -> Self:
        if not self.failures:
            refuse_unused(self, ["failure_windows"], "applies to --failures only")
        return self


def recipe(run: Run, p: NetworkHeadroomParameters) -> Groups:
    network = ingest_links(run, p)
    demand = run.call(read_demand, network, run.files(p.demand), p.read_options, p.demand_options)
    failures = _ingest_failures(run, p, network)
    plan = demand.open()
    if not p.drop_unreachable:
        _refuse_unreachable(network.open(), plan)
    chains = [Chain(network, own, windows, plan["column_node"].values) for own, windows in chains_of(demand)]
    if failures:
        _refuse_too_many(p, network.open(), plan, failures.open().sizes["failure"])

    accuracy = Accuracy(p.gap, p.max_iterations)
    solved = Concat("window", run.map(tasks.solve_headroom, [(chain, accuracy) for chain in chains]))
    groups = {"headroom": solved, **input_groups(network, demand)}
    # The tables need neither of the two large variables.
    parts = [piece.open().drop_vars(["flow", "demand"]) for piece in solved.pieces]
    headroom = xr.concat(
        parts, "window", data_vars="minimal", coords="minimal", compat="override", join="exact"
    )
    if not failures:
        return {**groups, "headroom_links": link_table(headroom, None)}

    if p.failure_windows == "tightest":
        window = headroom["window"].values[[tightest_window(headroom)]]
        chains = [chain._replace(windows=window) for chain in chains if window[0] in chain.windows]
    witness = _study_failures(run, chains, failures, accuracy)
    return {
        **groups,
        "headroom_links": link_table(headroom, witness.open()),
        "failures": failure_table(headroom, witness.open()),
        "failure_witness": witness,
    }


def _ingest_failures(run: Run, p: NetworkHeadroomParameters, network: Piece) -> Piece | None:
    if not p.failures:
        return None
    if p.failures in EACH_FAILURE:
        return run.call(tasks.list_failures, network, p.failures)
    if p.failures.isalpha() and not Path(p.failures).exists():
        raise InputError(
            f"--failures {p.failures!r}: give links, nodes, or a file that lists what fails together"
        )
    return run.call(tasks.read_failures, network, run.file(p.failures), p.read_options)


def _refuse_unreachable(links: xr.Dataset, plan: xr.Dataset) -> None:
    lost = plan["unreachable_demand"].values
    if not lost.size:
        return
    origin, destination = (
        plan[f"unreachable_{end}"].values[lost.argmax()] for end in ("origin", "destination")
    )
    share = lost.sum() / (lost.sum() + float(plan["demand"].sum()))
    others = ""
    if lost.size > 1:
        others = f", nor for {lost.size - 1:,} other pair{'s' if lost.size > 2 else ''}"
    raise InputError(
        f"{links.attrs['file']} has no route from {origin!r} to {destination!r}{others}: "
        f"{percent_up(share, 3)} of the demand is unreachable at any capacity; check the links and their "
        "directions (--direction two-way), or give --drop-unreachable to go on without that demand"
    )


def _refuse_too_many(
    p: NetworkHeadroomParameters, links: xr.Dataset, plan: xr.Dataset, failures: int
) -> None:
    windows = plan.sizes["window"] if p.failure_windows == "all" else 1
    remedy = "list the failures that matter in a file"
    if windows > 1:
        remedy += ", or give --failure-windows tightest"
    cases = f"{failures:,} failures times {windows:,} windows"
    refuse_above(cases, failures * windows, MOST_FAILURE_CASES, remedy)
    work = failures * windows * links.sizes["node"] * plan.sizes["column"]
    size = f"{links.sizes['node']:,} nodes times {plan.sizes['column']:,} destinations"
    refuse_above(f"{cases} times {size}", work, MOST_FAILURE_WORK, remedy)


def _study_failures(run: Run, chains: list[Chain], failures: Piece, accuracy: Accuracy) -> Piece:
    """Spread the failures of each chain over tasks of about equal work, and merge their proofs."""
    edges = edges_by_failure(failures.load())
    first = chains[0]
    work = len(first.windows) * first.network.open().sizes["node"] * len(first.destinations)
    step = max(_WORK_OF_A_TASK // work, _FEWEST_FAILURES_OF_A_TASK)
    parts = [edges[start : start + step] for start in range(0, len(edges), step)]
    standby = run.map(tasks.plan_standby, [(chain, accuracy) for chain in chains])
    rows = [
        (chain, plan, part, accuracy) for chain, plan in zip(chains, standby, strict=True) for part in parts
    ]
    solved = run.map(tasks.solve_failures, rows)
    by_chain = [solved[start : start + len(parts)] for start in range(0, len(solved), len(parts))]
    return run.call(tasks.merge_failures, failures, standby, by_chain)


FLOW = Flow(
    name="network-headroom",
    parameters=NetworkHeadroomParameters,
    recipe=recipe,
    groups=variables.GROUPS,
    verify=tasks.verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
