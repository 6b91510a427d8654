"""The tasks of `fleet-plan`, and the verification of its least fleets and its plan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from driftline.engine.task import log, task
from driftline.ingest.clock import DAY, HOUR, length_seconds
from driftline.ingest.limits import refuse_above
from driftline.ingest.trips import UNKNOWN
from driftline.methods._fields import check_same
from driftline.methods.certificate import Certificate, Check, Evidence
from driftline.methods.fleet import certificate as least_fleet
from driftline.methods.fleet.history import History, joined, solve_days
from driftline.methods.fleet.log import FleetLog, travel_model
from driftline.methods.fleet.plan import Backtest, certify, company_plan, place
from driftline.methods.forecast import Calendar, Forecast, forecast
from driftline.methods.forecast.stored import check_causality
from driftline.storage.pieces import Piece
from driftline.tasks.forecasting import calendar_of, horizon_of, intervals_in, timeline

MOST_ZONES = 2500
TRIPS_A_TASK = 15_000
"""Days are put together until a task has this many trips, which take it a second or more."""
OUTLINE_DETAIL = 2000
"""Outlines are simplified by up to the map's width divided by this."""


@task(stage="estimate")
def estimate_travel(listed: Piece, longest_trip: int | None) -> xr.Dataset:
    trips = listed.load()
    refuse_above("the number of zones", trips.sizes["zone"], MOST_ZONES, "give larger zones with --zones")
    return travel_model(trips, longest_trip)


def day_batches(fleet: FleetLog) -> list[range]:
    """The days of each task of `chain_trips`."""
    days = fleet.days
    batches = []
    first = 0
    for number, day in enumerate(days):
        if day.stop - days[first].start >= TRIPS_A_TASK or number == len(days) - 1:
            batches.append(range(first, number + 1))
            first = number + 1
    return batches


@task(stage="solve")
def chain_trips(listed: Piece, travel: Piece, days: range) -> xr.Dataset:
    """The least fleet of each of these days, and of each company in each of their hours."""
    schedules = solve_days(FleetLog.of(listed.load(), travel.load()), days)
    log.info("days %d to %d: %s trips chained", days.start + 1, days.stop, f"{schedules.sizes['day_trip']:,}")
    return schedules


@task(stage="solve")
def join_schedules(parts: list[Piece]) -> xr.Dataset:
    return joined([part.load() for part in parts])


@task(stage="estimate")
def forecast_need(needed: np.ndarray, calendar: Calendar, level: float) -> xr.Dataset:
    """One company's plan, from the vehicles that it needed in each hour."""
    return company_plan(forecast(needed, calendar), level)


@task(stage="ingest")
def draw_zones(listed: Piece, zones: Piece | None) -> xr.Dataset:
    """The group "fleet_map": each zone's name and centre, and the outlines, as far as a map gives them."""
    labels = listed.open()["zone"].to_numpy()
    names = np.full(len(labels), "", dtype=object)
    centres = np.full((len(labels), 2), np.nan)
    outline = np.zeros((0, 2))
    if zones is not None:
        import shapely

        from driftline.ingest.zones import ZoneMap, outline_of

        zone_map = ZoneMap.from_dataset(zones.load())
        # An id comes before a name that is spelled the same.
        position = {name.casefold(): k for k, name in enumerate(zone_map.names)}
        position |= {zone.casefold(): k for k, zone in enumerate(zone_map.ids)}
        for number, label in enumerate(labels):
            if (k := position.get(label.casefold())) is not None:
                names[number] = zone_map.names[k]
                centres[number] = shapely.get_coordinates(shapely.centroid(zone_map.shapes[k]))[0]
        west, _, east, _ = shapely.total_bounds(zone_map.shapes)
        simple = shapely.simplify(zone_map.shapes, (east - west) / OUTLINE_DETAIL)
        outline = outline_of(shapely.get_exterior_ring(shapely.get_parts(simple)))
    return xr.Dataset(
        {
            "name": ("zone", names),
            "x": ("zone", centres[:, 0]),
            "y": ("zone", centres[:, 1]),
            "outline_x": ("vertex", outline[:, 0]),
            "outline_y": ("vertex", outline[:, 1]),
        },
        {"zone": labels},
    )


