"""A table of changes to links: which each scenario closes, alters or adds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from math import isnan, nan
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import some
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import _measures
from driftline.ingest.networks._columns import Columns, Role, name_of, vocabulary
from driftline.ingest.networks._direction import NO, YES
from driftline.ingest.networks._ends import END_NAMES, find_ends, whole_ids
from driftline.ingest.networks._link_finder import LinkFinder
from driftline.ingest.networks._records import MAX_AMOUNT, labels
from driftline.ingest.networks._units import RATES, conversion, quantities
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables import Table, read_table

MAX_SCENARIOS = 10_000
CLOSE = "close"
CHANGE = "change"
ADD = "add"
VALUES = ("capacity", "free_flow_time", "bpr_b", "bpr_power", "length", "toll")
"""What a link has after a change."""

_WIDEN = "widen"
_NARROW = "narrow"
_ACTIONS = {
    CLOSE: vocabulary("close closed closure remove removed delete block drop closelink removelink"),
    _WIDEN: vocabulary("widen widened widening expand upgrade increase"),
    _NARROW: vocabulary("narrow narrowed reduce decrease"),
    CHANGE: vocabulary("change changed set modify update edit toll scale"),
    ADD: vocabulary("add added new build open addlink newlink"),
}
_BOTH_WAYS = vocabulary("both twoway bothways bothdirections bidirectional")
_ONE_WAY = vocabulary("one oneway forward ab single")

_SCENARIO = Role(
    "scenario", "scenario", "scenario case alternative variant option project scheme", "name id no"
)
_NAME = replace(_SCENARIO, cores="name")
_ACTION = Role("action", "kind of change", "action change operation op type kind", "type of link")
_ID = Role("id", "link id", "linkid link edgeid edge id", "no number")
_CAPACITY = Role("capacity", "new capacity", "capacity cap", "new link total", RATES)
_MORE = Role("more", "added capacity", "capacity cap", "add added extra additional more delta change", RATES)
_FACTOR = Role("factor", "factor on the capacity", "factor multiplier scale", "capacity cap")
_LANES = Role("lanes", "lanes", "lanes lane", unless="")
_WAYS = (
    (
        Role(
            "two-way", "whether both directions change", "twoway bothways bothdirections both bidirectional"
        ),
        YES,
        NO,
    ),
    (Role("one-way", "whether one direction changes", "oneway directed"), NO, YES),
    (Role("direction", "which directions change", "direction directions dir"), {"0"}, {"1"}),
)
"""Columns that say whether a row is for both directions, with the cells that mean both and that mean one."""


@dataclass(frozen=True)
class _Row:
    where: str
    scenario: str
    action: str
    link_id: str
    tail: str
    head: str
    both_ways: bool | None
    numbers: dict[str, float]
    """Those that are filled in, of VALUES, "more" and "factor"."""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")


@dataclass(frozen=True)
class _Change:
    """One directed link as a scenario has it. A closed one has capacity 0, and an added one the index -1."""

    scenario: str
    action: str
    edge_index: int
    tail: str
    head: str
    link_id: str
    capacity: float
    free_flow_time: float
    bpr_b: float
    bpr_power: float
    length: float
    toll: float


def read_changes(path: Path, network: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """One `change` for each directed link that a scenario touches. `network` has its delay curves."""
    table = read_table(
        path, options, expect=("scenario", "action", "change", "link id", "capacity", *END_NAMES)
    )
    columns = Columns(table)
    finder = LinkFinder(network)
    rows = list(_rows(columns, network))
    changes: list[_Change] = []
    seen: dict[tuple[str, int], _Row] = {}
    for row in rows:
        if row.action == ADD:
            changes += _added(row, finder, network, columns)
            continue
        for edge in _edges(row, finder, columns):
            if (earlier := seen.setdefault((row.scenario, edge), row)) is not row:
                raise row.error(
                    f"{finder.tail[edge]} → {finder.head[edge]} is already changed at {earlier.where}; merge "
                    "the rows, or give them different names in a column 'scenario'"
                )
            changes.append(_altered(row, edge, network))
    _refuse_closing_all(changes, network.sizes["edge"], table.name)
    scenarios = list(dict.fromkeys(row.scenario for row in rows))
    refuse_above(f"{table.name}: the number of scenarios", len(scenarios), MAX_SCENARIOS, "split the file")
    columns.notes.facts["scenarios"] = f"{len(scenarios):,} ({some(scenarios)})"
    columns.account("a change to a link")
    return _dataset(changes).assign_attrs(file=table.name)


def _dataset(changes: list[_Change]) -> xr.Dataset:
    variables = {}
    for field in fields(_Change):
        cells = [getattr(change, field.name) for change in changes]
        variables[field.name] = ("change", labels(cells) if field.type is str else cells)
    return xr.Dataset(variables)


def _refuse_closing_all(changes: list[_Change], edges: int, file: str) -> None:
    adding = {change.scenario for change in changes if change.action == ADD}
    for scenario, closed in Counter(change.scenario for change in changes if change.action == CLOSE).items():
        if closed == edges and scenario not in adding:
            raise InputError(f"{file}: the scenario {scenario!r} closes every link; leave one open")


def _rows(columns: Columns, network: xr.Dataset) -> Iterator[_Row]:
    table = columns.table
    ends = find_ends(columns, ("source", "target"))
    scenario = columns.take(_SCENARIO) or columns.take(_NAME)
    action = columns.take(_ACTION, lambda column: table.kind(column) == "text")
    link_id = columns.take(_ID)
    if not (ends or link_id):
        raise InputError(
            f"{table.name} does not say which links change (its columns are {table.listing}); add the "
            "columns 'from' and 'to', or 'link_id'"
        )
    if not scenario and len(table) > 1:
        columns.notes.guess("All rows are one scenario", "no column names them", "add a column 'scenario'")
    numbers = _numbers(columns, network)
    both_ways = _both_ways(columns)
    blank = labels([""] * len(table))
    names = whole_ids(table.labels(scenario)) if scenario else labels([Path(table.name).stem] * len(table))
    actions = _actions(columns, action) if action else labels([CHANGE] * len(table))
    ids = whole_ids(table.text(link_id)) if link_id else blank
    tails = whole_ids(table.text(ends[0])) if ends else blank
    heads = whole_ids(table.text(ends[1])) if ends else blank
    for k in range(len(table)):
        filled = {name: float(values[k]) for name, values in numbers.items() if not isnan(values[k])}
        row = _Row(table.where(k), names[k], actions[k], ids[k], tails[k], heads[k], both_ways[k], filled)
        _check_numbers(row)
        yield row


def _actions(columns: Columns, column: str) -> np.ndarray:
    codes, texts = columns.cells(column)
    meanings = [next((name for name, words in _ACTIONS.items() if text in words), "") for text in texts]
    actions = labels(meanings)[codes]
    if (unknown := actions == "").any():
        row = int(unknown.argmax())
        raise InputError(
            f"{columns.table.where(row)}: {column!r} is {columns.table.text(column)[row][:40]!r}; "
            f"write one of {', '.join(_ACTIONS)}"
        )
    return actions


def _both_ways(columns: Columns) -> list[bool | None]:
    """None where the table does not say."""
    for role, both, one in _WAYS:
        if column := columns.take(role):
            meanings = {
                "": None,
                **dict.fromkeys(_BOTH_WAYS | both, True),
                **dict.fromkeys(_ONE_WAY | one, False),
            }
            codes, texts = columns.cells(column)
            for row, code in enumerate(codes):
                if texts[code] not in meanings:
                    raise InputError(
                        f"{columns.table.where(row)}: {column!r} is {texts[code][:40]!r}; write both "
                        "or one-way"
                    )
            return [meanings[texts[code]] for code in codes]
    return [None] * len(columns.table)


def _numbers(columns: Columns, network: xr.Dataset) -> dict[str, np.ndarray]:
    """The columns of numbers, in the network's units."""
    table = columns.table
    if lanes := columns.take(_LANES):
        raise InputError(
            f"{table.name}: {lanes!r} cannot be used, since the network keeps the capacity of whole links; "
            "give that in a column 'capacity', or a 'capacity_factor', and remove the lanes"
        )
    units = {"capacity": network.attrs["unit"], "more": network.attrs["unit"], **network.attrs["units"]}
    measures = {name: _measures.ROLES[name] for name in (*VALUES[1:], "speed")}
    roles = {"factor": _FACTOR, "capacity": _CAPACITY, "more": _MORE}
    roles |= {
        name: replace(role, fillers=f"{role.fillers} new", sided=False) for name, role in measures.items()
    }
    numbers = {}
    for name, role in roles.items():
        if column := columns.take(role):
            wanted = units.get(name, "")
            numbers[name], unit = _in_unit(columns.table, column, wanted)
            if unit and not wanted and name != "speed":
                columns.notes.guess(f"The network has the unit of {column!r}, {unit}", "it states none")
            units[name] = unit
    if "speed" in numbers:
        numbers["free_flow_time"] = _times_with_speeds(columns, numbers, units)
    return numbers


