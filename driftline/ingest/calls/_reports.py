"""Interval reports: a row for each half hour or so, with counts of calls and their mean or total times."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.calls._choices import CallColumns, option
from driftline.ingest.calls._columns import REPORT_RULES, Column, Found, classify
from driftline.ingest.calls._inbound import inbound_counts, keep_inbound_calls
from driftline.ingest.calls._labels import types
from driftline.ingest.calls._mean_times import MeanTimes
from driftline.ingest.calls._moments import arrivals, grid_step, require_times_of_day, since, span_text
from driftline.ingest.calls._outcomes import ABANDONED, ANSWERED, ENDED, outcomes_as_written
from driftline.ingest.calls._reading import Reading, Rows, row_digests
from driftline.ingest.calls._words import meanings, words
from driftline.ingest.tables import Table, is_planned

COUNTS = ("offered", "answered", "abandoned")
SHORTEST_INTERVAL = 300
MOST_CARRIED_OVER = 0.1
"""Over a whole report, answered and abandoned calls may exceed the offered ones by this share."""
FEWEST_RISES = 16
"""Counts that rise this often and never fall within a day are taken for running totals."""
TOTAL = "row of totals"

_WHEN = ("time", "date", "interval_end")
_TOTAL_WORDS = {"total", "totals", "subtotal", "sum", "summary", "summe", "gesamt", "totale", "totaal"}
_TOTAL_WORDS |= {"totales", "totaux", "average", "avg", "mean", "overall"}
_FILLER = {"grand", "sub", "daily", "day", "week", "weekly", "all", "queues", "report", "general"}


def report_columns(table: Table, choices: CallColumns) -> Found | None:
    """The roles of the columns, if the table is an interval report: one with a count of calls in each row."""
    if choices.rows == "calls":
        return None
    found = classify(table, REPORT_RULES, choices)
    offered = found.columns.get("offered", "")
    if not choices.offered and "offered" not in meanings(offered) and (inbound := inbound_counts(table)):
        found.columns["offered"] = inbound
    counts = [Column(table, found.columns[role]) for role in COUNTS if role in found.columns]
    chosen = choices.rows == "intervals" or any(getattr(choices, role) in table.columns for role in COUNTS)
    counting = any(column.form == "number" and not column.zero_or_one for column in counts)
    # A small queue may have no more than one call in any interval.
    named_so = len(counts) > 1 and "interval" in meanings(found.columns.get("time", ""))
    return found if chosen or counting or named_so else None


def read_report(table: Table, found: Found, choices: CallColumns) -> Rows:
    reading = Reading.begin(table, "an interval", found, choices)
    if found.columns.keys().isdisjoint(COUNTS):
        reading.refuse("no column of counts is recognised; name it with --offered-column")
    _fill_dates_down(reading)
    _join_a_split_range(reading)
    _leave_out_labelled_totals(reading)
    _leave_out_untimed_totals(reading)
    if not len(reading.table):
        reading.refuse("it holds only totals; export the report by interval")
    _leave_out_forecasts(reading)
    keep_inbound_calls(reading)
    time, step = _intervals(reading)
    sums = _is_the_sum_of_the_others(reading, time)
    reading.leave_out(sums, TOTAL)
    time = time[~sums]
    counts = _counts(reading)
    keys = _queues(reading)
    _refuse_running_totals(reading, time, keys, counts["offered"])
    _blank_failed_divisions(reading, counts)
    times = MeanTimes(reading, counts)
    values = {
        "time": time,
        "type": types(reading),
        **counts,
        "service": times.service(),
        "wait": times.mean("wait") if "wait" in reading.found else times.unknown,
        "agents": _numbers(reading, "staffed", "agents on duty"),
        "service_level": _share(reading, "service_level"),
    }
    reading.account.facts |= {"interval": f"{step // 60} min", "span": span_text(time)}
    return Rows(reading, values, keys, step)


def _text(reading: Reading, name: str) -> pa.Array:
    return pc.utf8_trim_whitespace(pc.cast(reading.table.cells[name], pa.string())).fill_null("")


def _says_total(label: str) -> bool:
    said = {word for word in words(label) if not word.isdigit()}
    return bool(said & _TOTAL_WORDS) and (said <= _TOTAL_WORDS | _FILLER or words(label)[0] in _TOTAL_WORDS)


def _fill_dates_down(reading: Reading) -> None:
    """A report may write each date once, beside the first interval of the day."""
    if not {"date", "time"} <= reading.found.keys():
        return
    name = reading.found["date"]
    dates = _text(reading, name)
    blank = pc.equal(dates, "")
    if blank.true_count > len(dates) / 2 and not blank[0].as_py():
        reading.rewrite(name, pc.fill_null_forward(pc.if_else(blank, None, dates)))
        reading.account.guess("A row without a date has that of the row above", "most dates are left empty")


def _join_a_split_range(reading: Reading) -> None:
    """Avaya CMS writes 1:00, -, 1:30PM in three columns, and only the last tells morning from afternoon."""
    table = reading.table
    if "time" not in reading.found:
        return
    place = table.columns.index(reading.found["time"])
    parts = [_text(reading, name) for name in table.columns[place : place + 3]]
    if len(parts) < 3 or Column(table, table.columns[place + 2]).form != "clock":
        return
    if (dashed := pc.equal(parts[1], "-")).true_count > len(table) / 2:
        reading.found["range_end"] = table.columns[place + 2]
        reading.use("range_end", "end of the interval")
        joined = pc.if_else(dashed, pc.binary_join_element_wise(*parts, ""), parts[0])
        reading.rewrite(reading.found["time"], joined)


def _leave_out_labelled_totals(reading: Reading) -> None:
    """Rows that say "Total" in place of a time or a queue."""
    table = reading.table
    total = np.zeros(len(table), bool)
    placed = [name for role, name in reading.found.items() if role in (*_WHEN, "type")]
    for name in {*placed, table.columns[0]}:
        codes, labels = table.categories(name)
        says = np.array([_says_total(label) for label in labels])
        if name == reading.found.get("type"):  # A queue may be called "Total Care".
            says &= [set(words(label)) <= _TOTAL_WORDS | _FILLER for label in labels]
        total |= says[codes]
    reading.leave_out(total, TOTAL)


def _leave_out_untimed_totals(reading: Reading) -> None:
    """Rows without a time whose count is the sum of the run of rows above, of that below, or of all."""
    if "time" not in reading.found:
        return
    untimed = reading.table.text(reading.found["time"]) == ""
    if not untimed.any():
        return
    count = _first_count(reading)
    running = np.cumsum(np.where(untimed, 0, count))
    ends = np.flatnonzero(untimed)
    above = np.diff(running[ends], prepend=0)
    below = np.diff(running[ends], append=running[-1])
    is_total = untimed.copy()
    is_total[ends] = (count[ends] == above) | (count[ends] == below) | (count[ends] == running[-1])
    reading.leave_out(is_total, TOTAL)


def _leave_out_forecasts(reading: Reading) -> None:
    """A planner's report may have a row labelled "Forecast" beside each one labelled "Actual"."""
    for name in reading.table.columns:
        if Column(reading.table, name).form == "text" and meanings(name).isdisjoint(("queue", "skill")):
            codes, labels = reading.table.categories(name)
            planned = np.array([is_planned(label) for label in labels])[codes]
            reading.leave_out(planned & ~planned.all(), "row of a forecast")


