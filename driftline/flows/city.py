"""Trips to a fleet plan, short-term caps and fair traffic on a network, in one run with one report.

Takes:  trip records (`--trips` or `--month`), and perhaps a `--network` or a map of `--zones`.
Runs:   read_network, read_zones, tally_file, merge_demand, merge_od, merge_quality, list_file, merge_lists,
        draw_zones, list_holidays or read_holidays; match_trips, solve_windows; estimate_travel, chain_trips,
        join_schedules, forecast_need; count_by_company, estimate_demand, backtest_candidates, choose_filters,
        track_caps, score_caps.
Stores: fleet_plan, fleet_backtest, fleet_days, fleet_hours, fleet_moves, fleet_balance, fleet_map,
        fleet_travel, fleet_schedules, or else fleet_unplanned; counts, model, reviews, caps, backtest;
        trip_list, demand, od, quality; with a network, network, network_map and network_unreachable.
"""

from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from driftline.engine.flow import Flow, Groups, Run
from driftline.engine.parameters import File, TableParameters
from driftline.errors import InputError
from driftline.examples.city import example
from driftline.flows.steps.caps import CapParameters, set_caps
from driftline.flows.steps.fleet import NOT_LISTED, FleetParameters, ingest_map, plan_fleet
from driftline.flows.steps.forecast import ingest_holidays
from driftline.flows.steps.network import NetworkParameters, ingest_network, solve_trips
from driftline.flows.steps.options import refuse_unused
from driftline.flows.steps.trips import ingest_trips
from driftline.methods.certificate import Certificate
from driftline.methods.fleet.log import why_untimed
from driftline.methods.fleet.plan import why_too_short
from driftline.report import city as report
from driftline.storage.pieces import Piece
from driftline.storage.variables import fleet_caps, fleet_plan, network_flow
from driftline.storage.variables import ingest_trips as trips_variables
from driftline.tasks.fleet_caps import verify as verify_caps
from driftline.tasks.fleet_plan import verify as verify_plan
from driftline.tasks.network_flow import verify as verify_network


class CityParameters(CapParameters, FleetParameters, NetworkParameters):
    main_options = ("trips", "zones", "network", "service_level", "horizon", "holidays")

    network: File | None = Field(  # type: ignore[assignment]
        None, description="A network or a map of zones, as for network-flow. Without it no traffic is solved."
    )

    @model_validator(mode="after")
    def _network_options_need_one(self) -> Self:
        if self.network is None:
            shared = {*TableParameters.model_fields, *FleetParameters.model_fields}
            refuse_unused(self, sorted(NetworkParameters.model_fields.keys() - shared), "needs a --network")
        return self

    @property
    def asks_for_a_plan(self) -> bool:
        return bool(self.horizon) or self.service_level != type(self).model_fields["service_level"].default


def recipe(run: Run, p: CityParameters) -> Groups:
    link_file = p.link_file if p.network else None
    network = ingest_network(run, p) if p.network else None
    trips = ingest_trips(run, p, link_file, listed=True)
    unplanned = _why_no_plan(p, trips.get("trip_list"))
    drawn = None if unplanned else ingest_map(run, p, trips["trip_list"], p.zones or link_file)
    holidays = ingest_holidays(run, p)

    # The network goes first: zones that do not match it are refused before the longer work.
    traffic = solve_trips(run, p, network, trips["od"]) if network else {}
    plan: Groups = {"fleet_unplanned": xr.Dataset({"reason": np.array(unplanned, dtype=object)})}
    if drawn:
        plan = plan_fleet(run, p, trips["trip_list"], drawn, holidays)
    return {**plan, **set_caps(run, p, trips["demand"]), **traffic, **trips}


def _why_no_plan(p: CityParameters, listed: Piece | None) -> str:
    """Why the run has no fleet plan, or "" if it gets one.

    Trips that lack durations, or are too few to test a plan, still give caps and traffic. If the options
    ask for a plan, the former are refused and the latter get an untested one.
    """
    impossible = why_untimed(listed.open()) if listed else NOT_LISTED
    if impossible and p.asks_for_a_plan:
        raise InputError(impossible)
    if impossible or not listed:
        return f"{impossible[0].upper()}{impossible[1:]}."
    if p.asks_for_a_plan:
        return ""
    hours = listed.open()
    return why_too_short(hours["local_time"].to_numpy()[hours["logged"].to_numpy()])


def verify(tree: xr.DataTree) -> list[Certificate]:
    plan = verify_plan(tree) if "fleet_plan" in tree.children else []
    traffic = verify_network(tree) if "network" in tree.children else []
    return [*plan, *verify_caps(tree), *traffic]


FLOW = Flow(
    name="city",
    parameters=CityParameters,
    recipe=recipe,
    groups=(
        *fleet_plan.GROUPS,
        fleet_plan.UNPLANNED,
        *fleet_caps.GROUPS,
        *network_flow.GROUPS,
        *trips_variables.GROUPS,
        trips_variables.TRIP_LIST,
    ),
    verify=verify,
    metrics=report.metrics,
    page=report.page,
    example=example,
)
