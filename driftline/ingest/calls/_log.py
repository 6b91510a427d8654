"""A table with a row for each call, or for each leg of one, to the variables of a call."""

from dataclasses import replace

import numpy as np

from driftline.ingest.calls import _asterisk
from driftline.ingest.calls._choices import NONE, CallColumns
from driftline.ingest.calls._columns import LOG_RULES, Found, classify
from driftline.ingest.calls._durations import Durations
from driftline.ingest.calls._inbound import keep_inbound_calls
from driftline.ingest.calls._labels import agents, priorities, types
from driftline.ingest.calls._legs import NO_ID, call_ids
from driftline.ingest.calls._moments import SECOND, arrivals, grid_step, require_times_of_day, span_text
from driftline.ingest.calls._outcomes import ABANDONED, ANSWERED, OTHER, OUTCOMES, outcomes
from driftline.ingest.calls._phases import find_phases, phases_as_legs
from driftline.ingest.calls._reading import Reading, Rows
from driftline.ingest.calls._timing import WORK, Timing
from driftline.ingest.calls._unused import question_unused_durations
from driftline.ingest.clock import DAY
from driftline.ingest.tables import Table, name_key, refuse_a_bare_twelve_hour_clock

SHORTEST_INTERVAL = 900
FEWEST_ON_A_GRID = 8
_BANK_COLUMNS = {"vruentry", "vrutime", "qstart", "sertime"}


def read_log(table: Table, choices: CallColumns) -> Rows:
    keys = set(map(name_key, table.columns))
    if keys >= _BANK_COLUMNS and not choices.time:
        return _bank(table, choices)
    if keys >= {"sid", "direction"} and not choices.wait:
        # Twilio's QueueTime is the delay before it dials out, and no caller's wait.
        choices = replace(choices, wait=NONE)
    reading = Reading.begin(table, "a call", classify(table, LOG_RULES, choices), choices)
    _asterisk.amend_cdr(reading)
    return _calls(reading)


def _calls(reading: Reading) -> Rows:
    keep_inbound_calls(reading)
    _look_for_a_better_type(reading)
    start = _arrivals_from_ends(reading) if _has_only_ends(reading) else arrivals(reading)
    require_times_of_day(reading, start)
    refuse_a_bare_twelve_hour_clock(reading.table, start.astype(np.int64))
    _question_a_grid(reading, start)
    if phases := find_phases(reading):
        values = {"time": start, **phases_as_legs(reading, phases, start)}
    else:
        values = _courses(reading, start)
    values |= {"type": types(reading), "agent": agents(reading), "priority": priorities(reading)}
    reading.account.facts["span"] = span_text(start)
    if np.isfinite(values["service"]).any():
        reading.account.facts["service time"] = _what_service_includes(reading)
    return Rows(reading, values, call_ids(reading))


def _courses(reading: Reading, start: np.ndarray) -> dict[str, np.ndarray]:
    """When each call asked for an agent, how it ended, and how long it waited and was served."""
    timing = Timing(reading, start)
    outcome = outcomes(reading, timing)
    answered = outcome == ANSWERED
    wait = timing.wait(answered)
    service = timing.service(answered)
    question_unused_durations(reading, answered, wait, service)
    has_work_column = not reading.used.keys().isdisjoint(WORK)
    ignored = (outcome == ABANDONED) & (service > 0) & has_work_column
    reading.findings["abandoned, with a service time (ignored)"] = int(ignored.sum())
    service = np.where(answered, service, np.nan)
    for role, seconds in (("wait", wait), ("service", service)):
        reading.refuse_first(seconds < 0, f"the {role} time is negative; correct it or leave the cell empty")
        remedy = f"give its unit with --duration-unit, or name another column with --{role}-column"
        reading.refuse_first(seconds > DAY, f"the {role} time is longer than a day; {remedy}")
    offered = outcome != OTHER
    if np.isfinite(timing.to_queue).any():
        offered &= answered | np.isfinite(timing.to_queue)
    return {
        "time": start + timing.lead.astype("timedelta64[s]"),
        "outcome": OUTCOMES[outcome],
        "offered": offered,
        "wait": wait,
        "service": service,
    }