def _first_count(reading: Reading) -> np.ndarray:
    role = next(role for role in COUNTS if role in reading.found)
    return np.nan_to_num(reading.table.numbers(reading.found[role], "nan"))


def _intervals(reading: Reading) -> tuple[np.ndarray, int]:
    """The start of each row's interval, and the length of an interval in seconds."""
    sides = meanings(reading.found.get("time", "")) & {"start", "end"}
    if sides == {"end"} and "interval_end" not in reading.found:
        reading.found["interval_end"] = reading.found.pop("time")
    by_its_end = "time" not in reading.found and "interval_end" in reading.found
    time = arrivals(reading, "end of the interval" if by_its_end else "start of the interval")
    require_times_of_day(reading, time)
    _refuse_a_twelve_hour_clock(reading, time)
    if by_its_end and np.all(time.astype(np.int64) % 60 == 59):  # 08:29:59 ends the half hour.
        time = time + np.timedelta64(1, "s")
    step = grid_step(time)
    stated = reading.table.findings.range_seconds.get(reading.found["time"], 0)
    if "interval_end" in reading.found:
        reading.use("interval_end", "end of the interval")
        stated = np.median(np.nan_to_num(since(reading, "interval_end", time)))
    if stated > 0:
        step = math.gcd(step, 60 * math.ceil(stated / 60))
    if step < SHORTEST_INTERVAL:
        role = next(role for role in COUNTS if role in reading.found)
        reading.refuse(
            f"column {reading.found[role]!r} looks like a count of calls, but the times are not on a grid of "
            "5 minutes or more; give --rows calls if each row is one call, or name the column of the "
            "intervals with --time-column"
        )
    return time - np.timedelta64(step * by_its_end, "s"), step


