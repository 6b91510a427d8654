"""Which column plays which part, judged by the words in its name and by its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.calls._choices import NONE, ROLES, CallColumns, chooser, option
from driftline.ingest.calls._privacy import names_callers
from driftline.ingest.calls._words import UNKNOWN, meanings
from driftline.ingest.tables import Table, name_key
from driftline.ingest.tables._times import SHEET_DAYS, UNIX_SECONDS

YES = frozenset({"y", "yes", "true", "t", "1", "10", "ja", "j", "oui", "si", "sí", "sim", "wahr", "vrai"})
NO = frozenset({"n", "no", "false", "f", "0", "00", "nein", "non", "não", "nao", "nee", "falsch", "faux"})
"""Keys have no punctuation, so 1.0 and 0.0 appear as 10 and 00."""
BLANK = frozenset({"", "na", "nan", "nat", "null", "none"})

_SAMPLE = 60
_DAY_ZERO = re.compile(r"^(?:1899-12-3[01]|1900-01-00)[ T]")
"""What a spreadsheet may write before a duration or a time of day."""
_FORMS = {
    "worded": re.compile(r"p?t?(?:[\d.,]+ ?(?:d|h|m|s|ms|days?|hrs?|hours?|min[a-z]*|sec[a-z]*) ?)+", re.I),
    "stamp": re.compile(r".*(?:\d[-/.]\d\d?[-/.]\d|\d[- ][^\W\d]{3,}\.?[- ]\d|[^\W\d]{3} \d\d?,? \d{4}).*"),
    "clock": re.compile(r"-?\d*:\d\d.*"),
    "number": re.compile(r"[-+]?[\d.,' ]*\d(?:e[-+]?\d+)? ?%?", re.I),
}


@dataclass(frozen=True, eq=False)
class Column:
    """A column as the rules see it."""

    table: Table
    name: str

    @cached_property
    def sample(self) -> list[str]:
        """A spread of the cells that hold a value."""
        cells = self.table.cells[self.name]
        try:
            return _spread(cells) or _spread(pc.unique(cells))
        except pa.ArrowException:  # Lists and records have no text.
            return []

    @cached_property
    def form(self) -> str:
        """What most values are: stamp, clock, fraction, number, worded, flag, text, or else empty."""
        if not self.sample:
            return "empty"
        if all(name_key(cell) in YES | NO and cell[0].isalpha() for cell in self.sample):
            return "flag"
        forms = [_form_of(cell) for cell in self.sample]
        form = max(sorted(set(forms)), key=forms.count)
        return _form_of_numbers(self.sample) if form == "number" else form

    @property
    def zero_or_one(self) -> bool:
        return all(re.fullmatch(r"[01](?:[.,]0+)?", cell) for cell in self.sample)

    def holds(self, forms: str) -> bool:
        """Whether the values have one of these forms.

        Zeros and ones are a flag as well as numbers. A clock that mostly shows under an hour is also "short".
        """
        wanted = forms.split()
        if "flag" in wanted and self.form == "number" and self.zero_or_one:
            return True
        if "number" in wanted and self.form == "stamp":  # 45000.5 is a spreadsheet's date, or milliseconds.
            return all(re.fullmatch(r"\d{1,7}(?:[.,]\d+)?", cell) for cell in self.sample)
        if "short" in wanted and self.form == "clock":
            return 2 * sum(cell.startswith(("0:", "00:")) for cell in self.sample) > len(self.sample)
        return self.form in wanted


def _spread(cells: pa.Array) -> list[str]:
    some = cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE + 1)).drop_null()
    texts = (cell.strip().lstrip("'") for cell in pc.cast(some, pa.string()).to_pylist())
    return [_DAY_ZERO.sub("", text[:80]) for text in texts if name_key(text) not in BLANK]


def _form_of(cell: str) -> str:
    return next((form for form, pattern in _FORMS.items() if pattern.fullmatch(cell)), "text")


def _form_of_numbers(sample: Sequence[str]) -> str:
    values = [float(cell.replace(",", ".")) for cell in sample if re.fullmatch(r"\d+([.,]\d+)?", cell)]
    if not any(values):
        return "number"
    typical = median(value for value in values if value)
    fractional = any(value % 1 for value in values)
    if typical > UNIX_SECONDS[0] or (fractional and SHEET_DAYS[0] < typical < SHEET_DAYS[1]):
        return "stamp"
    return "fraction" if fractional and max(values) < 1 else "number"


_DISTANCE = {"time": 0, "span": 0, "unit": 0, "stamp": 0, "number": 2, UNKNOWN: 6}
"""What each meaning that a rule does not need adds to a name's distance from it. Any other adds 1.