def _in_unit(table: Table, column: str, wanted: str) -> tuple[np.ndarray, str]:
    """A column's numbers and their unit: the network's, `wanted`, or else the column's own."""
    if "%" in column or any("%" in text for text in table.text(column)):
        raise InputError(
            f"{table.name}: {column!r} is in percent, which could be of the old value or on top of it; "
            "give the new value, or a 'capacity_factor' such as 1.5"
        )
    values, unit = quantities(table, column, name_of(column).unit or wanted)
    factor = conversion(unit, wanted) if wanted else 1.0
    if factor is None:
        raise InputError(f"{table.name}: {column!r} is in {unit}, and the network's in {wanted}; convert it")
    return values * factor * name_of(column).scale, wanted or unit


def _times_with_speeds(columns: Columns, numbers: dict[str, np.ndarray], units: dict[str, str]) -> np.ndarray:
    """The free-flow times, with length over speed where a row has none."""
    blank = np.full(len(columns.table), nan)
    speeds = numbers.pop("speed")
    lengths = numbers.get("length", blank)
    length = _measures.Measure(lengths, lengths, units.get("length", ""))
    minutes = _measures.time_from_speed(
        length, _measures.Measure(speeds, speeds, units["speed"]), columns.notes
    )
    times = numbers.get("free_flow_time", blank)
    from_minutes = conversion("min", units.get("free_flow_time", "")) or nan
    times = np.where(np.isnan(times), minutes.forward * from_minutes, times)
    if (unused := np.isnan(times) & ~np.isnan(speeds)).any():
        raise InputError(
            f"{columns.table.where(int(unused.argmax()))}: a speed must be positive, and needs a "
            "length in its row and a network whose times have a unit; give a 'free_flow_time' instead"
        )
    return times


