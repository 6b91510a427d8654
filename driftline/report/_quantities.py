"""Counts, lengths of time and local times, as several pages write them."""

import numpy as np
import pandas as pd

_UNITS = ((86_400, "day"), (3600, "hour"), (60, "minute"))


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    """In the largest unit that fits, such as "15 minutes" or "1.5 days"."""
    size, unit = next((pair for pair in _UNITS if seconds >= pair[0]), (1, "second"))
    count = amount(seconds / size)
    return f"{count} {unit}{'' if count == '1' else 's'}"


def span_name(seconds: float) -> str:
    """A duration that follows "the", as in "the hour" and "the 15 minutes"."""
    return duration(seconds).removeprefix("1 ")


def local_times(stored: np.ndarray, zone: str) -> pd.DatetimeIndex:
    """Stored times are in UTC if there is a zone, and otherwise as the files wrote them."""
    times = pd.DatetimeIndex(stored)
    return times.tz_localize("UTC").tz_convert(zone).tz_localize(None) if zone else times
