"""From a table of links, or the attributes of a graph's edges, to directed links.

Every format with named columns or attributes is read here, so that one set of rules gives them their meaning.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from driftline.errors import InputError
from driftline.ingest.limits import refuse_above
from driftline.ingest.networks import _access, _direction, _lanes, _measures
from driftline.ingest.networks._columns import Columns, Role, Sides, name_of, vocabulary
from driftline.ingest.networks._direction import BACKWARD, BOTH, FORWARD
from driftline.ingest.networks._ends import whole_ids
from driftline.ingest.networks._measures import Measure
from driftline.ingest.networks._nodes import straight_metres
from driftline.ingest.networks._options import LinkOptions
from driftline.ingest.networks._records import MAX_LINKS, Ends, Graph, Link, Node, labels
from driftline.ingest.networks._units import RATES, conversion, given_unit, has_data_rates
from driftline.ingest.tables import Table

ENDS = ("source", "target")
CAPACITY = Role(
    "capacity",
    "capacity",
    "capacity linkspeedraw bandwidth cap capac capacities bw kapazitat kapazitaet kap capacite capacidad "
    "capacidade capacita capaciteit kapacitet przepustowosc bandbreite debit 容量 通行能力 "
    "пропускнаяспособность",
    "link edge arc road total max per lane ln hr prt iv installed am pm md",
    RATES,
    unless="factor multiplier reduction ratio cost used unit units class type volume vol over utilisation "
    "utilization reserved spare residual",
    sided=True,
)
UNIT = Role("unit", "unit", "unit units uom einheit unite unidad", "capacity cap bandwidth demand rate of")
_ID = Role("id", "link id", "linkid edgeid arcid id no nr link edge osmid", "link edge strecke circuit")
_PORT_SPEED = Role("capacity", "capacity", "speed rate", "link line port if interface", ("data",))
_VERSION = Role(
    "period", "period", "period year scenario date hour timeperiod timeofday tod timestamp szenario jahr"
)
_BOTH_WAYS = re.compile(r"both|twoway|2way|bidirectional|querschnitt")
_SCALING_WORDS = vocabulary("factor multiplier reduction faktor")
_CLOSING_WORDS = vocabulary("closed blocked down failed gesperrt gesperrte fermees cerrados")
_ROLES = (CAPACITY, UNIT, _ID, _lanes.LANES, *_direction.ROLES, *_access.ROLES, *_measures.ROLES.values())


@dataclass(frozen=True)
class Format:
    """What a file's format says about its links, beyond their columns."""

    name: str
    units: dict[str, str] = field(default_factory=dict)
    """The units of "capacity" and of the measures, where their names state none."""
    ways: np.ndarray | None = None
    """The ways of links whose columns give no direction."""
    capacity_heading: str = ""
    """What else the file calls its capacity."""
    crs: str = ""
    """The coordinate system of the nodes' positions."""


def link_columns(table: Table, options: LinkOptions) -> Columns:
    refuse_above(f"{table.name}: the number of links", len(table), MAX_LINKS, "use a smaller network")
    return Columns(table, "--link-columns", options.columns, [*ENDS, *(role.name for role in _ROLES)])


def _capacity_columns(columns: Columns) -> Sides | None:
    """By name, or else a speed that is in bit/s."""
    if sides := columns.take_sides(CAPACITY, decisive=True):
        return sides
    speeds = columns.matches(_PORT_SPEED)
    found = [column for column in speeds if name_of(column).family or has_data_rates(columns.table, column)]
    found = found or [column for column in columns.free if has_data_rates(columns.table, column)]
    if not found:
        return None
    columns.notes.guess(f"{found[0]!r} is the capacity", "it holds data rates", columns.choice("capacity"))
    return Sides(columns.use(found[0], "capacity"), found[0])


def _read_capacity(columns: Columns, sides: Sides | None, format: Format, options: LinkOptions) -> Measure:
    given = given_unit(options.capacity_unit, "--capacity-unit")
    if sides is None:
        absent = np.full(len(columns.table), np.nan)
        return Measure(absent, absent, given)
    name = name_of(sides.forward)
    usual = "bit/s" if name.key == "linkspeedraw" else format.units.get("capacity", "")
    if _BOTH_WAYS.search(name.key) and not options.direction:
        raise InputError(
            f"{columns.table.name}: {sides.forward!r} may be shared by a link's two directions; give a "
            "column with the capacity of each or, if each has all of it, give --direction two-way"
        )
    unit_column = columns.take(UNIT, lambda column: columns.table.kind(column) == "text")
    forward, unit = columns.rates(sides.forward, given or name.unit or usual, "--capacity-unit", unit_column)
    if sides.backward == sides.forward:
        return Measure(forward, forward, unit)
    own = given or name_of(sides.backward).unit or unit
    backward, own = columns.rates(sides.backward, own, "--capacity-unit", unit_column)
    backward = backward * (conversion(own, unit) or 1.0)
    return Measure(forward, backward, unit, sided=True)


