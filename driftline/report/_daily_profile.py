"""The page of a series' daily profiles."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from driftline.methods._text import nearest, outward, percent, rounded_up
from driftline.methods.recovery import Profile
from driftline.methods.recovery.doubts import model_doubts, tested, uninformative
from driftline.methods.recovery.stored import stored_profiles
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 30
_MANY_FLAGGED = 0.05
_PLOTS_IN_A_ROW = 3
_MOST_DAYS_DRAWN = 60


def metrics(series: xr.Dataset) -> Metrics:
    width = (series["upper"] - series["lower"]).values
    proved = width[np.isfinite(width)]
    return {
        "days": series.sizes["day"],
        "day_types": series.sizes["day_type"],
        "readings": int(series["readings"].count()),
        "flagged": series.sizes["outlier"],
        "flagged_days": int(series["flagged"].any("slot").sum()),
        "median_band_width": float(np.median(proved)) if proved.size else None,
        "slots_without_band": width.size - proved.size,
        "epsilon": float(series["epsilon"].sum()),
    }


def page(series: xr.Dataset, noise_sd: float | None) -> Page:
    figures = metrics(series)
    source = series.attrs
    profiles = stored_profiles(series, noise_sd)
    confidence = percent(1 - float(series["epsilon"].sum()))
    useless = sum(int(uninformative(profile).sum()) for profile in profiles)
    kinds = {1: "one daily profile", 2: "two daily profiles"}.get(
        series.sizes["day_type"], "a profile for each day of the week"
    )
    answer = (
        f"The {figures['days']:,} days give {kinds}. {figures['flagged']:,} of {figures['readings']:,} "
        f"readings, on {figures['flagged_days']:,} days, do not fit and were left out."
    )
    headline = [("Days", f"{figures['days']:,}"), ("Readings flagged", f"{figures['flagged']:,}")]
    if isinstance(median := figures["median_band_width"], float):
        width = rounded_up(median, 3, ",")
        if model_doubts(profiles):
            answer = f"The band cannot be relied on: its model is refuted or untested. {answer}"
            confidence = "not established"
        elif useless > series["lower"].size / 2:
            answer = f"The band, typically {width} wide, is no better than having no data. {answer}"
        else:
            answer += (
                f" With probability {confidence} the true levels lie in the band, typically {width} wide."
            )
        headline += [("Band width", f"{width} {_per(series)}"), ("Confidence", confidence)]
    quality = [
        ("Rows read", source["rows_read"]),
        ("Series", ", ".join(source["series"][:10])),
        ("Clock", source["timezone"] or "as written"),
        ("Intervals of these days with no count", int(series["readings"].isnull().sum())),
        *((f"Left out: {reason}", count) for reason, count in source["skipped"].items()),
    ]
    caption = "The profile (line), its band (shaded), the days (grey) and the flagged readings (dots)."
    height = 0.9 + 2.1 * math.ceil(series.sizes["day_type"] / _PLOTS_IN_A_ROW)
    sections = [
        Section("Daily profile", [Plot(caption, partial(_draw_profiles, series), height), _types(series)]),
        Section("The band", [_band(series), _later_days(series, profiles)]),
        Section("Flagged readings", _flag_blocks(series)),
        Section("Input quality", [Table(source["file"], ("item", "value"), quality)]),
    ]
    return Page("Daily profile", answer, headline, sections, _warnings(series, useless))


def _warnings(series: xr.Dataset, useless: int) -> list[str]:
    """`useless` counts the times of day whose band is no better than having no data."""
    warnings = []
    if 0 < useless <= series["lower"].size / 2:
        warnings.append(
            f"At {useless} times of day the band is no better than having no data. Give more days."
        )
    added = len(series.attrs["series"])
    if added > 1:
        warnings.append(f"{added} series were added up. Choose columns with --count-columns.")
    if series.sizes["outlier"] > _MANY_FLAGGED * int(series["readings"].count()):
        warnings.append(
            f"Over {_MANY_FLAGGED:.0%} of the readings are flagged. The days may not be alike: try --days, "
            "--start or --end."
        )
    shown = _shown_profile(series)
    if outside := int(((shown < series["lower"]) | (shown > series["upper"])).sum()):
        warnings.append(f"The profile leaves the band at {outside} times of day. Allow it more --curvature.")
    return warnings


def _per(series: xr.Dataset) -> str:
    return f"per {series.attrs['interval_seconds'] / 60:g} min"


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _types(series: xr.Dataset) -> Table:
    rows = []
    for name in series["day_type"].values:
        own = series.sel(day_type=name, day=series["type_of_day"] == name)
        peak = int(own["profile"].values.argmax())
        noise = float(np.median(own["noise"]))
        typical = [nearest(own["profile"].values[peak], noise, 3), _short(noise)]
        counts = [int(own["flagged"].sum()), int(own["outliers"].max())]
        rows.append((name, own.sizes["day"], own["slot"].values[peak], *typical, *counts))
    columns = ("type", "days", "peak at", "peak", "typical noise", "flagged", "outliers allowed at one time")
    return Table(f"Types of day; counts are {_per(series)}", columns, rows)


def _shown_profile(series: xr.Dataset) -> xr.DataArray:
    """The profile, cut off at zero unless a reading is negative. Smoothing can dip below a run of zeros."""
    return series["profile"] if (series["readings"] < 0).any() else series["profile"].clip(min=0)


def _band(series: xr.Dataset) -> Table:
    """Each type's levels, at no more than `_LISTED` evenly spaced times of day."""
    listed = series.isel(slot=slice(None, None, math.ceil(series.sizes["slot"] / _LISTED)))
    rows = []
    for name, lower, upper in zip(*(listed[v].values.T for v in ("slot", "lower", "upper")), strict=True):
        ends = [outward(low, high, 3) for low, high in zip(lower, upper, strict=True)]
        rows.append([name, *("none" if low == "nan" else f"{low} to {high}" for low, high in ends)])
    caption = f"The true level {_per(series)}; the export has every time of day, and the profile"
    return Table(caption, ("time", *series["day_type"].values), rows)


