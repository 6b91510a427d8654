"""The schedules of a log's days and hours, their proof, and the tables that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from driftline.methods.certificate import Check
from driftline.methods.fleet.certificate import schedule_checks
from driftline.methods.fleet.log import DAY, HOUR, FleetLog, Hour
from driftline.methods.fleet.schedule import FIRST, Schedule, checked_travel, solve_checked

_PARTS = ("previous", "pickup_price", "dropoff_price")
SATURDAY = 5


def solve_days(log: FleetLog, days: range) -> xr.Dataset:
    """The schedules of these days, and of each company in each of their hours, laid end to end."""
    periods: dict[str, Sequence[np.ndarray | slice]] = {
        "day": [log.days[day] for day in days],
        "hour": [hour.rows for hour in log.hours_of(days)],
    }
    travel = checked_travel(log.stepped, log.travel_steps)
    variables = {}
    for kind, rows in periods.items():
        schedules = [solve_checked(log.stepped.take(some), travel) for some in rows]
        for part in _PARTS:
            laid = [np.zeros(0, np.int64), *(getattr(schedule, part) for schedule in schedules)]
            variables[f"{kind}_{part}"] = (f"{kind}_trip", np.concatenate(laid))
    return xr.Dataset(variables)


def joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The results of `solve_days` for consecutive days, as one."""
    return xr.Dataset(
        {
            name: (array.dims, np.concatenate([part[name] for part in parts]))
            for name, array in parts[0].items()
        }
    )


