"""Asterisk's call detail records and its queue_log, which it writes without a header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from driftline.errors import InputError
from driftline.ingest.calls._choices import NONE, CallColumns
from driftline.ingest.calls._columns import Found
from driftline.ingest.calls._labels import agents, types
from driftline.ingest.calls._legs import NO_ID, call_ids
from driftline.ingest.calls._moments import arrivals, span_text
from driftline.ingest.calls._reading import Reading, Rows
from driftline.ingest.options import ReadOptions
from driftline.ingest.tables import Table, name_key
from driftline.ingest.tables._cells import Spelling
from driftline.ingest.text import first_bytes, read_text

CDR_FIELDS = (
    *("accountcode", "src", "dst", "dcontext", "clid", "channel", "dstchannel", "lastapp", "lastdata"),
    *("start", "answer", "end", "duration", "billsec", "disposition", "amaflags"),
)
QUEUE_LOG_FIELDS = ("time", "callid", "queuename", "agent", "event")
_STAMP = r'"?\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"?'
_CDR_LINE = re.compile(rf',{_STAMP},(?:{_STAMP}|"")?,{_STAMP},"?\d+"?,"?\d+"?,"?[A-Z ]+"?,')
_QUEUE_LOG_LINE = re.compile(r"(?:\d{9,10}(?:\.\d+)?|\d{4}-\d\d-\d\d [\d:.]+)(?:\|[^|]*){3}\|[A-Z_]+(?:\||$)")
_UNIQUE_ID = re.compile(r"(?:.*-)?\d{9,10}\.\d+")

_AFTER_SERVICE = ("COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER")
_SENT_AWAY = ("EXITWITHTIMEOUT", "EXITWITHKEY", "EXITEMPTY")
_ROLES = {"type": "queuename", "agent": "agent", "event": "event"}


def read_without_header(path: Path, options: ReadOptions) -> Table | None:
    """The table of a Master.csv or a queue_log, under Asterisk's names. None for any other file."""
    first = first_bytes(path, 4096).decode("utf-8-sig", "replace").lstrip().partition("\n")[0].rstrip()
    if _QUEUE_LOG_LINE.match(first):
        lines = read_text(path, options).split("\n")
        return _table(path.name, QUEUE_LOG_FIELDS, (line.split("|", 5) for line in lines))
    fields = next(csv.reader([first])) if _CDR_LINE.search(first) else []
    if len(fields) < len(CDR_FIELDS) or not re.fullmatch(_STAMP, fields[CDR_FIELDS.index("start")]):
        return None
    # The unique id is optional, and so are the fields before and after it.
    optional = fields[len(CDR_FIELDS) :]
    names = [f"column {len(CDR_FIELDS) + k}" for k in range(1, len(optional) + 1)]
    ids = [k for k, field in enumerate(optional) if _UNIQUE_ID.fullmatch(field)]
    for k, name in zip(ids, ("uniqueid", "linkedid"), strict=False):
        names[k] = name
    try:
        return _table(path.name, (*CDR_FIELDS, *names), csv.reader(io.StringIO(read_text(path, options))))
    except csv.Error:
        raise InputError(f"{path.name} cannot be split into fields; look for an unclosed quote") from None


def _table(name: str, columns: Sequence[str], records: Iterable[list[str]]) -> Table:
    rows = []
    lines = []
    for line, fields in enumerate(records, 1):
        if len(fields) >= len(columns):
            rows.append(fields)
            lines.append(line)
        elif "".join(fields).strip():
            raise InputError(
                f"{name}, line {line} has {len(fields)} fields where Asterisk writes {len(columns)}; "
                "correct or remove the line"
            )
    cells = {column: pa.array([row[k] for row in rows], pa.string()) for k, column in enumerate(columns)}
    return Table(name, tuple(columns), cells, np.array(lines), Counter(), Spelling(), has_header=False)


def amend_cdr(reading: Reading) -> None:
    """In a CDR the destination channel names the agent, and ANSWERED may mean that a machine picked up."""
    table = reading.table
    named = {name_key(name): name for name in table.columns}
    if not {"billsec", "disposition", "dstchannel"} <= named.keys():
        return
    reading.account.facts["format"] = "Asterisk CDR"
    reading.found.pop("channel", None)
    # SIP/101-0000002a and Local/101@from-queue-0000002a;1 are both calls to one desk.
    destination = pc.cast(table.cells[named["dstchannel"]], pa.string()).fill_null("")
    if "agent" not in reading.found and not reading.choices.agent:
        reading.found["agent"] = named["dstchannel"]
        desk = pc.replace_substring_regex(destination, r"(?:@.*|-[0-9a-f]{4,8}(?:;\d)?)$", "")
        reading.rewrite(named["dstchannel"], desk)
    if "direction" not in reading.found and not reading.choices.direction:
        _direction_from_the_context(reading, named.get("dcontext"))
    if "lastapp" in named and reading.found.get("outcome") == named["disposition"]:
        _unanswer_machines(reading, named, pc.equal(destination, "").to_numpy(zero_copy_only=False))