def history_tables(history: History, listed: xr.Dataset, names: np.ndarray) -> dict[str, xr.Dataset]:
    """The groups that describe the logged days."""
    zones = listed["zone"].to_numpy()
    moves = history.moves(zones)
    name_of = dict(zip(zones, names, strict=True))
    for end in ("from", "to"):
        moves[f"{end}_name"] = ("move", np.array([name_of[z] for z in moves[f"{end}_zone"].values], object))
    surplus = xr.Dataset(
        {"surplus": (("hour", "zone"), history.surplus())}, {"hour": np.arange(24), "zone": zones}
    )
    return {
        "fleet_days": history.by_day(),
        "fleet_hours": history.by_hour(listed["company"].to_numpy()).assign_attrs(listed.attrs),
        "fleet_moves": moves,
        "fleet_balance": surplus,
    }


def hours_ahead(hours: xr.Dataset, horizon: str | None) -> int:
    """How many hours the plan covers: those of --horizon, or else at least a day."""
    counts = hours.assign(count=hours["needed"].isel(company=0))
    seconds = horizon_of(horizon, counts)
    return intervals_in(seconds if horizon else max(seconds, DAY), HOUR)


def plan_tables(
    history: History, hours: xr.Dataset, drawn: xr.Dataset, calendar: Calendar, plans: Sequence[xr.Dataset]
) -> dict[str, xr.Dataset]:
    """The groups "fleet_plan" and "fleet_backtest", from each company's `forecast_need`."""
    companies = hours["company"].to_numpy()
    together = xr.concat(plans, "company", join="exact").transpose(..., "company")
    vehicles = together["vehicles"].to_numpy()
    ahead = len(vehicles)
    times, local = timeline(hours, ahead)
    placed = place(vehicles, calendar.local[-ahead:], history.first_pickups(len(companies)))
    plan = xr.Dataset(
        {
            "local_time": ("time", local[-ahead:]),
            "vehicles": ("time", vehicles.sum(axis=1)),
            "expected": ("time", together["expected"].sum("company").to_numpy().round(1)),
            "company_vehicles": (("time", "company"), vehicles),
            "zone_name": ("zone", drawn["name"].to_numpy()),
            "zone_vehicles": (("time", "company", "zone"), placed.astype(np.int32)),
        },
        {"time": times[-ahead:], "company": companies, "zone": drawn["zone"].to_numpy()},
        {"timezone": hours.attrs["timezone"]},
    )
    tried = together[["planned"]].assign_coords(company=companies)
    return {"fleet_plan": plan, "fleet_backtest": tried.assign(holiday=("row", calendar.holiday))}


def verify(tree: xr.DataTree) -> list[Certificate]:
    """The plan's promise and the least fleets' proof, from the stored trips and schedules."""
    asked = tree.attrs["parameters"]
    listed = tree["trip_list"].to_dataset().load()
    travel = tree["fleet_travel"].to_dataset().load()
    drawn = tree["fleet_map"].to_dataset().load()
    longest = length_seconds(asked["longest_trip"]) if asked["longest_trip"] else None
    checks = [
        *_trip_checks(tree, listed),
        check_same(
            "the travel times and the step follow from the trips", travel, travel_model(listed, longest)
        ),
        check_same("the map has the trips' zones", drawn, listed[["zone"]]),
    ]
    history = History(FleetLog.of(listed, travel), tree["fleet_schedules"].to_dataset().load())
    if all(check.passed for check in checks):
        checks += history.checks()
    if not all(check.passed for check in checks):
        return [Certificate(least_fleet.KIND, "The stored schedules do not prove the fleets.", tuple(checks))]

    tables = history_tables(history, listed, drawn["name"].to_numpy())
    checks += _tables_follow(tree, tables)
    assumed = _travel_assumptions(history.log, listed)
    return [
        _verify_plan(tree, history, tables["fleet_hours"], assumed[:1]),
        _least_fleet(tables["fleet_days"], tuple(checks), assumed),
    ]


