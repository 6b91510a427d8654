"""Kernels that turn an iterate into an exactly feasible flow, in double precision.

An iterate fits the capacities but does not conserve flow. Only its *splits* are kept: how each node
divides what it sends among its edges. With cycles cancelled, sending any traffic through the splits
conserves flow exactly; what then overloads an edge is thinned out at its origins.

Each kernel takes one group of columns, and `sent` is that group's `_repair.Sent`.
"""

import math
from typing import Any

import numpy as np

from driftline.methods._graph.lanes import prefetch
from driftline.methods._graph.sweeps import shortest
from driftline.methods._graph.team import inlined, inner, outer
from driftline.methods.network_flow._steps import FAR, OFFER

Array = Any
_NEW, _OPEN, _DEAD_END, _ROUTED = range(4)
"""What the search has found of a node: nothing, it is on the stack, its flow leads nowhere, it is listed."""
_LEAST_PRICE = 1e-3
"""A node's price counts as at least this share of its cheapest route's cost."""
_AHEAD = 32
"""Entries to prefetch ahead, where writes are scattered."""
_TILE = 16
"""Rows that are transposed together, so that each cache line is written once."""


@outer
def route_costs(graph: Any, price: Array, ends: Array, D: Array, stale: Array) -> None:
    """`sweeps.shortest`, for Python to call."""
    shortest(graph, price, ends, D, stale)


@inlined
def cheapest_edge(graph: Any, price: Array, D: Array, u: int, j: int) -> int:
    """The first edge of a cheapest route from `u`, given the route costs `D[node, j]`."""
    best = 0
    least = math.inf
    for e in range(graph.first_out[u], graph.first_out[u + 1]):
        v = graph.head[e]
        # Only the destination is at distance zero, and it may be entered even if it is closed.
        if (graph.transit[v] or D[v, j] == 0) and price[e] + D[v, j] < least:
            best = e
            least = price[e] + D[v, j]
    return best


