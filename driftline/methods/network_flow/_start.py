"""Where the iteration begins: a first flow and first prices, from nothing or from an earlier solve."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from driftline.errors import InputError
from driftline.methods._graph.arrays import Floats
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import _steps
from driftline.methods.network_flow._layout import Layout, aligned_zeros
from driftline.methods.network_flow._repair import Given, Routing
from driftline.methods.network_flow.result import DEFAULT_GAP, State

FIRST_PRICE = 0.65
"""First prices fall with this power of capacity..."""
FIRST_PRICE_AT_ZERO = 0.4
"""...or with this one if the flow starts at zero."""
THIN = 8
"""Below this many edges a node, rounds of cheapest routes cost less than the iterations they save."""
UNEVEN = 1.0
"""Capacities differ widely if their logarithms have a larger standard deviation."""
ROUNDS = 12
RESPONSE = 0.67
"""Each round multiplies a price by this power of its edge's load over capacity, times alpha..."""
MOST_ALPHA = 1.5
"""...with alpha taken as at most this..."""
LOAD_RANGE = (0.3, 5.0)
"""...and the load over capacity held within these limits."""
SIMILAR = 0.25
"""An earlier state helps if at most this share of the weight has moved to other pairs."""
WORTH_SENDING = 2_000
"""With fewer flow variables, sending the new demand takes longer than the iterations that it saves."""
FLOOR_SHARE = 0.01
"""The share of the gap that is spent on keeping prices off zero."""


class Start(NamedTuple):
    """A first iterate. With no `F` the flow starts at zero."""

    F: Floats | None
    price: Floats
    gain: Floats
    rule: _steps.Rule
    iterations: int = 0
    """Those that another method spent on this solve."""


def floor_budget(target: float, scale: float) -> float:
    """What `Layout.positive` may add to the bound, when the gap is a share of `scale`."""
    return FLOOR_SHARE * min(target, DEFAULT_GAP) * scale


def first_prices(layout: Layout, power: float = FIRST_PRICE) -> Floats:
    price = layout.graph.capacity**-power
    return price * (layout.total_weight / layout.worth(price))


def state_of(
    layout: Layout, F: Floats, price: Floats, gain: Floats, iterations: int, routes: Mapping[str, Any]
) -> State:
    return State(
        flow=F,
        price=price / layout.total_weight,
        weight=(layout.pairs.weight / layout.total_weight).astype(np.float32),
        gain=gain,
        columns=layout.columns,
        fingerprint=layout.numbering.fingerprint,
        iterations=iterations,
        routes=routes,
    )


def if_helpful(layout: Layout, state: State | None) -> State | None:
    """The state, unless its demand is so unlike this one that a cold start does better."""
    if state is None:
        return None
    _check(layout, state)
    ours, theirs = _shared_columns(layout, state)
    share = layout.pairs.weight[ours] / layout.total_weight
    return state if are_alike(share, state.weight[theirs]) else None


def are_alike(share: Floats, earlier: Floats) -> Any:
    """Whether little weight has moved between two tables of the pairs' shares. A first axis may hold many."""
    return np.minimum(share, earlier).sum(axis=(-2, -1)) >= 1 - SIMILAR


def begin(layout: Layout, team: Team, state: State | None) -> Start:
    """The start of the primal-dual iteration, from a state that `if_helpful` has passed or from nothing."""
    if state is not None:
        return _warm(layout, team, state)
    if layout.graph.tail.size < THIN * layout.graph.transit.size:
        return _averaged_routes(layout, team, first_prices(layout))
    price = first_prices(layout, FIRST_PRICE_AT_ZERO)
    if layout.pairs.alpha != 1:
        price, _ = _balanced(layout, Routing(layout, team, price))
    uneven = np.log(layout.graph.capacity).std() > UNEVEN
    return Start(None, price, np.ones(layout.width), _steps.FILLING_UNEVENLY if uneven else _steps.FILLING)


def _check(layout: Layout, state: State) -> None:
    edges = layout.graph.tail.size
    nodes = layout.graph.transit.size
    columns = state.columns.size
    fits = (
        state.price.shape == (edges,)
        and state.weight.shape == (columns, nodes)
        and state.gain.ndim == state.columns.ndim == 1
        and state.flow.shape == (edges, state.gain.size)
        and state.gain.size >= columns
    )
    if not fits:
        raise InputError(
            f"the starting state is not from a network of {nodes} nodes and {edges} edges; solve without it"
        )
    if state.fingerprint != layout.numbering.fingerprint:
        raise InputError("the starting state is from a network with other links; solve without it")


def _shared_columns(layout: Layout, state: State) -> tuple[Any, Any]:
    """The columns that both have, as indices into the layout's and into the state's."""
    if np.array_equal(layout.columns, state.columns):
        every = slice(state.columns.size)  # A slice copies rows whole, where indices would pick entries.
        return every, every
    _, ours, theirs = np.intersect1d(layout.columns, state.columns, True, return_indices=True)
    return ours, theirs


def _balanced(layout: Layout, routing: Routing) -> tuple[Floats, float]:
    """The multiple of the prices at which demand pays for all capacity, and the factor on that demand."""
    if layout.pairs.cap.size:
        return routing.price, 1.0
    ratio = routing.paid / layout.worth(routing.price)
    return routing.price * ratio**layout.pairs.alpha, 1 / ratio


def _averaged_routes(layout: Layout, team: Team, price: Floats) -> Start:
    """Send all demand along cheapest routes, raise the price of what overflows, and average the rounds."""
    capacity = layout.graph.capacity
    power = RESPONSE * min(layout.pairs.alpha, MOST_ALPHA)
    F = aligned_zeros((price.size, layout.width))
    loads = np.zeros(price.size)
    weights = 0
    for weight in range(1, ROUNDS + 1):
        routing = Routing(layout, team, layout.positive(price))
        price, factor = _balanced(layout, routing)
        routing.add_to(F, weight * factor)
        loads += weight * factor * routing.loads
        weights += weight
        price = price * np.clip(loads / (weights * capacity), *LOAD_RANGE) ** power
    F *= (capacity / np.maximum(loads, weights * capacity)).astype(np.float32)[:, None]
    return Start(F, layout.positive(layout.best_multiple(price)), np.ones(layout.width), _steps.USUAL)


def as_it_is(layout: Layout, state: State, rule: _steps.Rule) -> Start:
    """The state's flow and prices, in the layout's columns and units."""
    ours, theirs = _shared_columns(layout, state)
    gain = np.ones(layout.width)
    gain[ours] = state.gain[theirs]
    F = aligned_zeros((state.price.size, layout.width))
    F[:, ours] = state.flow[:, theirs]
    return Start(F, layout.positive(state.price * layout.total_weight), gain, rule)


def _warm(layout: Layout, team: Team, state: State) -> Start:
    """Send the new demand, at the old prices, through the old splits. A checkpoint is taken as it is."""
    start = as_it_is(layout, state, _steps.WARM)
    if state.iterations or layout.entries < WORTH_SENDING:
        return start
    assert start.F is not None
    routing = Routing(layout, team, start.price, Given(start.F))
    price, factor = _balanced(layout, routing)
    start.F[:] = 0
    routing.add_to(start.F, factor)
    return start._replace(price=price)
