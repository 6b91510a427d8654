"""Skims and select-link tables of solved windows, for the tasks that store them and for their check."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from driftline.engine.cluster import threads
from driftline.errors import InputError
from driftline.methods.assignment import Flows, Problem, select_link, skim
from driftline.tasks._assignment_model import Model

_PAIR = ("user_class", "origin", "destination")


def skims(model: Model, times: np.ndarray, zones: np.ndarray) -> xr.Dataset:
    """The cost, time, length and toll of the cheapest route between every two zones.

    `times` are the link times by window and edge, and `zones` are positions of nodes.
    """
    roads = model.roads
    measures = {"length": model.values["length"], "toll": np.nan_to_num(model.values["toll"])}
    measures = {name: values for name, values in measures.items() if (values > 0).any()}
    # Classes that weigh tolls and lengths alike share their routes.
    fixed_costs, kind = np.unique(model.fixed_cost, axis=0, return_inverse=True)
    found = np.empty((2 + len(measures), len(times), kind.size, zones.size, zones.size))
    for window, time in enumerate(times):
        # The tolls come from the stored times, so that every machine breaks ties between routes alike.
        toll = roads.power * np.maximum(time - roads.free_flow_time, 0) if model.costs.system_optimum else 0.0
        for index, fixed_cost in enumerate(fixed_costs):
            sums = skim(roads, time + toll + fixed_cost, zones, [time, *measures.values()], threads=threads())
            found[:, window, kind == index] = sums[:, None]
    names = ("cost", "time", *measures)
    return xr.Dataset({name: (("window", *_PAIR), table) for name, table in zip(names, found, strict=True)})


def link_users(windows: Iterable[tuple[Problem, Flows]], edges: np.ndarray, zones: np.ndarray) -> xr.Dataset:
    """Who uses each of `edges`. `zones` are positions of nodes, in rising order."""
    trips = []
    vehicles = []
    for problem, flows in windows:
        if not np.isin([problem.origin, problem.destination], zones).all():
            raise InputError("the zones lack an origin or a destination")
        cell = (problem.user_class, *np.searchsorted(zones, [problem.origin, problem.destination]))
        users = [select_link(problem, flows, edge) for edge in edges]
        tables = np.zeros((edges.size, problem.classes, zones.size, zones.size))
        for table, own in zip(tables, users, strict=True):
            table[cell] = own.trips
        trips.append(tables)
        vehicles.append([own.vehicles for own in users])
    return xr.Dataset(
        {
            "trips": (("window", "selected", *_PAIR), np.array(trips)),
            "vehicles": (("window", "selected", "edge"), np.array(vehicles)),
        }
    )
