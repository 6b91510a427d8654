"""SNDlib networks and traffic matrices, in the XML and the native format."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import nan
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, record
from driftline.ingest.networks._direction import listed_both_ways
from driftline.ingest.networks._options import LinkOptions
from driftline.ingest.networks._records import ADDED, Ends, Entries, Graph, Link, Node, Split, labels, number
from driftline.ingest.networks._units import given_unit

_UNITS = {"KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}
_TIME = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?:-(\d\d)(\d\d))?)?")
"""A month, a day or a minute, as in 20040301-0005."""
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(\s*(\))?")


class Demand(NamedTuple):
    name: str
    source: str
    target: str
    value: float
    place: str


@dataclass(frozen=True)
class Instance:
    """One SNDlib file. A link with nothing installed has the capacity NaN."""

    file: str
    meta: dict[str, str]
    nodes: list[Node]
    links: list[Link]
    link_ids: list[str]
    demands: list[Demand]

    @property
    def unit(self) -> str:
        return _UNITS.get(self.meta.get("unit", "").upper(), self.meta.get("unit", ""))

    def graph(self, options: LinkOptions) -> Graph:
        if not self.links and self.demands:
            raise InputError(
                f"{self.file} is a traffic matrix with no links; give it as --demand and the topology here"
            )
        roles = {
            "source": "source",
            "target": "target",
            "id": "link id",
            "pre-installed capacity": "capacity",
        }
        account = Account(self.file, "a link", len(self.links), roles, ["costs", "additional modules"])
        record(account)
        two_way = options.direction == "two-way" if options.direction else not self._directed(account)
        ways = "both directions" if two_way else "one direction"
        notes = [f"Each SNDlib link has its installed capacity in {ways}; no modules are bought."]
        if self.demands:
            notes.append(
                "The network file also holds demands, which are used only if it is given as --demand."
            )
        installed = any(link.capacity > 0 for link in self.links)
        return Graph(
            self.file,
            "SNDlib",
            self.nodes,
            [link._replace(both_ways=two_way) for link in self.links],
            given_unit(options.capacity_unit, "--capacity-unit") or self.unit,
            notes,
            missing_because="nothing is installed on them",
            default_capacity=0.0 if installed else None,
            values={"link_id": labels(self.link_ids)},
            account=account,
        )

    def _directed(self, account: Account) -> bool:
        """Whether every link is listed from both its ends. The file does not hold its link model."""
        ends = Ends.of((link.source for link in self.links), (link.target for link in self.links))
        return bool(listed_both_ways(ends, np.ones(len(self.links), bool), account, least=1).any())

    def entries(self) -> Entries:
        """The demands. The format lets differently named demands share a pair; those are added up."""
        seen: set[str] = set()
        pairs: dict[tuple[str, str], Demand] = {}
        for demand in self.demands:
            if demand.name in seen:
                raise InputError(f"{self.file}, {demand.place}: the demand is given twice; remove one")
            seen.add(demand.name)
            if demand.value < 0:
                raise InputError(
                    f"{self.file}, {demand.place}: the demand is {demand.value:g}; give zero or more"
                )
            earlier = pairs.get((demand.source, demand.target))
            summed = demand._replace(value=demand.value + earlier.value) if earlier else demand
            pairs[demand.source, demand.target] = summed
        places = [demand.place for demand in pairs.values()]
        ends = Ends.of((source for source, _ in pairs), (target for _, target in pairs))
        values = np.array([demand.value for demand in pairs.values()])
        entries = entries_of(
            self.file, ends, values, places.__getitem__, self.meta.get("time", ""), self.unit
        )
        if shared := len(self.demands) - len(pairs):
            entries.account.rows = len(self.demands)
            entries.account.left_out[ADDED] = shared
        return entries


def entries_of(
    file: str, ends: Ends, values: np.ndarray, place: Callable[[int], str], time: str, unit: str
) -> Entries:
    """One file's demands, of which no two share a pair."""
    account = Account(file, "the demand of a pair", len(values), facts={"format": "SNDlib"})
    start = _time(time)
    windows = None if start is None else Split(start, np.zeros(len(values), int))
    return Entries(file, ends, values, place, account, windows=windows, between="nodes", unit=unit)


