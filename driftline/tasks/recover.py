"""The tasks of `recover`, and the verification of its bound."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from driftline.engine.task import log, task
from driftline.errors import InputError
from driftline.ingest.clock import DAY
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import ReadOptions
from driftline.ingest.problems import ProblemFile, build_problem, load_matrix
from driftline.ingest.sources import Source
from driftline.methods import recovery
from driftline.methods.certificate import Certificate
from driftline.methods.recovery import Problem
from driftline.methods.recovery.contrast import checked_contrast, family_detectors
from driftline.methods.recovery.estimate import checked_observations
from driftline.methods.recovery.outliers import Detectors, detectors
from driftline.methods.recovery.readings import (
    LEAST_SLOTS,
    MAX_DAYS,
    MAX_SLOTS,
    Grouping,
    day_types,
    types_in_order,
)
from driftline.methods.recovery.stored import stored, stored_profiles
from driftline.storage.pieces import Concat, Piece
from driftline.tasks._naming import naming
from driftline.tasks._recover_checks import flagged_readings, problem_checks, series_checks, slot_names

MAX_OBSERVATIONS = 100_000
_UNINFORMATIVE = (
    "The bound is no better than having no data. Add readings, lower the noise or the nuisance, or choose a "
    "target that the readings reveal."
)


@task(stage="ingest")
def read_problem(
    name: str, stated: ProblemFile, files: Mapping[str, Source], options: ReadOptions, epsilon: float
) -> xr.Dataset:
    """Read the problem's matrices. `stated` has no observations, so that new ones reuse the design."""
    with naming(name):
        problem = build_problem(stated, _paths(files), options, epsilon)
        dataset = problem.to_dataset()
        if stated.contrast is not None:
            contrast = checked_contrast(problem, load_matrix(stated.contrast, _paths(files), options))
            dataset["given_contrast"] = (("reading", "column"), contrast)
    return dataset.assign_attrs(file=name)


@task(stage="ingest")
def read_observations(
    name: str,
    problem: Piece,
    value: str | list[list[float]],
    files: Mapping[str, Source],
    options: ReadOptions,
) -> xr.Dataset:
    stated = Problem.from_dataset(problem.load())
    rows = load_matrix(value, _paths(files), options)
    if rows.shape == (len(stated.sensing), 1):  # A single observation, written as a column.
        rows = rows.T
    refuse_above(f"the number of observations in {name}", len(rows), MAX_OBSERVATIONS, "split the file")
    with naming(name):
        return xr.Dataset({"observed": (("observation", "reading"), checked_observations(stated, rows))})