def _read_measures(columns: Columns, ends: Ends, nodes: list[Node], format: Format) -> dict[str, Measure]:
    """All but the capacity. Lengths are checked against the map, and speeds become free-flow times."""
    measures = _measures.read_measures(columns, format.units)
    if "length" in measures:
        straight = straight_metres(nodes, ends, format.crs)
        measures["length"] = _measures.with_unit_by_map(measures["length"], straight, columns.notes)
    if speed := measures.pop("speed", None):
        measures["free_flow_time"] = _measures.time_from_speed(measures["length"], speed, columns.notes)
    return measures


def _ways_of_sided(measures: list[Measure]) -> np.ndarray | None:
    """If each direction has columns of its own, a link runs in those directions that have positive values."""
    for measure in measures:
        if measure.sided:
            return np.where(measure.forward > 0, FORWARD, 0) | np.where(measure.backward > 0, BACKWARD, 0)
    return None


def _read_lanes(columns: Columns, format: Format, ways: np.ndarray) -> Measure | None:
    """The lanes of each direction."""
    sides = columns.take_sides(_lanes.LANES)
    if sides is None:
        return None
    forward, backward = (_measures.least_numbers(columns, column) for column in sides)
    sided = sides.forward != sides.backward
    if format.name == "OpenStreetMap" and not sided:  # Its count is that of both directions together.
        oneway = columns.table.find("oneway")
        two_way = np.isin(columns.table.text(oneway), ("False", "false")) if oneway else False
        each_way = np.where((ways == BOTH) | two_way, np.maximum(forward // 2, 1), forward)
        return Measure(each_way, each_way)
    return Measure(forward, backward, sided=sided)


def _lane_factor(
    columns: Columns,
    format: Format,
    options: LinkOptions,
    heading: str,
    capacity: np.ndarray,
    lanes: np.ndarray | None,
) -> np.ndarray:
    """What each directed link's capacity is multiplied by."""
    ones = np.ones(len(capacity))
    if lanes is None:
        if options.capacity_per == "lane" or (not options.capacity_per and _lanes.named_per_lane(heading)):
            raise InputError(
                f"{columns.table.name}: the capacity is that of one lane, but no column counts the lanes; "
                f"name it with {columns.choice('lanes')}, or give --capacity-per link"
            )
        return ones
    if options.capacity_per:
        columns.notes.facts["capacity"] = f"for each {options.capacity_per}, as asked"
        per_lane = options.capacity_per == "lane"
    elif np.isnan(capacity).all():
        columns.notes.guess(
            "--capacity is that of a whole link, whatever its lanes",
            "that is its default",
            "--capacity-per lane",
        )
        per_lane = False
    else:
        motorised = _access.is_motorised(options.mode)  # Lanes are those of motor vehicles.
        per_lane = motorised and _lanes.is_per_lane(columns, heading, format.name, capacity, lanes)
    if per_lane and (blank := int(np.isnan(lanes).sum())):
        columns.notes.guess(f"{blank:,} links have one lane", "their lanes are left empty", "fill them in")
    return np.nan_to_num(lanes, nan=1.0) if per_lane else ones


def _refuse_unsettled(columns: Columns, ends: Ends) -> None:
    """Stop at an unused column that would change the capacities, or that tells several networks apart."""
    table = columns.table
    for column in columns.free:
        words = set(name_of(column).words)
        scales = words & _SCALING_WORDS and words & set(CAPACITY.cores.split())
        closes = words & _CLOSING_WORDS and words & set(_lanes.LANES.cores.split())
        if (scales and columns.values(column) - {"1"}) or (closes and columns.values(column) - {"0"}):
            raise InputError(
                f"{table.name}: {column!r} seems to scale the capacity; apply it to the capacity in the "
                f"file, or pass over it with {columns.choice('ignore', column)}"
            )
    for column in columns.matches(_VERSION):
        rows = pd.DataFrame({"pair": ends.keys(), "version": table.categories(column)[0]}).drop_duplicates()
        if rows["pair"].duplicated(keep=False).mean() > 0.5:
            raise InputError(
                f"{table.name} lists its links once for each {column!r}; keep the rows of one, or count them "
                f"as parallel links with {columns.choice('ignore', column)}"
            )


def _directed_rows(columns: Columns, ways: np.ndarray, mode: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The row of each directed link that is used, in the file's order, and whether it runs backward."""
    serving = _access.in_service(columns) & (ways != _direction.CLOSED)
    forward, backward = _access.open_to_mode(columns, mode)
    used = np.column_stack([forward & (ways & FORWARD > 0), backward & (ways & BACKWARD > 0)])
    used &= serving[:, None]
    reasons = {
        "link out of service": ~serving,
        f"link not open to {mode or 'cars'}": serving & ~used.any(axis=1),
    }
    columns.notes.left_out |= {reason: int(rows.sum()) for reason, rows in reasons.items() if rows.any()}
    if not used.any():
        passed_over = columns.notes.guesses[-1].option if columns.notes.guesses else "--direction one-way"
        raise InputError(f"{columns.table.name}: every link is closed; to use them, give {passed_over}")
    rows, sides = np.nonzero(used)
    return rows, sides.astype(bool)


def _as_two_way_links(rows: np.ndarray, backward: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the two directions of each row, which are alike, into one link. Also say which were joined."""
    is_first = np.diff(rows, prepend=-1) > 0
    has_a_second = np.diff(rows, append=-1) == 0
    return rows[is_first], backward[is_first], has_a_second[is_first]


def graph_of(columns: Columns, ends: Ends, nodes: list[Node], format: Format, options: LinkOptions) -> Graph:
    """The links of a table whose `ends` are known, with its account recorded."""
    table = columns.table
    capacity_sides = _capacity_columns(columns)
    capacity = _read_capacity(columns, capacity_sides, format, options)
    identifier = columns.take(_ID)
    measures = _read_measures(columns, ends, nodes, format)
    if speed := measures.pop("speed", None):
        measures["free_flow_time"] = _measures.time_from_speed(measures["length"], speed, columns.notes)

    sided = _ways_of_sided([capacity, *measures.values()])
    unsaid = format.ways if sided is None else sided
    ways = _direction.link_ways(columns, ends, options.direction, unsaid, sided is not None)
    lanes = _read_lanes(columns, format, ways)
    rows, backward = _directed_rows(columns, ways, options.mode)
    _refuse_unsettled(columns, ends)
    both_ways = np.zeros(len(rows), bool)
    if sided is None and not (lanes and lanes.sided):
        rows, backward, both_ways = _as_two_way_links(rows, backward)

    def directed(measure: Measure) -> np.ndarray:
        return np.where(backward, measure.backward[rows], measure.forward[rows])

    heading = f"{capacity_sides.forward} {format.capacity_heading}".strip() if capacity_sides else ""
    stated = directed(capacity)
    factor = _lane_factor(columns, format, options, heading, stated, directed(lanes) if lanes else None)
    values = {name: directed(measure) for name, measure in measures.items()}
    if identifier:
        values["link_id"] = whole_ids(table.text(identifier))[rows]
    links = map(
        Link,
        ends.names[np.where(backward, ends.end[rows], ends.start[rows])],
        ends.names[np.where(backward, ends.start[rows], ends.end[rows])],
        (stated * factor).tolist(),
        labels(f"{table.line_word} {line}" for line in table.lines[rows].tolist()),
        both_ways.tolist(),
    )
    account = columns.account("a link")
    return Graph(
        table.name,
        format.name,
        nodes,
        list(links),
        capacity.unit,
        notes=[_note_on_ways(ways)],
        missing_because="" if capacity_sides else _why_no_capacity(columns),
        skipped=dict(account.left_out),
        values=values,
        crs=format.crs,
        units={name: measure.unit for name, measure in measures.items() if measure.unit},
        lane_factor=factor,
        rows=len(table),
        account=account,
    )


def _note_on_ways(ways: np.ndarray) -> str:
    if two_way := int((ways == BOTH).sum()):
        return f"{two_way:,} of {len(ways):,} links are two-way. Each direction has a capacity to itself."
    return "Each link runs in one direction."


def _why_no_capacity(columns: Columns) -> str:
    numbers = [column for column in columns.table.columns if columns.table.kind(column) == "number"]
    numbers = [column for column in numbers if columns.notes.roles.get(column) not in (*ENDS, _ID.meaning)]
    hint = f"; if one holds it, give {columns.choice('capacity')}" if numbers else ""
    return f"no column or attribute is named so{hint}"