def _refuse_a_twelve_hour_clock(reading: Reading, time: np.ndarray) -> None:
    """Stop at any step from twelve to one o'clock within a day, if no interval is later than twelve."""
    day = time.astype("datetime64[D]")
    hour = (time - day) // np.timedelta64(1, "h")
    if hour.max() == 12:
        after_noon = (hour[:-1] == 12) & (hour[1:] == 1) & (day[:-1] == day[1:])
        remedy = "add AM and PM, or write the afternoon as 13:00 and on"
        reading.refuse_first(np.append(False, after_noon), f"one o'clock follows twelve; {remedy}")


def _is_the_sum_of_the_others(reading: Reading, time: np.ndarray) -> np.ndarray:
    """The rows of a queue, such as "All", whose count is that of two or more others in every interval."""
    nothing = np.zeros(len(time), bool)
    if "type" not in reading.found:
        return nothing
    queue = reading.table.text(reading.found["type"])
    count = pd.Series(_first_count(reading))
    by_queue = count.groupby(queue).sum()
    if np.count_nonzero(by_queue) < 3:
        return nothing
    largest = queue == by_queue.idxmax()
    if not (count.where(largest, -count).groupby(time).sum() == 0).all():
        return nothing
    evidence = "it is the sum of the others in every interval"
    reading.account.guess(f"One value of {reading.found['type']!r} is a total", evidence)
    return largest


def _numbers(reading: Reading, role: str, meaning: str) -> np.ndarray:
    if role not in reading.found:
        return np.full(len(reading.table), np.nan)
    name = reading.use(role, meaning)
    values = reading.table.numbers(name, "nan")
    reading.refuse_first(values < 0, f"column {name!r} is negative; correct it")
    return values


def _counts(reading: Reading) -> dict[str, np.ndarray]:
    """Offered, answered and abandoned calls. One that the report lacks follows from the other two."""
    counts = {role: _numbers(reading, role, f"calls {role}") for role in COUNTS}
    there = [role for role in COUNTS if role in reading.found]
    uncounted = np.isnan(counts["offered"])
    for role in there:
        name = reading.found[role]
        remedy = f"name another column with {option(role)}, or give it 'none'"
        reading.refuse_first(counts[role] % 1 > 0, f"column {name!r} is no whole number of calls; {remedy}")
        if empty := int(np.isnan(counts[role]).sum()):
            reading.findings[f"intervals with no count of calls {role}"] = empty
        counts[role] = np.nan_to_num(counts[role])
    if there == ["offered"] and "abandon_rate" in reading.found:
        counts["abandoned"] = np.round(counts["offered"] * np.nan_to_num(_share(reading, "abandon_rate")))
        there.append("abandoned")
    if there == ["offered"] and "outcome" in reading.found:
        return _counts_by_outcome(reading, counts["offered"])
    if there == ["abandoned"]:
        reading.refuse("only abandoned calls are counted; name the other count with --offered-column")
    ended = np.nan_to_num(counts["answered"]) + np.nan_to_num(counts["abandoned"])
    counts["offered"][uncounted] = ended[uncounted]
    _complete_counts(reading, counts, there, ended)
    return counts


