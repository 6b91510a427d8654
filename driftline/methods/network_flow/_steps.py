"""The constants of the step rule, which the CPU and CUDA kernels share.

A pair's *spending* is its traffic times its marginal utility; for the log utility that is its weight.
Spending over a price is a flow, so every constant here is a pure number.
"""

from typing import NamedTuple

from driftline.methods._graph import sweeps

RELAXATION = 1.9
DUAL_STEP = 0.495
"""Each dual step times the sum of the primal steps at its node. Below 1/2, fixed steps converge."""


class Rule(NamedTuple):
    """The constants of the primal steps that differ from one stage of a solve to another."""

    floor: float
    """An empty edge on a cheapest route steps as if it carried this share of a typical pair's spending..."""
    near: float
    """...and half as much if it lengthens the route by this share."""
    level: float
    """The share of a column's mean price that is added to a node's, so that free routes get finite steps."""
    damping: float
    """A factor on every primal step."""
    balance: float
    """A refresh multiplies a column's gain by (balance * routing error / demand error) ** BALANCE_RATE."""
    detour: float
    """An edge is a detour for a column if it adds more than this share of its toll to the cheapest route."""
    pull: float
    """How far a refresh moves each node's price to the cost of its cheapest route."""
    stride: int
    """Iterations between looks at the gap."""


USUAL = Rule(floor=0.3, near=0.02, level=0.12, damping=1.0, balance=4.0, detour=1.0, pull=0.55, stride=20)
FILLING = Rule(floor=0.4, near=0.2, level=0.05, damping=0.28, balance=3.3, detour=0.5, pull=0.55, stride=14)
"""While a flow that started at zero is far from optimal. The prices are poor then, and whatever large steps
put on the wrong edges takes long to drain."""
FILLING_UNEVENLY = FILLING._replace(detour=1.0)
"""The same if the capacities differ widely. The first prices then say less of where the flow will go."""
FILLED = Rule(floor=0.2, near=0.05, level=0.035, damping=1.0, balance=3.0, detour=0.5, pull=0.55, stride=30)
"""From then on."""
WARM = Rule(floor=1.2, near=0.05, level=0.3, damping=1.0, balance=1.0, detour=1.0, pull=0.25, stride=10)
"""After a warm start, when the routes that the new demand needs are still empty."""
SMALL_WINDOW = WARM._replace(near=0.1, stride=25)
"""The same on a network so small that a look at the gap costs more than a hundred iterations."""

FLOOR_LIMIT = 0.1
"""An empty edge never steps as if it carried more than this share of its capacity."""
LEAST_SPENDING = 1e-3
"""Added to each column's spending, as a share of the mean, so that a starved column can grow."""

GAIN_RANGE = (0.12, 10.0)
BALANCE_RATE = 0.2
DEMAND_ERROR = 0.13
"""Missing a pair's demand costs to second order; this share of the miss is counted to first order."""

OFFER = 0.7
"""A pair is offered its net outflow, held within this factor of what it asks for at its price."""
PROJECTION_STEPS = 50
"""A limit on Newton steps that end by themselves, nearly always after one or two."""
NEWTON_STEPS = 4
"""For the dual update with alpha other than 1."""
NEARLY_LOG = 0.015
"""With alpha this close to 1, the estimate of the gap takes the utility from its series."""
TINY = 1e-30
FAR = sweeps.FAR

SURPLUS, UTILITY, SPENDING, TRAFFIC, ROUTING, DEMAND, REPAIR, SUMS = range(8)
"""Rows of the sums that `measure` gives for each column, with D the route costs. SUMS is their number.

SURPLUS   max over t of w u(t) - D t, the column's part of the bound
UTILITY   of the traffic that would be offered, less the cost at D of what the flow does not carry
SPENDING  and TRAFFIC, of what is asked for at the larger of D and Y
ROUTING   what the flow pays above its cheapest routes
DEMAND    the value of the mismatch between the flow and what is asked for
REPAIR    the value of the mismatch between the flow and what would be offered
"""
GAIN, PRICE_LEVEL, MEAN_SPENDING, GAIN_CHANGE, FLOOR, NEAR, DETOUR, PULL, COLUMN_FACTS = range(9)
"""Rows of what `refresh` is told about each column, and their number."""


def relaxations(count: int, fresh: bool) -> list[tuple[float, float]]:
    """For each of `count` iterations: its relaxation, and how far it extrapolates the net outflow.

    The last is not relaxed, so it leaves F and Y >= 0. The first of a `fresh` solve has no earlier
    outflow to extrapolate from.
    """
    steps = [(rho, 2 / rho - 1) for rho in [RELAXATION] * (count - 1) + [1.0]]
    if fresh:
        steps[0] = (steps[0][0], 0.0)
    return steps
