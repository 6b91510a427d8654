"""Oddities in the calls or intervals that were read. `verify` counts them again from the stored rows."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

DROPPED = "repeated rows, dropped"
LEFT_OUT = "left out: "
"""Begins a finding that counts rows which were read and are not stored."""


def rows_left_out(counts: Mapping[str, int]) -> dict[str, int]:
    """Of the findings, those that count rows which were read and are not stored, by reason."""
    return {
        finding.removeprefix(LEFT_OUT): int(count)
        for finding, count in counts.items()
        if finding == DROPPED or finding.startswith(LEFT_OUT)
    }


def oddities(rows: xr.Dataset) -> dict[str, int]:
    """Each finding that applies to this kind of dataset, with its count, which may be zero."""
    days = np.unique(rows["time"].values.astype("datetime64[D]")).astype(int)
    found = _of_a_log(rows) if "call" in rows.dims else _of_a_report(rows)
    found["days without any row, treated as missing"] = np.ptp(days) + 1 - len(days)
    return {finding: int(count) for finding, count in found.items()}


def _of_a_log(calls: xr.Dataset) -> dict[str, int]:
    outcome, offered, wait, service = (calls[n].values for n in ("outcome", "offered", "wait", "service"))
    answered = outcome == "answered"
    abandoned = outcome == "abandoned"
    unnamed = answered & (calls["agent"].values == "")
    return {
        "neither answered nor abandoned (phantom), not used": np.sum(outcome == "other"),
        "hung up before the queue, not counted as offered": np.sum(abandoned & ~offered),
        "answered, with no agent named": unnamed.sum() if np.any(answered & ~unnamed) else 0,
        "answered, with a service time of zero": np.sum(answered & (service == 0)),
        "answered, with no service time": np.sum(answered & np.isnan(service)),
        "answered, with no wait recorded": np.sum(answered & np.isnan(wait)),
        "abandoned, with no wait recorded": np.sum(abandoned & np.isnan(wait)),
        "service time above two hours": np.sum(service > 7200),
    }


def _of_a_report(report: xr.Dataset) -> dict[str, int]:
    offered, answered, abandoned = (report[n].values for n in ("offered", "answered", "abandoned"))
    return {
        "intervals in which more calls ended than were offered": np.sum(answered + abandoned > offered),
        "offered calls neither answered nor abandoned": max(np.nansum(offered - answered - abandoned), 0),
        "intervals with answered calls and no service time": np.sum(
            (answered > 0) & np.isnan(report["service"].values)
        ),
    }
