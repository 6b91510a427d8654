"""The tasks of `fleet-caps`, and the verification of its caps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from driftline.engine.task import log, task
from driftline.errors import InputError
from driftline.methods._fields import check_same
from driftline.methods.caps.certificates import verify as verify_caps
from driftline.methods.caps.planning import set_caps
from driftline.methods.caps.reviews import History, backtest, choose, estimate
from driftline.methods.caps.scoring import score
from driftline.methods.caps.settings import Candidate, Settings
from driftline.methods.certificate import Certificate, Check
from driftline.methods.forecast import Calendar
from driftline.storage.pieces import Concat, Piece
from driftline.tasks.forecasting import calendar_of, timeline
from driftline.tasks.series import by_company
from driftline.tasks.trips import verify as verify_trips

_GROUPS = ("counts", "model", "reviews", "caps", "backtest")


@task(stage="estimate")
def estimate_demand(counts: Piece, review_weeks: int = 4, holidays: Piece | None = None) -> xr.Dataset:
    """Forecast each interval from those before it, as `forecast(time, company)`, with its noise and drift.

    Args:
        counts: What `count_by_company` gave.
        review_weeks: Weeks between the estimates of noise and drift.
        holidays: A dataset whose coordinate `date` lists them.

    Returns:
        `forecast(time, company)` in counts an interval, for each interval of `counts` and the next one, and
        the estimates of noise and drift at each review.

    Example:
        >>> import pandas as pd
        >>> from driftline.tasks.series import count_by_company, read_counts
        >>> table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=28), "count": 100})
        >>> counts = count_by_company(read_counts(table), companies=1)
        >>> estimate_demand(counts)["forecast"].sel(time="2024-01-29").values.round(-1).tolist()
        [100.0]
    """
    table = counts.load()
    model = estimate(table["count"].to_numpy(), calendar_of(table, 1, holidays), review_weeks)
    names = table["company"].to_numpy()
    return model.assign_coords(time=timeline(table, 1)[0], company=names, other_company=names)


@task(stage="design")
def backtest_candidates(
    counts: Piece, model: Piece, settings: Settings, candidates: list[Candidate], since: int
) -> xr.Dataset:
    trials = backtest(counts.open()["count"].to_numpy(), model.load(), settings, candidates, since)
    log.info("backtested %s", ", ".join(candidate.label for candidate in candidates))
    return trials


@task(stage="design")
def choose_filters(counts: Piece, trials: list[Piece], earlier: Piece | None) -> xr.Dataset:
    names = counts.open()["company"].to_numpy()
    reviews = choose(Concat("candidate", trials).open().load())
    reviews = reviews.assign_coords(company=names, other_company=names)
    return xr.concat([earlier.load(), reviews], "review", join="exact") if earlier else reviews


@task(stage="solve")
def track_caps(
    counts: Piece, model: Piece, reviews: Piece, settings: Settings, earlier: Piece | None
) -> xr.Dataset:
    table = counts.load()
    fitted = model.load()
    before = earlier.load() if earlier else None
    interval = table.attrs["interval_seconds"]
    plan = set_caps(table["count"].to_numpy(), interval, fitted, reviews.load(), settings, before)
    plan.attrs["intervals_kept"] = 0 if before is None else before.sizes["time"] - 1
    return plan.assign_coords(time=fitted["time"].to_numpy(), company=table["company"].to_numpy())


@task(stage="solve")
def score_caps(counts: Piece, model: Piece, plan: Piece, settings: Settings) -> xr.Dataset:
    table = counts.load()
    times = timeline(table, 1)[0]
    shift = calendar_of(table, 1).clock_shift
    history = History(table["count"].to_numpy(), model.open()["forecast"].to_numpy())
    cost = settings.cost(table.sizes["company"])
    interval = table.attrs["interval_seconds"]
    scores = score(cost, history, plan.open()["cap"].to_numpy(), interval, shift)
    return scores.assign_coords(time=times[scores["row"].to_numpy()], company=table["company"].to_numpy())


def verify(tree: xr.DataTree) -> list[Certificate]:
    """The caps' certificates, and that of the trip files if the run read any."""
    groups = {name: tree[name].to_dataset().load() for name in _GROUPS}
    counts, model, reviews, caps, scores = groups.values()
    local = timeline(counts, 1)[1]
    holidays = local[model["holiday"].to_numpy()] if "holiday" in model else ()
    calendar = Calendar.of(local, counts.attrs["interval_seconds"], holidays)
    try:
        given = (*_check_parameters(groups, tree.attrs["parameters"]), _check_labels(groups))
        found = verify_caps(counts["count"].to_numpy(), calendar, model, reviews, caps, scores, given)
    except InputError as error:
        check = Check("the stored counts and settings are valid", False, str(error))
        found = [Certificate("error bound", "The stored problem is malformed.", (check,))]
    return [*found, *(verify_trips(tree) if "quality" in tree.children else [])]


def _check_parameters(groups: Mapping[str, xr.Dataset], parameters: Mapping[str, Any]) -> list[Check]:
    counts = groups["counts"]
    observed = counts["observed"].assign_attrs(counts.attrs)
    names, values, generated = by_company(observed, parameters["companies"], parameters["seed"])
    derived = xr.Dataset({"count": (("time", "company"), values)}, {"company": names})
    has_holidays = "holiday" in groups["model"] and groups["model"]["holiday"].any()
    as_asked = (
        groups["caps"].attrs["settings"] == Settings.from_options(parameters).to_json()
        and counts.attrs["seed"] == parameters["seed"]
        and counts.attrs["generated_split"] == generated
        and (parameters.get("holidays") or not has_holidays)
    )
    return [
        check_same("the companies' counts follow from those of the files", counts, derived),
        Check("the stored settings are the run's parameters", as_asked),
    ]


def _check_labels(groups: Mapping[str, xr.Dataset]) -> Check:
    counts = groups["counts"]
    times = timeline(counts, 1)[0]
    companies = counts["company"].to_numpy()
    candidates = Settings.from_json(groups["caps"].attrs["settings"]).candidates()
    common: dict[str, Any] = {
        "company": companies,
        "other_company": companies,
        "candidate": [candidate.label for candidate in candidates],
        "review": groups["model"]["review"].to_numpy(),
    }
    scored = times.take(groups["backtest"]["row"].to_numpy(), mode="clip")
    own_times = {"counts": times[:-1], "backtest": scored}
    wrong = [
        f"{name}/{label}"
        for name, group in groups.items()
        for label, right in {**common, "time": own_times.get(name, times)}.items()
        if label in group.coords and not np.array_equal(group[label].to_numpy(), right)
    ]
    return Check("the times, companies and candidates are labelled rightly", not wrong, ", ".join(wrong))