def _complete_counts(
    reading: Reading, counts: dict[str, np.ndarray], there: list[str], ended: np.ndarray
) -> None:
    """Derive the count that is not `there`. `ended` are the calls known to be answered or abandoned."""
    if "offered" not in there:
        counts["offered"] = ended
        ends = " plus ".join(there)
        reading.account.guess(f"Offered calls are those {ends}", "no column counts them", option("offered"))
    elif ended.sum() > (1 + MOST_CARRIED_OVER) * counts["offered"].sum():
        reading.refuse(
            f"more calls are answered and abandoned than {reading.found['offered']!r} has offered; name the "
            "columns with --offered-column, --answered-column and --abandoned-column"
        )
    elif len(there) == 2:
        (lacking,) = set(COUNTS) - set(there)
        counts[lacking] = np.maximum(counts["offered"] - ended, 0)
        reading.account.guess(f"The other offered calls were {lacking}", "no column says", option(lacking))


def _counts_by_outcome(reading: Reading, count: np.ndarray) -> dict[str, np.ndarray]:
    """For a report that has a row for each outcome in each interval."""
    outcome = outcomes_as_written(reading)
    answered = count * np.isin(outcome, (ANSWERED, ENDED))
    abandoned = count * (outcome == ABANDONED)
    return {"offered": count, "answered": answered, "abandoned": abandoned}


def _blank_failed_divisions(reading: Reading, counts: dict[str, np.ndarray]) -> None:
    """A spreadsheet shows #DIV/0! as the mean of an interval without calls."""
    idle = pa.array(~(np.fmin(counts["answered"], counts["offered"]) > 0))
    for name in reading.found.values():
        cells = reading.table.cells[name]
        if idle.true_count and pa.types.is_string(cells.type):
            failed = pc.and_(idle, pc.equal(cells, "#DIV/0!"))
            reading.rewrite(name, pc.if_else(failed, None, cells))


def _queues(reading: Reading) -> np.ndarray:
    """A number for each combination of labels, such as queue and site, by which the rows are broken down."""
    table = reading.table
    placed = {reading.found.get(role) for role in _WHEN}

    def holds_labels(name: str) -> bool:
        if name == reading.found.get("type"):
            return True
        is_label = Column(table, name).form == "text" or bool(meanings(name) & {"id", "agent"})
        return is_label and name not in placed

    return row_digests(table, filter(holds_labels, table.columns))


def _refuse_running_totals(reading: Reading, time: np.ndarray, keys: np.ndarray, count: np.ndarray) -> None:
    rows = pd.DataFrame({"time": time, "key": keys, "day": time.astype("datetime64[D]"), "count": count})
    rises = rows.sort_values("time").groupby(["key", "day"])["count"].diff().dropna()
    climbing = (rises > 0).sum() >= FEWEST_RISES and (rises >= 0).all()
    if climbing and reading.choices.rows != "intervals":
        reading.refuse(
            "the counts never fall within a day, so they look like running totals; export the calls of each "
            "interval, or give --rows intervals if that is what they are"
        )


def _share(reading: Reading, role: str) -> np.ndarray:
    """A share from 0 to 1, whether the report has 0.8, 80 or 80%."""
    meaning = role.replace("_", " ")
    values = _numbers(reading, role, meaning)
    if role not in reading.found:
        return values
    remedy = f"name another column with {option(role)}, or give it 'none'"
    reading.refuse_first(values > 100, f"the {meaning} is above 100%; {remedy}")
    name = reading.found[role]
    in_percent = np.any(values > 1) or pc.any(pc.ends_with(_text(reading, name), "%")).as_py()
    reading.use(role, f"{meaning} ({'%' if in_percent else 'share of 1'})")
    return values / 100 if in_percent else values