def _check_numbers(row: _Row) -> None:
    for name, value in row.numbers.items():
        if (value < 0 and name != "more") or abs(value) > MAX_AMOUNT:
            word = name.removeprefix("bpr_").replace("_", " ")
            raise row.error(f"the {word} is {value:g}; give a number from 0 to {MAX_AMOUNT:g}")
    if len(row.numbers.keys() & {"capacity", "more", "factor"}) > 1:
        raise row.error("the capacity is given in two ways; keep one of the new, the added and the factor")


def _ends(row: _Row, finder: LinkFinder) -> tuple[str, str]:
    for name in (row.tail, row.head):
        if not name:
            raise row.error("the row does not name both ends of its link; fill in where it runs from and to")
        if not finder.node(name):
            raise row.error(
                f"{finder.file} has no node {name!r} (its nodes are {some(finder.nodes)}); use those"
            )
    return finder.node(row.tail), finder.node(row.head)


def _edges(row: _Row, finder: LinkFinder, columns: Columns) -> list[int]:
    """The network's edges that a row changes: those it names and, if it says so, the opposite ones."""
    with_id = finder.with_id(row.link_id)
    edges = _named_edges(row, with_id, finder, columns)
    opposite = finder.between(finder.head[edges[0]], finder.tail[edges[0]])
    back = [edge for edge in opposite if edge not in edges]
    if back and row.both_ways is None:
        _guess_one_way(columns)
    if not row.both_ways:
        return edges
    back_with_id = [edge for edge in back if edge in with_id]
    return [*edges, *(back_with_id or back)]