@outer
def transpose(table: Array, first: int, rows: Array) -> int:
    """Copy the columns of `table` from `first` on into `rows`, and count the positive entries."""
    positive = 0
    for top in range(0, table.shape[0], _TILE):
        size = _TILE if top + _TILE < table.shape[0] else table.shape[0] - top
        for j in range(rows.shape[0]):
            prefetch(table, top + _TILE + j // 2, first + j % 2 * _TILE)  # The next tile, a line at a time.
            for i in range(size):
                value = table[np.uintp(top + i), np.uintp(first + j)]
                rows[j, np.uintp(top + i)] = value
                positive += value > 0
    return positive


@inlined
def _utility(w: float, t: float, alpha: float) -> float:
    return w * math.log(t) if alpha == 1 else w * t ** (1 - alpha) / (1 - alpha)


@inlined
def _demand(w: float, price: float, alpha: float, cap: float) -> float:
    wanted = w / price if alpha == 1 else (w / price) ** (1 / alpha)
    return wanted if wanted < cap else cap


@outer
def offer(
    weight: Array, cap: Array, alpha: float, D: Array, Y: Array, net: Array, first: int, traffic: Array
) -> Any:
    """Choose each pair's `traffic`, and return the surplus and the amount paid at the route costs `D`.

    A pair is offered its net outflow, within a factor of what it asks for at its price in `Y`. With
    no `Y` it is offered what it asks for at its route cost. `weight`, `cap` and `traffic` are
    `[column, node]`, and the others `[node, column]`. The group is at the column `first` of `Y` and `net`.
    """
    surplus = paid = 0.0
    for j in range(weight.shape[0]):
        for u in range(weight.shape[1]):
            w = weight[j, u]
            amount = 0.0
            if w > 0:
                most = cap[j, u] if cap.size else math.inf
                amount = _demand(w, D[u, j], alpha, most)
                surplus += _utility(w, amount, alpha) - D[u, j] * amount
                paid += D[u, j] * amount
                if Y.size and Y[u, first + j] < FAR and abs(net[u, first + j]) < FAR:
                    price = Y[u, first + j]
                    outflow = net[u, first + j]
                    floor = _LEAST_PRICE * D[u, j]
                    asked = _demand(w, price if price > floor else floor, alpha, most)
                    most = asked / OFFER if asked / OFFER < most else most
                    amount = outflow if outflow > OFFER * asked else OFFER * asked
                    amount = amount if amount < most else most
            traffic[j, u] = amount
    return surplus, paid


@inner
def _cancel_cycle(v: int, depth: int, stack: Array, cursor: Array, flow: Array, mark: Array) -> int:
    """Remove the cycle from `v` to the top of the stack, and return the depth of its first emptied edge."""
    low = depth + 1
    least = math.inf
    while low > depth or stack[low] != v:
        low -= 1
        least = flow[cursor[stack[low]]] if flow[cursor[stack[low]]] < least else least
    keep = depth
    for level in range(depth, low - 1, -1):
        flow[cursor[stack[level]]] -= least
        if flow[cursor[stack[level]]] == 0:
            keep = level
    for level in range(keep + 1, depth + 1):
        mark[stack[level]] = _NEW
    return keep


@inner
def _follow_flow(
    graph: Any, F: Array, edge: Array, split: Array, out: int, search: Any, roots: Array, finished: Array
) -> int:
    """List from `out` on the splits of every node whose flow `F[edge]` reaches a routed node.

    This is a depth-first search over the edges in use. A node is listed after all that it sends to.
    The search starts from each of `roots` in turn, and leaves in `finished` the nodes as it settled them.
    """
    flow, used, before, first, cursor, stack, mark, total, _, _ = search
    head = graph.head
    count = 0
    for e in range(F.size):
        flow[count] = F[e]
        used[count] = e
        count += F[e] > 0
        before[e + 1] = count
    before[0] = 0
    for u in range(first.size):
        first[u] = cursor[u] = before[graph.first_out[u]]
    settled = 1  # The destination is first.
    for root in roots:
        depth = 0 if mark[root] == _NEW else -1
        stack[0] = root
        while depth >= 0:
            u = stack[depth]
            mark[u] = _OPEN
            i = cursor[u]
            end = first[u + 1]
            while i < end and (mark[head[used[i]]] > _OPEN or flow[i] == 0):
                i += 1
            cursor[u] = i
            if i == end:
                begin = out
                through = 0.0
                for i in range(first[u], end):
                    amount = flow[i] * (mark[head[used[i]]] == _ROUTED)
                    edge[out] = used[i]
                    split[out] = amount
                    through += amount
                    out += amount > 0
                total[u] = through
                mark[u] = _ROUTED if out > begin else _DEAD_END
                finished[settled] = u
                settled += 1
                depth -= 1
            elif mark[head[used[i]]] == _NEW:
                depth += 1
                stack[depth] = head[used[i]]
            else:
                depth = _cancel_cycle(head[used[i]], depth, stack, cursor, flow, mark)
    return out


@outer
def send(graph: Any, ends: Array, price: Array, D: Array, F: Array, sent: Any, search: Any) -> None:
    """Send `sent.traffic` through the splits of `F[column, edge]`, or along cheapest routes without any."""
    edge = sent.edge
    amount = sent.amount
    mark = search.mark
    stack = search.stack
    through = search.through
    for u in range(mark.size):
        search.order[0, u] = u
    for j in range(ends.size):
        for u in range(mark.size):
            through[u] = sent.traffic[j, u]
            mark[u] = _ROUTED if u == ends[j] else _NEW
        out = sent.start[j]
        if F.size:
            # The last column's destination is near, so in its order the search seldom has to go deeper.
            roots = search.order[j % 2]
            finished = search.order[1 - j % 2]
            finished[0] = ends[j]
            out = _follow_flow(graph, F[j], edge, amount, out, search, roots, finished)
        for root in range(mark.size):
            u = root
            length = 0
            while through[root] > 0 and mark[u] != _ROUTED:
                stack[length] = cheapest_edge(graph, price, D, u, j)
                mark[u] = _ROUTED
                search.total[u] = 1.0
                u = graph.head[stack[length]]
                length += 1
            for i in range(length):
                edge[out + i] = stack[length - 1 - i]
                amount[out + i] = 1.0
            out += length
        sent.start[j + 1] = out
        for i in range(out - 1, sent.start[j] - 1, -1):
            e = edge[i]
            amount[i] *= through[graph.tail[e]] / search.total[graph.tail[e]]
            through[graph.head[e]] += amount[i]
            sent.loads[e] += amount[i]


@outer
def thin(graph: Any, ends: Array, weight: Array, alpha: float, sent: Any, fit: Array, work: Array) -> float:
    """Shrink routes and traffic in place until no edge has over `fit` times its load; return the utility.

    Downstream, each edge passes at most its share, so traffic thinned once is not thinned again by
    the next full edge. Upstream, whatever would not arrive is then never sent.
    """
    start, edge, amount, traffic, _ = sent
    tail = graph.tail
    head = graph.head
    offered = work[0]
    arriving = work[1]
    kept = work[2]
    utility = 0.0
    for j in range(ends.size):
        for u in range(kept.size):
            offered[u] = arriving[u] = traffic[j, u]
            kept[u] = 0.0
        for i in range(start[j + 1] - 1, start[j] - 1, -1):
            e = edge[i]
            if amount[i] > 0:
                offered[head[e]] += amount[i]
                share = arriving[tail[e]] / offered[tail[e]]
                amount[i] *= share if share < fit[e] else fit[e]
                arriving[head[e]] += amount[i]
        kept[ends[j]] = arriving[ends[j]]
        for i in range(start[j], start[j + 1]):
            e = edge[i]
            if amount[i] > 0:
                amount[i] *= kept[head[e]] / arriving[head[e]]
                kept[tail[e]] += amount[i]
        for u in range(kept.size):
            if traffic[j, u] > 0:
                traffic[j, u] *= kept[u] / arriving[u]
            if weight[j, u] > 0:
                utility += _utility(weight[j, u], traffic[j, u], alpha)
    return utility


@outer
def add_to(flow: Array, first: int, sent: Any, factor: float) -> None:
    """Add the routes, times `factor`, to the columns of `flow[edge, column]` from `first` on."""
    for j in range(sent.start.size - 1):
        for i in range(sent.start[j], sent.start[j + 1]):
            flow[sent.edge[i], first + j] += factor * sent.amount[i]


@outer
def write(flow: Array, rows: Array, columns: Array, sent: Any, first: int, last: int, factor: float) -> None:
    """Write the routes of the columns `first:last`, times `factor`, to their `rows` and `columns`."""
    for j in range(first, last):
        column = columns[j]
        end = sent.start[j + 1]
        for i in range(sent.start[j], end):
            if i + _AHEAD < end:
                prefetch(flow, rows[sent.edge[i + _AHEAD]], column)
            flow[rows[sent.edge[i]], column] = factor * sent.amount[i]