def _later_days(series: xr.Dataset, profiles: list[Profile]) -> Table:
    rows = []
    for name, test in zip(series["day_type"].values, map(tested, profiles), strict=True):
        if test.slots:
            rows.append((name, f"{test.moved} of {test.slots}", f"{test.strayed:,} of {test.readings:,}"))
        else:
            rows.append((name, "too few days", "too few days"))
    columns = ("type", "times of day at which the level moved", "readings outside the range expected")
    return Table("The last third of the days, against a fit of the days before", columns, rows)


def _flag_blocks(series: xr.Dataset) -> list[Block]:
    if not series.sizes["outlier"]:
        return [Text("Every reading is within the noise of its profile.")]
    flags = pd.DataFrame(
        {name: series[f"outlier_{name}"].values for name in ("time", "reading", "expected", "noise")}
    )
    flags["off"] = (flags["reading"] - flags["expected"]) / flags["noise"]
    rows = []
    for day, own in flags.groupby(flags["time"].dt.date):
        worst = own.loc[own["off"].abs().idxmax()]
        clock = own["time"].dt.strftime("%H:%M")
        span = clock.iloc[0] if len(own) == 1 else f"{clock.iloc[0]} to {clock.iloc[-1]}"
        rows.append(
            (
                f"{day:%a %Y-%m-%d}",
                span,
                len(own),
                nearest(worst["reading"], worst["noise"], 6),
                nearest(worst["expected"], worst["noise"], 3),
                round(worst["off"], 1),
            )
        )
    rows = sorted(rows, key=lambda row: -abs(row[-1]))[:_LISTED]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        typical = series[["profile", "noise"]].sel(day_type=series["type_of_day"])
        off = (series["readings"] - typical["profile"]) / typical["noise"]
        low = off.min("slot").values
        high = off.max("slot").values
        axes.vlines(series["day"].values + np.timedelta64(12, "h"), low, high, color="0.7")
        axes.plot(flags["time"], flags["off"], "o", color="C1", markersize=3)
        axes.set(xlabel="date", ylabel="reading − profile (noise levels)")

    return [
        Plot("The range of each day about its profile, and the flagged readings.", draw, 2.8),
        Table(
            f"The {len(rows)} days furthest off, each with its worst reading; the export has them all",
            ("day", "times", "flagged", "reading", "expected", "off by (noise levels)"),
            rows,
        ),
    ]


def _draw_profiles(series: xr.Dataset, figure: "Figure") -> None:
    names = series["day_type"].values
    rows = math.ceil(len(names) / _PLOTS_IN_A_ROW)
    grid = figure.subplots(rows, min(len(names), _PLOTS_IN_A_ROW), sharey=True, squeeze=False).ravel()
    hours = np.array([int(text[:2]) + int(text[3:]) / 60 for text in series["slot"].values])
    clean = series["readings"].where(~series["flagged"])
    low = float(clean.min())
    high = float(clean.max())
    # A wild reading is drawn at the edge, so that it does not flatten the profile.
    room = max(high - low, float(series["noise"].max()))
    for axes, name in zip(grid, names, strict=False):
        own = series.sel(day_type=name, day=series["type_of_day"] == name)
        readings = np.clip(own["readings"].values, low - room, high + room)
        day, slot = np.nonzero(own["flagged"].values)
        axes.plot(hours, readings[:: 1 + len(readings) // _MOST_DAYS_DRAWN].T, color="0.8", linewidth=0.4)
        axes.fill_between(hours, own["lower"], own["upper"], color="C0", alpha=0.3, linewidth=0, zorder=3)
        axes.plot(hours, _shown_profile(own), color="C0", zorder=4)
        axes.plot(hours[slot], readings[day, slot], "o", color="C1", markersize=2.5, zorder=5)
        axes.set(title=name, xticks=range(0, 25, 6), xlim=(-0.5, 24))
    for axes in grid[len(names) :]:
        axes.remove()
    figure.supxlabel("time of day (hours)", fontsize="medium")
    figure.supylabel(f"count {_per(series)}", fontsize="medium")