def _time(text: str) -> np.ndarray | None:
    if not (found := _TIME.fullmatch(text)):
        return None
    year, month, day, hour, minute = found.groups()
    try:
        return np.array([f"{year}-{month}-{day or '01'}T{hour or '00'}:{minute or '00'}"], "datetime64[s]")
    except ValueError:
        return None


def _child(element: Element, tag: str, where: str) -> str:
    if not (text := (element.findtext(tag) or "").strip()):
        raise InputError(f"{where}: <{tag}> is missing or empty; add it")
    return text


def _position(texts: list[str], where: str) -> tuple[float, float]:
    return (number(texts[0], where, "x"), number(texts[1], where, "y")) if texts else (nan, nan)


def from_xml(root: Element, file: str) -> Instance:
    meta = {item.tag: (item.text or "").strip() for item in root.iterfind("meta/*")}
    nodes = []
    for node in root.iter("node"):
        label = node.get("id", "").strip()
        where = f"{file}, node {label}"
        texts = [_child(point, axis, where) for point in node.findall("coordinates") for axis in "xy"]
        nodes.append(Node(label, *_position(texts, where)))
    links = []
    for count, link in enumerate(root.iter("link"), start=1):
        place = f"link {link.get('id', count)}"
        where = f"{file}, {place}"
        capacity = number(link.findtext("preInstalledModule/capacity", "0"), where, "the capacity")
        ends = _child(link, "source", where), _child(link, "target", where)
        links.append(Link(*ends, capacity or nan, place))
    demands = []
    for count, demand in enumerate(root.iterfind("demands/demand"), start=1):
        place = f"demand {demand.get('id', count)}"
        where = f"{file}, {place}"
        value = number(_child(demand, "demandValue", where), where, "the demand")
        ends = _child(demand, "source", where), _child(demand, "target", where)
        demands.append(Demand(place, *ends, value, place))
    return Instance(file, meta, nodes, links, [link.get("id", "") for link in root.iter("link")], demands)


def _sections(text: str, file: str) -> dict[str, list[tuple[int, str]]]:
    """The numbered lines of each `NAME ( ... )` block."""
    sections: dict[str, list[tuple[int, str]]] = {}
    name = ""
    depth = 0
    for line, content in enumerate(text.split("\n"), start=1):
        content = content.partition("#")[0].strip()
        if not content or content.startswith("?"):
            continue
        if depth <= 0:
            if not (match := _SECTION.fullmatch(content)):
                raise InputError(
                    f"{file}, line {line}: expected a section such as 'NODES (', found {content[:40]!r}; "
                    "correct the line, or fetch the file again"
                )
            name = match[1].upper()
            depth = 0 if match[2] else 1  # An empty section may close on the line that opens it.
            sections.setdefault(name, [])
        elif (depth := depth + content.count("(") - content.count(")")) > 0:
            sections[name].append((line, content))
    if depth > 0:
        raise InputError(f"{file}: the section {name} is never closed, so it is cut short; fetch it again")
    return sections


def _fields(content: str, counts: range, where: str, layout: str) -> list[str]:
    fields = content.replace("(", " ").replace(")", " ").split()
    if len(fields) not in counts:
        raise InputError(f"{where}: expected '{layout}', found {content[:60]!r}; correct the line")
    return fields


def from_native(text: str, file: str) -> Instance:
    sections = _sections(text, file)
    meta = {}
    for _, content in sections.get("META", []):
        key, _, value = content.partition("=")
        meta[key.strip().lower()] = value.strip()
    nodes = []
    for line, content in sections.get("NODES", []):
        where = f"{file}, line {line}"
        fields = _fields(content, range(1, 4, 2), where, "node ( x y )")
        nodes.append(Node(fields[0], *_position(fields[1:], where)))
    links = []
    link_ids = []
    for line, content in sections.get("LINKS", []):
        where = f"{file}, line {line}"
        fields = _fields(content, range(4, 10_000), where, "link ( source target ) capacity ...")
        capacity = number(fields[3], where, "the capacity")
        links.append(Link(fields[1], fields[2], capacity or nan, f"line {line}"))
        link_ids.append(fields[0])
    demands = []
    for line, content in sections.get("DEMANDS", []):
        where = f"{file}, line {line}"
        fields = _fields(content, range(5, 7), where, "demand ( source target ) unit value length")
        amount = number(fields[4], where, "the demand")
        demands.append(Demand(fields[0], fields[1], fields[2], amount, f"line {line}"))

    return Instance(file, meta, nodes, links, link_ids, demands)