@task(stage="ingest")
def arrange_by_day(counts: Piece, period: tuple[date | None, date | None]) -> xr.Dataset:
    """The counts as `readings(day, slot)` in clock time. Several series are added up."""
    series = counts.load()
    name = series.attrs["file"]
    step = series.attrs["interval_seconds"]
    zone = series.attrs["timezone"]
    if DAY % step or not LEAST_SLOTS <= DAY // step <= MAX_SLOTS:
        raise InputError(
            f"{name} has a count every {step:,} seconds; a daily profile needs an interval "
            "from 5 minutes to 8 hours that divides the day"
        )
    times = pd.DatetimeIndex(series["time"].values)
    if zone:
        times = times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    total = series["count"].values.sum(axis=1)
    days = times.to_numpy().astype("datetime64[D]")
    skipped = dict(series.attrs["skipped"])
    known = np.isfinite(total)
    first = np.datetime64(period[0] or days[0], "D")
    last = np.datetime64(period[1] or days[-1], "D")
    for reason, dropped in (
        ("outside the chosen period", (days < first) | (days > last)),
        ("second count for a time that the clock showed twice", times.duplicated()),
    ):
        skipped[reason] = int((known & dropped).sum())
        known = known & ~dropped
    if not known.any():
        raise InputError(
            f"{name} runs from {days[0]} to {days[-1]} with no count in the period; change --start or --end"
        )
    dates, row = np.unique(days[known], return_inverse=True)
    refuse_above(
        f"the number of days in {name}", len(dates), 7 * MAX_DAYS, "choose fewer with --start and --end"
    )
    seconds = (times.to_numpy() - days)[known].astype("timedelta64[s]").astype(int)
    readings = np.full((len(dates), DAY // step), np.nan)
    readings[row, seconds // step] = total[known]
    return xr.Dataset(
        {"readings": (("day", "slot"), readings)},
        {
            "day": dates.astype("datetime64[s]"),
            "slot": slot_names(seconds[0] % step, step),
        },
        {
            **series.attrs,
            "period": [day and day.isoformat() for day in period],
            "series": [str(label) for label in series["series"].values],
            "skipped": {reason: count for reason, count in skipped.items() if count},
        },
    )


def _paths(files: Mapping[str, Source]) -> dict[str, Path]:
    return {reference: source.path for reference, source in files.items()}


@task(stage="design")
def design_detectors(problem: Piece, family: str, kappa: float | None, entries: range) -> xr.Dataset:
    """The independent subproblems of some nuisance entries, for a designed, identity or given contrast."""
    dataset = problem.load()
    stated = Problem.from_dataset(dataset)
    if family == "given":
        given = dataset["given_contrast"].values
        return detectors(stated, stated.threshold(given.shape[1]), entries, given).to_dataset()
    return family_detectors(stated, recovery.Settings(kappa=kappa), family, entries).to_dataset()


@task(stage="design")
def design_contrast(
    problem: Piece, settings: recovery.Settings, parts: Mapping[str, Sequence[Piece]]
) -> xr.Dataset:
    dataset = problem.load()
    stated = Problem.from_dataset(dataset)
    found = {
        family: Detectors.from_dataset(Concat("source", pieces).open()) for family, pieces in parts.items()
    }
    if "given_contrast" in dataset:
        design = recovery.assess(stated, dataset["given_contrast"].values, found.get("given"))
    else:
        design = recovery.design(stated, settings, found)
    log.info("%d contrast columns, risk bound %.4g", design.contrast.shape[1], design.risk)
    return design.to_dataset().assign_attrs(settings=asdict(settings))


@task(stage="solve")
def recover_signals(problem: Piece, design: Piece, observations: Piece, rows: range) -> xr.Dataset:
    observed = observations.open()["observed"][rows.start : rows.stop].values
    stated = Problem.from_dataset(problem.load())
    contrast = recovery.Design.from_dataset(design.load())
    return recovery.recover(stated, contrast, observed).to_dataset()


@task(stage="solve")
def recover_profiles(
    days: Piece,
    grouping: Grouping,
    noise: float | None,
    outliers: int | None,
    curvature: float | None,
    epsilon: float,
) -> xr.Dataset:
    """One profile for each type of day. The types share `epsilon` equally."""
    series = days.load()
    y = series["readings"].values
    weekday = series["day"].dt.dayofweek.values
    types = day_types(y, weekday, grouping)
    names = types_in_order(types, weekday)
    by_day = []
    by_type = []
    for name in names:
        try:
            found = recovery.daily_profile(y[types == name], noise, outliers, curvature, epsilon / len(names))
        except InputError as error:
            raise InputError(
                f"{series.attrs['file']}, {name}: {error}; see --days, --start and --end"
            ) from None
        log.info("%s: %d days, %d readings flagged", name, len(found.readings), found.flagged.sum())
        dataset = found.to_dataset().assign_coords(day=series["day"].values[types == name])
        by_type.append(dataset.drop_dims("day"))
        by_day.append(dataset.drop_vars(list(by_type[-1].variables)))
    result = xr.merge([xr.concat(by_day, "day").sortby("day"), xr.concat(by_type, "day_type")])
    result = result.assign_coords(day_type=np.array(names, dtype=object), slot=series["slot"].values)
    result["type_of_day"] = ("day", types)
    asked = {"days": grouping, "outliers": outliers, "curvature": curvature}
    return result.assign(flagged_readings(result).data_vars).assign_attrs(series.attrs, asked=asked)


def verify(tree: xr.DataTree) -> list[Certificate]:
    parameters = tree.attrs["parameters"]
    if "profile" not in tree:
        problem, design, found = stored(tree)
        certificate = recovery.verify(problem, design, found)
        if design.is_uninformative:
            certificate = replace(certificate, shortfall=f"{_UNINFORMATIVE} {certificate.shortfall}".strip())
        return [certificate.with_checks(*problem_checks(tree, problem, design, found))]
    series = tree["profile"].to_dataset().load()
    profiles = stored_profiles(series, parameters["noise_sd"])
    return [recovery.verify_profile(*profiles).with_checks(*series_checks(series, profiles, parameters))]