def _has_only_ends(reading: Reading) -> bool:
    """Whether the log says when each call ended and how long it took, but not when it arrived."""
    found = reading.found.keys()
    dated = "date" in found and any(":" in cell for cell in reading.column("date").sample)
    has_length = "duration" in found or {"wait", "talk"} <= found
    return "end" in found and has_length and not dated and found.isdisjoint(("time", "enqueue", "answer"))


def _arrivals_from_ends(reading: Reading) -> np.ndarray:
    reading.found["time"] = reading.found.pop("end")
    end = arrivals(reading, "end of the call")
    durations = Durations(reading)
    parts = ("wait", "talk", "hold") if {"wait", "talk"} <= reading.found.keys() else ("duration",)
    length = np.sum([durations.or_zero(role) for role in parts], axis=0)
    reading.account.guess("A call arrived at its end less its length", "no column says when", "--time-column")
    return end - length.astype("timedelta64[s]")


def _look_for_a_better_type(reading: Reading) -> None:
    """If "Call type" served to keep inbound calls, take the type from another column, such as a queue."""
    name = reading.found.get("type")
    sorted_by = (reading.used.get("direction"), reading.used.get("channel"))
    if name and name in sorted_by and reading.findings and not reading.choices.type:
        rest = replace(reading.table, columns=tuple(reading.table.others(*reading.found.values())))
        reading.found["type"] = classify(rest, LOG_RULES, CallColumns()).columns.get("type", name)


def _what_service_includes(reading: Reading) -> str:
    if reading.wrap_up_included:
        return "with wrap-up"
    alone = "handle" in reading.used and "wrap_up" not in reading.used
    return "as the file's handle time" if alone else "without wrap-up"


def _question_a_grid(reading: Reading, time: np.ndarray) -> None:
    """If every time lies on a grid such as half hours, the rows are intervals or their times were rounded."""
    step = grid_step(time)
    if step < SHORTEST_INTERVAL or len(time) < FEWEST_ON_A_GRID:
        return
    grid = f"every time is a multiple of {step // 60} minutes"
    of_one_call = not reading.found.keys().isdisjoint(("outcome", "id", "agent", "answer"))
    if not of_one_call and reading.choices.rows != "calls":
        reading.refuse(
            f"{grid}, as in an interval report, but no column of counts is recognised; name it with "
            "--offered-column, or give --rows calls if each row is one call"
        )
    reading.account.guess("Each row is one call, whose arrival was rounded", grid, "--rows intervals")


def _bank(table: Table, choices: CallColumns) -> Rows:
    """The layout of the Technion's "Anonymous Bank" data.

    A call first hears a voice menu, the VRU. It is offered when it leaves the menu for an agent.
    """
    found = classify(table, LOG_RULES, replace(choices, time="vru_entry")).columns
    columns = {role: name for role, name in found.items() if role not in ("enqueue", "answer", "id")}
    reading = Reading.begin(table, "a call", Found(columns, {}), replace(choices, direction=NONE))
    reading.account.facts["format"] = "Anonymous Bank"
    values = _calls(reading).values
    reading.found |= {"menu": table.require("vru_time"), "queue": table.require("q_start")}
    in_menu = table.durations(reading.use("menu", "time in the voice menu (s)"))
    # A call that leaves the menu just after midnight stays on its date: the next day may be a missing one.
    midnight = values["time"].astype("datetime64[D]")
    clock = np.clip((values["time"] - midnight) / SECOND + in_menu, 0, DAY - 1)
    values["time"] = midnight + clock.astype("timedelta64[s]")
    queued = (table.durations(reading.use("queue", "entry to the queue")) > 0) | (values["wait"] > 0)
    values["offered"] &= queued | (values["outcome"] == "answered")
    # The bank's documentation has priority 0 served as priority 1.
    values["priority"] = np.maximum(values["priority"], 1)
    reading.findings["negative time in the voice menu"] = int(np.sum(in_menu < 0))
    # Each line of the menu numbers its own calls, so an id shows a repeated row but joins no legs.
    if "id" in found:
        reading.found["id"] = found["id"]
        reading.use("id", "call id")
    return Rows(reading, values, np.full(len(table), NO_ID))