def _direction_from_the_context(reading: Reading, name: str | None) -> None:
    """A CDR has no direction, but dial plans name the context of the calls that their own phones make."""
    own = np.zeros(len(reading.table), bool)
    if name:
        codes, labels = reading.table.categories(name)
        pattern = r"from-internal|internal|.*out(?:bound|going).*"
        own = np.array([re.fullmatch(pattern, label, re.I) is not None for label in labels])[codes]
    remedy = "--direction-column dcontext with --inbound-values"
    if not name or not own.any() or own.all():
        reading.account.guess("Every call is inbound", "the records show no direction", remedy)
        return
    reading.found["direction"] = name
    reading.rewrite(name, pa.array(np.where(own, "outbound", "inbound")))
    evidence = "such contexts hold the calls that the center's own phones make"
    reading.account.guess("Calls in a context such as from-internal are outbound", evidence, remedy)


def _unanswer_machines(reading: Reading, named: dict[str, str], nobody: np.ndarray) -> None:
    """A queue's music, a menu and voicemail all answer the line, and no agent is then connected."""
    table = reading.table
    disposition = table.text(named["disposition"])
    machine = nobody & (disposition == "ANSWERED")
    reading.found["application"] = named["lastapp"]
    queued = pd.Series(table.text(reading.use("application", "what took the call"))).str.lower() == "queue"
    if machine.any():
        disposition[machine] = np.where(queued[machine], "abandoned", "voicemail")
        reading.rewrite(named["disposition"], pa.array(disposition, pa.string()))
        evidence = "a queue, a menu or voicemail took the line"
        reading.account.guess("ANSWERED without a destination channel reached no agent", evidence)
    if queued.any():
        reading.account.guess(
            "A call is served from the moment that its line was answered",
            "a CDR does not show when an agent took it from the queue",
            "give the queue_log, which does",
        )


def is_queue_log(table: Table) -> bool:
    """Whether the table holds the events of a queue_log, from its file or from a database."""
    return {"callid", "queuename", "agent", "event"} <= set(map(name_key, table.columns))


def read_queue_log(table: Table, choices: CallColumns) -> Rows:
    """One row for each stay in a queue, from ENTERQUEUE to the event that ends it."""
    found = {role: table.require(name) for role, name in _ROLES.items() if getattr(choices, role, "") != NONE}
    found["id"] = table.require("callid")
    found["time"] = table.require("time", "timestamp", "created", option="--time-column", given=choices.time)
    reading = Reading.begin(table, "an event of a queue", Found(found, {}), choices)
    reading.account.facts["format"] = "Asterisk queue_log"
    time = arrivals(reading, "moment of the event")
    ids = call_ids(reading)
    events = pd.DataFrame({"id": ids, "second": time.astype(np.int64), "row": np.arange(len(table))})
    events["event"] = table.text(reading.use("event", "event"))
    stays, begun_before = _stays(events)
    unfinished = stays["left"].isna()
    stays = stays[~unfinished]
    if stays.empty:
        reading.refuse("no call both enters a queue and leaves it; give a log with ENTERQUEUE events")
    reading.count_left_out("call that entered its queue before the log begins", begun_before)
    reading.count_left_out("call still waiting when the log ends", int(unfinished.sum()))
    reading.count_left_out("further event", len(table) - len(stays) - begun_before - int(unfinished.sum()))

    stays = stays.sort_values("left_row")
    rows = stays["left_row"].to_numpy(int)
    reading.table = reading.table.without(~np.isin(np.arange(len(table)), rows), "further event")
    answered = (stays["how"] == "CONNECT").to_numpy()
    outcome = _outcomes(reading, stays["how"])
    values = {
        "time": stays["entered"].to_numpy(np.int64).astype("datetime64[s]"),
        "outcome": outcome.astype(object),
        "offered": outcome != "other",
        "wait": (stays["left"] - stays["entered"]).to_numpy(float),
        "service": np.where(answered, stays["served"] - stays["left"], np.nan),
        "type": types(reading),
        "agent": np.where(answered, agents(reading), ""),
        "priority": np.zeros(len(rows), np.int16),
    }
    reading.account.facts["span"] = span_text(values["time"])
    return Rows(reading, values, ids[rows])


def _outcomes(reading: Reading, how: pd.Series) -> np.ndarray:
    """The outcome of each stay, from the event that ended it."""
    answered = (how == "CONNECT").to_numpy()
    outcome = np.where(answered, "answered", "abandoned")
    outcome[how.isin([value.upper() for value in reading.choices.other_values]) & ~answered] = "other"
    if np.any(how.isin(_SENT_AWAY) & (outcome == "abandoned")):
        reading.account.guess(
            "A call that left its queue by a timeout or a key is abandoned",
            "it asked for an agent and got none",
            f"--other-values {','.join(_SENT_AWAY)}",
        )
    return outcome


def _stays(events: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """When each stay was entered, left and served, and how many calls left a queue without entering it."""
    events = events[events["id"] != NO_ID].sort_values(["id", "second"], kind="stable")
    enters = events["event"] == "ENTERQUEUE"
    leaves = events["event"].isin(("CONNECT", "ABANDON", *_SENT_AWAY))
    inside = enters.groupby(events["id"]).cumsum() > 0
    events = events.assign(stay=enters.cumsum())

    def first(wanted: pd.Series) -> pd.DataFrame:
        return events[wanted & inside].drop_duplicates("stay").set_index("stay")

    left = first(leaves)
    stays = pd.DataFrame({"entered": first(enters)["second"]})
    stays = stays.assign(left=left["second"], how=left["event"], left_row=left["row"])
    stays["served"] = first(events["event"].isin(_AFTER_SERVICE))["second"]
    return stays, int((leaves & ~inside).sum())