class History:
    """A log with the stored schedules of all its days and hours."""

    def __init__(self, log: FleetLog, witness: xr.Dataset) -> None:
        self.log = log
        self.hours: list[Hour] = list(log.hours_of(range(len(log.days))))
        self.day_schedules = _cut(witness, "day", [day.stop - day.start for day in log.days])
        self.hour_schedules = _cut(witness, "hour", [len(hour.rows) for hour in self.hours])

    def checks(self) -> list[Check]:
        """Each check of a schedule, which passes only if it does in every day and hour."""
        found: dict[str, Check] = {}
        for name, rows, schedule in self._periods():
            for check in schedule_checks(self.log.stepped.take(rows), self.log.travel_steps, schedule):
                if check.name not in found or found[check.name].passed:
                    found[check.name] = check if check.passed else replace(check, detail=f"first in {name}")
        return list(found.values())

    def _periods(self) -> Iterator[tuple[str, np.ndarray | slice, Schedule]]:
        for date, rows, schedule in zip(self._dates(), self.log.days, self.day_schedules, strict=True):
            yield f"the day {date.astype('datetime64[D]')}", rows, schedule
        for hour, schedule in zip(self.hours, self.hour_schedules, strict=True):
            yield f"the hour from {_times(self.log.local[hour.number])}", hour.rows, schedule

    def _dates(self) -> np.ndarray:
        return _times((self.log.local[0] // DAY + np.arange(len(self.log.days))) * DAY)

    def by_day(self) -> xr.Dataset:
        """The group "fleet_days". Days without a trip are left out."""
        rows = []
        for date, day, schedule in zip(self._dates(), self.log.days, self.day_schedules, strict=True):
            if trips := self.log.trips.take(day):
                rows.append(
                    {
                        "day": date,
                        "trips": len(trips),
                        "least_fleet": schedule.vehicles,
                        "most_carrying": _most_at_once(trips.pickup, trips.dropoff),
                        "carrying_hours": np.sum(trips.dropoff - trips.pickup) / HOUR,
                        "empty_hours": schedule.empty_time(trips, self.log.travel).sum() / HOUR,
                    }
                )
        return pd.DataFrame(rows).set_index("day").to_xarray()

    def by_hour(self, companies: np.ndarray) -> xr.Dataset:
        """The group "fleet_hours": the vehicles needed and the most that carried passengers at once."""
        log = self.log
        needed = np.where(log.logged[:, None], np.zeros(len(companies)), np.nan)
        carrying = needed.copy()
        for hour, schedule in zip(self.hours, self.hour_schedules, strict=True):
            needed[hour.number, hour.company] = schedule.vehicles
            # Every one of these trips reaches into the hour, so the most at once falls within it.
            at_once = _most_at_once(log.trips.pickup[hour.rows], log.trips.dropoff[hour.rows])
            carrying[hour.number, hour.company] = at_once
        cells = ("time", "company")
        return xr.Dataset(
            {
                "needed": (cells, needed),
                "carrying": (cells, carrying),
                "local_time": ("time", _times(log.local)),
            },
            {"time": _times(log.hours), "company": companies},
        )

    def first_pickups(self, companies: int) -> np.ndarray:
        """How often a vehicle's first trip of an hour began in each zone, by `kind_of_hour` and company."""
        counts = np.zeros((2 * 24, companies, len(self.log.travel)))
        kinds = kind_of_hour(self.log.local)
        for hour, schedule in zip(self.hours, self.hour_schedules, strict=True):
            first = hour.rows[schedule.previous == FIRST]
            np.add.at(counts[kinds[hour.number], hour.company], self.log.trips.origin[first], 1)
        return counts

    def moves(self, zones: np.ndarray) -> xr.Dataset:
        """The group "fleet_moves": the days' empty drives, by the hour in which they must start."""
        log = self.log
        previous = [
            np.where(schedule.previous == FIRST, FIRST, schedule.previous + day.start)
            for day, schedule in zip(log.days, self.day_schedules, strict=True)
        ]
        before = np.concatenate(previous)
        moved = (before != FIRST) & (log.trips.destination[before] != log.trips.origin)
        start = log.trips.destination[before[moved]]
        end = log.trips.origin[moved]
        hour = log.hour_at(log.trips.pickup[moved] - log.travel[start, end])
        shape = (len(log.hours), len(zones), len(zones))
        kinds, vehicles = np.unique(np.ravel_multi_index((hour, start, end), shape), return_counts=True)
        hour, start, end = np.unravel_index(kinds, shape)
        columns = {
            "local_hour": _times(log.local[hour]),
            "from_zone": zones[start],
            "to_zone": zones[end],
            "vehicles": vehicles,
            "minutes": (log.travel[start, end] / 60).round(1),
        }
        return xr.Dataset({name: ("move", values) for name, values in columns.items()})

    def surplus(self) -> np.ndarray:
        """Drop-offs less pickups on a mean day, by hour of the day and zone."""
        log = self.log
        clock = log.local % DAY // HOUR
        net = np.zeros((24, len(log.travel)))
        np.add.at(net, (clock[log.hour_at(log.trips.dropoff)], log.trips.destination), 1)
        np.add.at(net, (clock[log.hour_of_trip], log.trips.origin), -1)
        return net / np.maximum(np.bincount(clock[log.logged], minlength=24), 1)[:, None]


def kind_of_hour(local: np.ndarray) -> np.ndarray:
    """The hour of the day, plus 24 on Saturdays and Sundays."""
    weekday = (local // DAY + 3) % 7  # The first day of 1970 was a Thursday.
    return local % DAY // HOUR + 24 * (weekday >= SATURDAY)


def _cut(witness: xr.Dataset, kind: str, sizes: Sequence[int]) -> list[Schedule]:
    """The schedules that lie end to end. The last takes what is left, so a wrong length fails its check."""
    cuts = np.cumsum(sizes)[:-1]
    parts = [np.split(witness[f"{kind}_{part}"].to_numpy(), cuts) for part in _PARTS]
    return [Schedule(*arrays) for arrays in zip(*parts, strict=True)][: len(sizes)]


def _most_at_once(starts: np.ndarray, ends: np.ndarray) -> int:
    """`starts` are in order."""
    ended = np.searchsorted(np.sort(ends), starts, side="right")
    return int(np.max(np.arange(1, len(starts) + 1) - ended))


def _times(seconds: np.ndarray) -> np.ndarray:
    return seconds.astype("datetime64[s]")