def _named_edges(row: _Row, with_id: list[int], finder: LinkFinder, columns: Columns) -> list[int]:
    """The edges of the row's id, or those between its ends. An id is ignored if the network has none."""
    has_ends = bool(row.tail or row.head)
    if row.link_id and not with_id and (finder.has_ids or not has_ends):
        raise row.error(
            f"{finder.file} has no link {row.link_id!r} ({finder.about_ids}); correct it, or give its ends"
        )
    if has_ends or not with_id:
        return _between_ends(row, with_id, finder, columns)
    if len(with_id) > 1 and row.both_ways is False:
        raise row.error(f"link {row.link_id} runs both ways; choose one with the columns 'from' and 'to'")
    return with_id


def _between_ends(row: _Row, with_id: list[int], finder: LinkFinder, columns: Columns) -> list[int]:
    """The edges from a row's first node to its second; only those `with_id`, if there are such."""
    tail, head = _ends(row, finder)
    edges = [edge for edge in finder.between(tail, head) if edge in with_id or not with_id]
    if not edges:
        which = f"link {row.link_id}" if with_id else "link"
        raise row.error(
            f"{finder.file} has no {which} from {tail} to {head}; correct the ends, or make the action add"
        )
    if len(edges) > 1:
        columns.notes.guess(
            "A row changes all parallel links between its nodes", "it has no id", "add 'link_id'"
        )
    return edges


def _guess_one_way(columns: Columns) -> None:
    columns.notes.guess(
        "A row is for one direction of its road", "it does not say both", "add a column 'two_way'"
    )


def _altered(row: _Row, edge: int, network: xr.Dataset) -> _Change:
    old = {name: network[name].values[edge] for name in ("tail", "head", "link_id", *VALUES)}
    new = old | {name: row.numbers[name] for name in VALUES if name in row.numbers}
    new["capacity"] = new["capacity"] * row.numbers.get("factor", 1.0) + row.numbers.get("more", 0.0)
    if row.action == CLOSE:
        return _Change(row.scenario, CLOSE, edge, **old | {"capacity": 0.0})
    if not row.numbers:
        raise row.error(
            "nothing is said to change; fill in a column 'capacity', 'added_capacity', 'capacity_factor', "
            "'free_flow_time' or 'toll', or make the 'action' close"
        )
    grows = new["capacity"] - old["capacity"]
    if new["capacity"] < 0 or (row.action == _WIDEN and grows < 0) or (row.action == _NARROW and grows > 0):
        raise row.error(
            f"to {row.action} {old['tail']} → {old['head']} would take its capacity from "
            f"{old['capacity']:g} to {new['capacity']:g}; 'capacity' is the new one of the whole link, and "
            "'added_capacity' what it gains"
        )
    return _Change(row.scenario, CHANGE if new["capacity"] else CLOSE, edge, **new)


def _added(row: _Row, finder: LinkFinder, network: xr.Dataset, columns: Columns) -> list[_Change]:
    tail, head = _ends(row, finder)
    if tail == head:
        raise row.error(f"the new link runs from {tail} to itself; give two different nodes")
    if not row.numbers.get("capacity") or "free_flow_time" not in row.numbers:
        raise row.error("a new link needs a positive 'capacity' and a 'free_flow_time'; fill in both")
    values = {"length": nan, "toll": 0.0}
    if not {"bpr_b", "bpr_power"} <= row.numbers.keys():
        values |= _commonest_curve(network)
        reading = f"New links have b = {values['bpr_b']:g} and power = {values['bpr_power']:g} unless given"
        columns.notes.guess(reading, "most links have that curve", "add the columns 'b' and 'power'")
    if row.both_ways is None:
        _guess_one_way(columns)
    link = _Change(row.scenario, ADD, -1, tail, head, row.link_id, **values | row.numbers)
    return [link, replace(link, tail=head, head=tail)] if row.both_ways else [link]


def _commonest_curve(network: xr.Dataset) -> dict[str, float]:
    """The b and power that most links have. Links with a flat curve count only if all are flat."""
    curves = np.column_stack([network["bpr_b"].values, network["bpr_power"].values])
    rising = curves.all(axis=1)
    distinct, counts = np.unique(curves[rising] if rising.any() else curves, axis=0, return_counts=True)
    return dict(zip(("bpr_b", "bpr_power"), distinct[counts.argmax()].tolist(), strict=True))