The nearest name gets the role, so "Agent name" is preferred to "Agent number".
"""


@dataclass(frozen=True)
class Rule:
    """A kind of name and of values that gives a column a role."""

    example: str
    role: str
    needs: str
    """Meanings that the name must have, each with its alternatives: "talk time|span"."""
    allows: str = ""
    """Meanings that it may have besides. Any name may speak of a call."""
    forms: str = ""
    """The forms that the values may have. Any, if empty: a column that is then unreadable stops the run."""

    def distance(self, column: Column) -> int | None:
        """How much the name says beyond what is needed. None if the rule does not apply."""
        said = meanings(column.name)
        needed = [set(need.split("|")) for need in self.needs.split()]
        beyond = said.difference(*needed)
        if not all(said & need for need in needed) or not beyond <= {"call", *self.allows.split()}:
            return None
        if self.forms and not column.holds(self.forms):
            return None
        return sum(_DISTANCE.get(meaning, 1) for meaning in beyond)


# Sets of meanings, for `needs` and `allows`.
_WHEN = "time stamp date utc unit segment"
_HOW_LONG = "time span unit hour total mean segment"
_WHOSE = f"{_HOW_LONG} agent caller acd answer {UNKNOWN}"
_TIMED = "time|span|unit|total"
_COUNTED = "calls count number total acd queue"
# Sets of forms.
_MOMENT = "stamp clock fraction"
_LENGTH = "number clock fraction worded empty"
_LABEL = "text number empty"
_COUNT = "number empty"

_DATE_RULES = (
    Rule("Call date", "date", "date", "start interval utc"),
    Rule("Date created", "date", "date created", "utc"),
)
_WORK_RULES = (
    Rule("Total handle", "handle", "handle", _WHOSE, _LENGTH),
    Rule("Handling time", "handle", f"handle|handled {_TIMED} time|span|unit", _WHOSE),
    Rule("AHT", "handle", "aht", _HOW_LONG),
    Rule("Service time", "service", "service time|span|unit", f"{_HOW_LONG} agent"),
    Rule("Talk", "talk", "talk", _WHOSE, f"{_LENGTH} text"),
    Rule("ACD time", "talk", "acd time|span", _HOW_LONG, _LENGTH),
    Rule("Time connected", "talk", "connected time|span|unit", f"{_HOW_LONG} agent", _LENGTH),
    Rule("Customer hold duration", "hold", f"hold {_TIMED}|mean", _WHOSE, f"{_LENGTH} text"),
    Rule("Hold", "hold", "hold", "", _LENGTH),
    Rule("After call work time", "wrap_up", f"wrap {_TIMED}|mean", _WHOSE, f"{_LENGTH} text"),
    Rule("ACW", "wrap_up", "wrap", "", _LENGTH),
)
_TYPE_RULES = (
    Rule("Call type", "type", "type"),
    Rule("Topic", "type", "topic", "name"),
    Rule("Skill", "type", "skill", "name status", _LABEL),
    Rule("Queue name", "type", "queue", "name skill service acd", _LABEL),
    Rule("Department", "type", "category", "name"),
    Rule("Segment", "type", "segment", "caller", "text"),
    Rule("Reason", "type", "reason"),
    Rule("Queue ID", "type", "queue|skill id|number"),
    Rule("Service", "type", "service", "name type", "text"),
)
_KIND_RULES = (
    Rule("Direction", "direction", "direction", f"type {UNKNOWN}"),
    Rule("Is outbound", "direction", "outbound", "", "flag"),
    Rule("Media type", "channel", "medium", "type name", "text"),
)
LOG_RULES = (
    Rule("Start time", "time", "start time|stamp", _WHEN),
    Rule("Arrival", "time", "start", "utc segment"),
    Rule("Timestamp", "time", "stamp", _WHEN),
    Rule("Date and time", "time", "date time", _WHEN),
    Rule("Time", "time", "time", "utc unit"),
    Rule("Queue entry", "enqueue", "queue start", _WHEN, _MOMENT),
    Rule("Enqueue timestamp", "enqueue", "enqueue|offered", f"{_WHEN} queue", _MOMENT),
    Rule("Queue timestamp", "enqueue", "queue time|stamp", _WHEN, "stamp"),
    *_DATE_RULES,
    Rule("Created at", "time", "created", _WHEN, _MOMENT),
    Rule("Connected duration", "talk", "connected span", _HOW_LONG, _LENGTH),
    Rule("Connected to agent timestamp", "answer", "answer|connected", f"{_WHEN} agent", _MOMENT),
    Rule("Answer time", "answer", "answer|connected time|stamp", f"{_WHEN} agent", "empty"),
    Rule("Service start", "answer", "service|talk start", _WHEN, _MOMENT),
    Rule("End time", "end", "end", f"{_WHEN} service talk", _MOMENT),
    Rule("ACW end timestamp", "wrap_end", "wrap end", f"{_WHEN} agent", _MOMENT),
    Rule("Time to abandon", "abandon_wait", "abandon time|span|unit", f"{_HOW_LONG} wait queue", "number"),
    Rule("Wait", "wait", "wait|asa", f"{_WHOSE} queue", f"{_LENGTH} text"),
    Rule("Total queue", "wait", f"queue|enqueue {_TIMED}", f"{_HOW_LONG} caller", f"{_LENGTH} text"),
    *_WORK_RULES,
    Rule("Time to answer", "wait", "answer time|span|unit", _HOW_LONG, "number worded empty"),
    Rule("Agent time", "talk", "agent time|span", _HOW_LONG, "number worded short"),
    Rule("Ring time", "ring", "ring", f"{_HOW_LONG} agent", _LENGTH),
    Rule("Duration", "duration", "span", _HOW_LONG),
    Rule("Call time", "duration", "call|total time|unit", _HOW_LONG, "number worded short"),
    Rule("Minutes", "duration", "unit", "", "number"),
    Rule("Outcome", "outcome", "outcome"),
    Rule("Answered (Y/N)", "outcome", "answer|handled|connected", "", "flag text"),
    Rule("Abandoned", "outcome", "abandon", "queue", "flag text"),
    Rule("Status", "outcome", "status"),
    *_KIND_RULES,
    Rule("Linked ID", "first_id", "linked id"),
    Rule("Call ID", "id", "id", "sequence"),
    *_TYPE_RULES,
    Rule("Agent name", "agent", "agent", "name id number answer", f"{_LABEL} stamp"),
    Rule("Priority", "priority", "priority", "queue"),
)
REPORT_RULES = (
    Rule("Interval start", "time", "interval start", _WHEN),
    Rule("Interval", "time", "interval", _WHEN, f"{_MOMENT} text"),
    Rule("Start time", "time", "start time|stamp", _WHEN),
    Rule("Time", "time", "time|stamp|hour", _WHEN),
    *_DATE_RULES,
    Rule("Start", "time", "start|interval", "utc"),
    Rule("Interval end", "interval_end", "end", f"{_WHEN} interval", _MOMENT),
    Rule("Calls offered", "offered", "offered", _COUNTED, f"{_COUNT} text"),
    Rule("Contacts queued", "offered", "enqueue calls", _COUNTED, _COUNT),
    Rule("Calls answered", "answered", "answer", _COUNTED, _COUNT),
    Rule("Calls handled", "answered", "handled", _COUNTED, _COUNT),
    Rule("ACD calls", "answered", "acd calls", "count", _COUNT),
    Rule("Aban calls", "abandoned", "abandon", _COUNTED, _COUNT),
    Rule("Calls", "offered", "calls", "count number total", _COUNT),
    Rule("Call count", "offered", "count", "total", _COUNT),
    Rule("Avg speed of answer", "wait", "wait|asa", f"{_HOW_LONG} queue answer", f"{_LENGTH} text"),
    Rule("Average queue answer time", "wait", "queue|answer time|span", _HOW_LONG, _LENGTH),
    *_WORK_RULES,
    Rule("Average call duration", "talk", "span mean|call|total", _HOW_LONG, _LENGTH),
    Rule("Avg pos staff", "staffed", "staff", f"mean count number agent {UNKNOWN}", "number fraction"),
    Rule("Service level %", "service_level", "level share", f"unit {UNKNOWN}", "number fraction"),
    Rule("Service level 60 seconds", "service_level", f"level {UNKNOWN}", "unit", "number fraction"),
    Rule("Service level", "service_level", "level", "", "number fraction"),
    Rule("Abandon rate", "abandon_rate", "abandon share", "calls", "number fraction"),
    Rule("Status", "outcome", "outcome|status", "", "text"),
    *_KIND_RULES,
    *_TYPE_RULES,
)
EXPECTED = (
    *(rule.example for rule in (*LOG_RULES, *REPORT_RULES)),
    *("vru_entry", "date", "start", "agent", "type", "queue", "wait_time", "talk_time", "handle_time"),
    *("queue_time", "answered", "offered", "disposition", "call_started", "arrival_time", "billsec"),
    *("segstart", "datum", "fecha"),
)
"""Usual names, by which the header row and the sheet are found."""


@dataclass(frozen=True)
class Found:
    """The column of each role."""

    columns: dict[str, str]
    rivals: dict[str, str]
    """For a role, another column that suits it just as well."""


def classify(table: Table, rules: Sequence[Rule], choices: CallColumns) -> Found:
    """Give each role the user's column, or else the free column that the earliest rule suits best."""
    found = _chosen(table, choices)
    rivals = {}
    free = [Column(table, name) for name in table.columns if name not in found.values()]
    for rule in rules:
        if rule.role in found or _is_settled(rule.role, choices):
            continue
        distances = {column: d for column in free if (d := rule.distance(column)) is not None}
        if not distances:
            continue
        best, *others = sorted(distances, key=lambda column: (column.form == "empty", distances[column]))
        found[rule.role] = table.require(best.name)  # It refuses a name that two columns have.
        free.remove(best)
        if others and distances[others[0]] == distances[best] and others[0].form != "empty":
            rivals[rule.role] = others[0].name
    return Found(found, rivals)


def _is_settled(role: str, choices: CallColumns) -> bool:
    """Whether the user's choices leave no place for a column in this role."""
    if chooser(role) == "wrap_up" and choices.wrap_up == NONE:
        return False  # It is still needed, to be taken out of a handle time.
    return bool(getattr(choices, chooser(role)))


def _chosen(table: Table, choices: CallColumns) -> dict[str, str]:
    chosen = {}
    for role in ROLES:
        given = getattr(choices, role)
        if not given or given == NONE:
            continue
        column = table.require(option=option(role), given=given)
        if role != "id" and names_callers(column):  # An id is compared, and never kept.
            raise InputError(
                f"{table.name}: {option(role)} names {column!r}, which identifies callers and is never read; "
                "name another column"
            )
        chosen[role] = column
    return chosen
