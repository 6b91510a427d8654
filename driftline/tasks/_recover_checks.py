"""Check that a stored recovery follows from the run's options, and that its labels and lists are right."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from driftline.ingest.clock import DAY
from driftline.methods._fields import check_same
from driftline.methods.certificate import Check
from driftline.methods.recovery import Design, Problem, Profile, Recovery, Sparse
from driftline.methods.recovery.certificate import contradicted
from driftline.methods.recovery.profile import allowed_outliers, least_curvature
from driftline.methods.recovery.readings import day_types, types_in_order


def slot_names(first: int, step: int) -> np.ndarray:
    """The times of day from `first`, `step` apart; both are in seconds."""
    return np.array([f"{s // 3600:02}:{s // 60 % 60:02}" for s in range(first, DAY, step)], dtype=object)


def _minutes(name: str) -> int:
    return int(name[:2]) * 60 + int(name[3:])


def flagged_readings(profiles: xr.Dataset) -> xr.Dataset:
    """One row for each flagged reading, beside what was expected."""
    day, slot = np.nonzero(profiles["flagged"].values)
    minutes = list(map(_minutes, profiles["slot"].values))
    own = profiles[["profile", "noise"]].sel(day_type=profiles["type_of_day"].values)
    columns = {
        "outlier_time": profiles["day"].values[day] + np.array(minutes, "timedelta64[m]")[slot],
        "outlier_reading": profiles["readings"].values[day, slot],
        "outlier_expected": own["profile"].values[day, slot],
        "outlier_noise": own["noise"].values[day, slot],
    }
    return xr.Dataset({name: ("outlier", values) for name, values in columns.items()})


def _check_epsilon(epsilon: float, parameters: Mapping[str, Any]) -> Check:
    return Check.agrees("epsilon is the one asked for", epsilon, parameters["epsilon"], 1e-9)


def problem_checks(
    tree: xr.DataTree, problem: Problem, design: Design, found: Recovery | None
) -> list[Check]:
    parameters = tree.attrs["parameters"]
    settings = tree["design"].attrs.get("settings", parameters)  # The first release did not record them.
    checks = [
        _check_epsilon(problem.epsilon, parameters),
        Check(
            "the design is the one asked for",
            all(settings[name] == parameters[name] for name in ("estimate", "kappa", "seed"))
            and _has_its_families(tree["problem"].to_dataset(), problem, design, parameters["estimate"]),
        ),
        Check(
            "observations that were given are recovered", found is not None or not parameters["observations"]
        ),
    ]
    if found is not None and found.flagged is not None:
        unused = (np.asarray(found.nuisance) == 0) & ~contradicted(problem, design, found)[:, None]
        checks.append(
            Check("only entries of the estimated nuisance are flagged", not found.flagged[unused].any())
        )
    return checks


def _has_its_families(stated: xr.Dataset, problem: Problem, design: Design, estimate: str) -> bool:
    """Whether the contrast's columns are of the families that --estimate names, and none is missing."""
    if "given_contrast" in stated:
        return set(design.family) == {"given"} and np.array_equal(design.contrast, stated["given_contrast"])
    if not isinstance(problem.nuisance, Sparse):
        return set(design.family) == {"G"}
    readings, sources = problem.nuisance_matrix.shape
    alone = design.contrast[:, design.family == "I"]
    return (
        set(design.family) <= set(estimate)
        and (design.family == "H").sum() == (sources if "H" in estimate else 0)
        and np.array_equal(alone, np.eye(readings, readings if "I" in estimate else 0))
    )


def series_checks(
    series: xr.Dataset, profiles: Sequence[Profile], parameters: Mapping[str, Any]
) -> list[Check]:
    names = list(series["slot"].values)
    step = int(series.attrs["interval_seconds"])
    # A name does not show the seconds at which its slot starts.
    possible = (list(slot_names(60 * _minutes(names[0]) + second, step)) for second in range(60))
    return [
        _check_epsilon(float(series["epsilon"].sum()), parameters),
        check_same("the list of outliers holds the flagged readings", series, flagged_readings(series)),
        Check(
            "the times of day follow each other at the interval",
            len(names) * step == DAY and names in possible,
        ),
        Check("the days are in order, within the period asked for", _in_period(series, parameters)),
        Check(
            "each day has the type that its weekday and --days give",
            _has_its_types(series, parameters["days"]),
        ),
        Check(
            "the noise, the outliers allowed and the curvature are those asked for",
            all(_is_as_asked(profile, parameters) for profile in profiles)
            and all(value == parameters[name] for name, value in series.attrs.get("asked", {}).items()),
        ),
    ]


def _in_period(series: xr.Dataset, parameters: Mapping[str, Any]) -> bool:
    days = series["day"].values
    period = [parameters["start"], parameters["end"]]
    first = np.datetime64(period[0]) if period[0] else days[0]
    last = np.datetime64(period[1]) if period[1] else days[-1]
    return bool(
        series.attrs.get("period", period) == period
        and (days == days.astype("datetime64[D]")).all()
        and (days[1:] > days[:-1]).all()
        and first <= days[0] <= days[-1] <= last
    )


def _has_its_types(series: xr.Dataset, grouping: Any) -> bool:
    """Whether the days are grouped as --days asks.

    The first release chose its automatic grouping by another estimate of the noise. That choice cannot be
    repeated, so in its runs any grouping passes.
    """
    y = series["readings"].values
    weekday = series["day"].dt.dayofweek.values
    types = series["type_of_day"].values
    groupings: list[Any] = [grouping]
    if grouping == "auto" and "noise_bound" not in series:
        groupings = ["together", "weekend", "weekday"]
    if list(series["day_type"].values) != types_in_order(types, weekday):
        return False
    return any(np.array_equal(types, day_types(y, weekday, each)) for each in groupings)


def _is_as_asked(profile: Profile, parameters: Mapping[str, Any]) -> bool:
    noise = parameters["noise_sd"]
    used = np.isfinite(profile.readings) & ~profile.flagged
    if not used.any():
        return False
    curvature = parameters["curvature"] or least_curvature(profile.readings, used, profile.noise)
    return bool(
        (np.isnan(profile.stated_noise) if noise is None else (profile.noise == noise).all())
        and np.array_equal(
            profile.outliers, allowed_outliers(profile.readings, profile.flagged, parameters["outliers"])
        )
        and np.isclose(profile.curvature, curvature, rtol=1e-6, atol=0)
    )