def _trip_checks(tree: xr.DataTree, listed: xr.Dataset) -> list[Check]:
    quality = tree["quality"].to_dataset()
    counted = int(quality.get("trips", quality["rows_kept"]).sum())
    pickup = listed["pickup"].to_numpy()
    times, local = timeline(listed, 0)
    grid = xr.Dataset({"local_time": ("time", local)}, {"time": times})
    return [
        Check(
            "the listed trips are those counted", len(pickup) == counted, f"{len(pickup):,} of {counted:,}"
        ),
        Check("they are in order of pickup", bool(np.all(pickup[1:] >= pickup[:-1]))),
        Check("their clock is that of the files", listed.attrs["timezone"] == quality.attrs["timezone"]),
        check_same("the hours follow each other on that clock", listed, grid),
    ]


def _tables_follow(tree: xr.DataTree, tables: Mapping[str, xr.Dataset]) -> list[Check]:
    return [
        check_same(f"{name} follows from the data", tree[name].to_dataset(), table)
        for name, table in tables.items()
    ]


def _verify_plan(
    tree: xr.DataTree, history: History, hours: xr.Dataset, assumed: tuple[str, ...]
) -> Certificate:
    asked: Mapping[str, Any] = tree.attrs["parameters"]
    level = asked["service_level"]
    holiday = tree["fleet_backtest"]["holiday"].to_numpy()
    plain = calendar_of(hours, hours_ahead(hours, asked["horizon"]))
    as_asked = len(holiday) == len(plain) and bool(asked["holidays"] or not holiday.any())
    dated = Check("the horizon and the holidays are those that were asked for", as_asked)
    if not as_asked:
        return Certificate("service level", "The plan does not belong to this run.", (dated,))

    calendar = Calendar(plain.local, HOUR, holiday)
    forecasts: list[Forecast] = [forecast(needed, calendar) for needed in hours["needed"].to_numpy().T]
    plans = [company_plan(found, level) for found in forecasts]
    tables = plan_tables(history, hours, tree["fleet_map"].to_dataset(), calendar, plans)
    checks = (dated, check_causality(forecasts[0], level), *_tables_follow(tree, tables))
    return certify(Backtest(hours, tables["fleet_backtest"]), level, checks, assumed)


def _travel_assumptions(fleet: FleetLog, listed: xr.Dataset) -> tuple[str, ...]:
    if listed["zone"].to_numpy().tolist() == [UNKNOWN]:
        assumed = ["The trips name no zones, so no empty driving is counted and the fleets are too small."]
    else:
        assumed = ["An empty vehicle needs the trips' median time between two zones, and none within a zone."]
    if fleet.step > 1:
        assumed.append(
            f"Trips' times are rounded to the nearest {fleet.step // 60} min, and travel times up."
        )
    if estimated := int(fleet.estimated.sum()):
        assumed.append(f"{estimated:,} trips with no believable duration take the usual one for their zones.")
    return tuple(assumed)


def _least_fleet(days: xr.Dataset, checks: tuple[Check, ...], assumed: tuple[str, ...]) -> Certificate:
    worst = days.isel(day=int(days["least_fleet"].to_numpy().argmax()))
    claim = (
        f"{int(worst['least_fleet']):,} vehicles could have served every logged day, and no fewer could have "
        f"served {worst['day'].to_numpy().astype('datetime64[D]')}. Each day's and hour's fleet is the least "
        "possible, and so is the empty driving with it."
    )
    declared = (
        *assumed,
        "A day's trips are known beforehand, and its vehicles are shared by all companies.",
        least_fleet.DECLARED[1],
    )
    return Certificate(least_fleet.KIND, claim, checks, declared, evidence=Evidence.PROVED)
