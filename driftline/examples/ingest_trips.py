"""Generated trip records."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

COMPANIES = ("Amber", "Birch", "Cobalt")
COMMUTING_SHARE = 0.4
_WEEKDAY_LEVEL = np.array([0.9, 0.95, 1.0, 1.05, 1.2, 1.1, 0.8])


def generate_trips(
    days: int = 28,
    zones: int = 12,
    trips_per_day: float = 2000,
    *,
    start: str = "2024-04-01",
    seed: int = 0,
    bad_rows: int = 6,
    places: np.ndarray | None = None,
) -> pd.DataFrame:
    """Trips with daily and weekly patterns and a drifting level, in order of pickup.

    Columns: pickup_datetime, dropoff_datetime (zone-free), pickup_zone, dropoff_zone (1 to `zones`, laid
    out row by row on a square grid, near ones more often paired), company and fare. The `bad_rows` added
    at the end have in turn a stray date, a drop-off before the pickup, and a negative fare. With
    `places`, the zones lie at those points, and people travel to the first ones before noon and back after.
    """
    rng = np.random.default_rng(seed)
    hours = np.arange(days * 288) / 12
    midnight = np.datetime64(start, "s")
    rate = _pattern(hours, pd.Timestamp(start).day_of_week) * _drift(hours, rng)
    counts = rng.poisson(rate * trips_per_day * days / rate.sum())
    seconds = np.sort(np.repeat(np.arange(len(hours)) * 300, counts) + rng.integers(0, 300, counts.sum()))

    side = int(np.ceil(np.sqrt(zones)))
    row, column = np.divmod(np.arange(zones), side)
    distance = np.hypot(row[:, None] - row, column[:, None] - column)
    if places is not None:
        distance = np.linalg.norm(places[:, None] - places, axis=2)
        distance *= side / distance.max()
    size = rng.lognormal(0, 0.7, zones)
    weight = np.outer(size, size) * np.exp(-2.5 * distance / side)
    origin, destination = np.divmod(
        rng.choice(zones**2, len(seconds), p=(weight / weight.sum()).ravel()), zones
    )
    if places is not None:
        against_the_tide = (origin < destination) == (seconds % 86_400 < 43_200)
        turned = against_the_tide & (rng.random(len(seconds)) < COMMUTING_SHARE)
        origin, destination = np.where(turned, [destination, origin], [origin, destination])
    minutes = (4 + 25 * distance[origin, destination] / side) * rng.lognormal(0, 0.25, len(seconds))
    # The second company gains on the first as time goes by.
    share = rng.random(len(seconds))
    company = (share > 0.55 - 0.1 * seconds / (days * 86_400)).astype(int) + (share > 0.85)

    trips = pd.DataFrame(
        {
            "pickup_datetime": midnight + seconds,
            "dropoff_datetime": midnight + seconds + (60 * minutes).astype(int),
            "pickup_zone": origin + 1,
            "dropoff_zone": destination + 1,
            "company": pd.Categorical.from_codes(company, COMPANIES),
            "fare": (3 + 0.9 * minutes).round(2),
        }
    )
    bad = trips.sample(min(bad_rows, len(trips)), random_state=rng).reset_index(drop=True)
    bad.loc[0::3, ["pickup_datetime", "dropoff_datetime"]] -= np.timedelta64(15 * 365, "D")
    bad.loc[1::3, "dropoff_datetime"] = bad["pickup_datetime"] - np.timedelta64(2, "h")
    bad.loc[2::3, "fare"] *= -1
    return pd.concat([trips, bad], ignore_index=True)


def _pattern(hours: np.ndarray, first_weekday: int) -> np.ndarray:
    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hours - at + 12) % 24 - 12) / width) ** 2)

    weekday = (hours // 24 + first_weekday).astype(int) % 7
    commute = np.where(weekday < 5, 0.9, 0.1) * peak(8.5, 1.3)
    return _WEEKDAY_LEVEL[weekday] * (0.15 + commute + 0.6 * peak(13, 3) + 1.1 * peak(19, 2.6))


def _drift(hours: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Slow growth, and swings of about a tenth that last some hours, as weather brings."""
    memory = np.exp(-np.arange(600) / 100)
    swings = np.convolve(rng.normal(size=len(hours) + 599), memory / np.linalg.norm(memory), "valid")
    return np.exp(0.004 * hours / 24 + 0.1 * swings)


def example(folder: Path) -> dict[str, Any]:
    path = folder / "generated_trips.csv"
    # A forecast from fewer weeks has seen few of its own errors, so its intervals are wide.
    generate_trips(days=42, trips_per_day=1500).to_csv(path, index=False)
    return {"trips": [str(path)]}
