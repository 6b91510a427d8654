"""The fewest vehicles that can serve given trips, and the least empty driving with so few.

A vehicle can serve one trip after another if it can drive from the first's destination to the second's
origin in time. The fewest vehicles are then a least cover of the trips by such chains: Vazifeh, Santi, Resta,
Strogatz and Ratti, "Addressing the minimum fleet problem in on-demand urban mobility" (2018),
doi:10.1038/s41586-018-0095-1. Here a vehicle costs more than all empty driving could, so that one least-cost
flow gives both answers, and its prices prove both.
"""

from dataclasses import dataclass

import numpy as np

from driftline.errors import InputError
from driftline.methods.fleet._network import Events, Flows, least_cost_flow
from driftline.methods.fleet.trips import Trips

FIRST = -1
"""In `Schedule.previous`, a trip with which a vehicle begins."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which vehicle serves which trip, with the prices that prove that no schedule is better.

    Attributes:
        previous: For each trip, the one that its vehicle served just before, or -1 if there is none.
        pickup_price: For each trip, the worth of a vehicle at its pickup, in units of travel time.
        dropoff_price: The same at its drop-off.

    Example:
        >>> trips = Trips(pickup=[0, 20], dropoff=[10, 30], origin=[0, 0], destination=[1, 1])
        >>> travel = np.array([[0, 8], [8, 0]])
        >>> schedule = solve(trips, travel)
        >>> schedule.vehicles, schedule.empty_time(trips, travel).tolist()
        (1, [0, 8])
    """

    previous: np.ndarray
    pickup_price: np.ndarray
    dropoff_price: np.ndarray

    @property
    def vehicles(self) -> int:
        """How many vehicles the schedule uses."""
        return int(np.sum(self.previous == FIRST))

    def empty_time(self, trips: Trips, travel: np.ndarray) -> np.ndarray:
        """For each trip, how long its vehicle drove empty to reach it."""
        return np.where(self.previous == FIRST, 0, travel[trips.destination[self.previous], trips.origin])


def vehicle_cost(trips: Trips) -> int:
    """More than any schedule's empty driving, since no drive can last longer than the span of the pickups."""
    return len(trips) * int(np.ptp(trips.pickup)) + 1 if len(trips) else 1


def solve(trips: Trips, travel: np.ndarray) -> Schedule:
    """Serve every trip on time with the fewest vehicles, and among those schedules drive empty the least.

    Vehicles may begin and end anywhere, and wait anywhere for any time.

    Args:
        trips: The trips to serve.
        travel: The whole time from each zone to each other, in the unit of the trips' times.

    Returns:
        The schedule, which `verify` can check.

    Example:
        >>> trips = Trips(pickup=[0, 5, 20], dropoff=[10, 15, 30], origin=[0, 0, 0], destination=[1, 1, 1])
        >>> solve(trips, np.array([[0, 8], [8, 0]])).previous.tolist()
        [-1, -1, 0]
    """
    return solve_checked(trips, checked_travel(trips, travel))


def solve_checked(trips: Trips, travel: np.ndarray) -> Schedule:
    """As `solve`, for travel times from `checked_travel`. Many parts of one log then need one check."""
    if not len(trips):
        return Schedule(*np.zeros((3, 0), np.int64))
    drops = Events(trips.destination, trips.dropoff)
    pickups = Events(trips.origin, trips.pickup)
    flows, price = least_cost_flow(drops, pickups, travel, vehicle_cost(trips))
    return Schedule(
        _chained(drops, pickups, flows), price[len(drops) + pickups.of_trip], price[drops.of_trip]
    )


def checked_travel(trips: Trips, travel: np.ndarray) -> np.ndarray:
    """The travel times as whole numbers, if they fit the trips."""
    travel = np.asarray(travel)
    zones = 1 + max(trips.origin.max(initial=-1), trips.destination.max(initial=-1))
    if travel.ndim != 2 or travel.shape[0] != travel.shape[1] or len(travel) < zones:
        raise InputError(f"the travel times have the shape {travel.shape}; give a square of {zones} zones")
    if not np.all((travel >= 0) & (travel % 1 == 0)):
        raise InputError("a travel time is negative or no whole number; round them, in the trips' unit")
    return travel.astype(np.int64)


def _chained(drops: Events, pickups: Events, flows: Flows) -> np.ndarray:
    """Each trip's previous one. In a zone, vehicles take the pickups in the order in which they arrive."""
    depot = len(drops) + len(pickups)
    tail, head, flow = flows
    is_waiting = (tail >= len(drops)) & (tail != depot)

    # One entry for each vehicle that leaves a drop-off or the depot. The depot's come last.
    source = np.repeat(tail[~is_waiting], flow[~is_waiting])
    target = np.repeat(head[~is_waiting], flow[~is_waiting])
    by_source = np.argsort(source, kind="stable")
    last_trip = np.full(len(source), FIRST)
    last_trip[by_source[: len(drops.of_trip)]] = np.argsort(drops.of_trip, kind="stable")

    # As many vehicles reach a zone as it has pickups, so the two orders match zone by zone.
    arriving = np.flatnonzero(target != depot)
    arriving = arriving[np.argsort(target[arriving], kind="stable")]
    previous = np.empty(len(pickups.of_trip), np.int64)
    previous[np.argsort(pickups.of_trip, kind="stable")] = last_trip[arriving]
    return previous
