"""The type, agent and priority of each call. Labels that may name a caller are not kept."""

import numpy as np
import pandas as pd

from driftline.ingest.calls._choices import option
from driftline.ingest.calls._columns import Column
from driftline.ingest.calls._privacy import is_personal, names_callers
from driftline.ingest.calls._reading import Reading
from driftline.ingest.tables import name_key

_NOBODY = {"", "noserver", "none", "null", "na", "nan", "noagent", "unassigned", "noassociateduser"}
_PRIORITIES = {"low": -1, "": 0, "normal": 0, "medium": 0, "standard": 0, "high": 1, "urgent": 2, "vip": 2}
_ROWS_TO_COMPARE = 2000
_SHORTEST_NAME = 4
_FEWEST_FOR_FREE_TEXT = 20


def agent_named(reading: Reading) -> np.ndarray:
    """Whether each row names an agent."""
    codes, labels = reading.table.categories(reading.use("agent", "agent"))
    return np.array([name_key(label) not in _NOBODY for label in labels])[codes]


def agents(reading: Reading) -> np.ndarray:
    """Who answered each call, or "" if the log does not say."""
    if "agent" not in reading.found:
        return np.full(len(reading.table), "", dtype=object)
    codes, labels = reading.table.categories(reading.use("agent", "agent"))
    labels = np.array(["" if name_key(label) in _NOBODY else label for label in labels], dtype=object)
    # Agents often log in with an e-mail address, so only numbers are suspect.
    numbers = any(is_personal(label.replace("@", " ")) for label in labels)
    if numbers or _repeats_a_caller(reading, codes, labels):
        _mask(reading, "agent")
    return labels[codes]


def types(reading: Reading) -> np.ndarray:
    """The type of each call, or "all" if the log has none."""
    everything = np.full(len(reading.table), "all", dtype=object)
    if "type" not in reading.found:
        return everything
    name = reading.found["type"]
    codes, labels = reading.table.categories(name)
    personal = any(map(is_personal, labels)) or _repeats_a_caller(reading, codes, labels)
    free_text = _is_free_text(reading.column("type"), codes, labels, personal)
    if free_text and not reading.choices.type:
        evidence = "it is free text, which may name callers"
        reading.account.guess(f"{name!r} is not taken as the call type", evidence, option("type"))
        return everything
    reading.use("type", "call type and direction" if reading.used.get("direction") == name else "call type")
    if personal or free_text:
        _mask(reading, "type")
    return np.array([label if name_key(label) else "unspecified" for label in labels], dtype=object)[codes]


def _is_free_text(column: Column, codes: np.ndarray, labels: np.ndarray, personal: bool) -> bool:
    """Most rows have a label of their own, and those are personal, or are many and hold several words."""
    distinct = np.count_nonzero(np.bincount(codes))
    worded = column.form == "text" and any(" " in label for label in labels)
    return bool(distinct > len(codes) / 2 and (personal or (worded and distinct >= _FEWEST_FOR_FREE_TEXT)))


def _mask(reading: Reading, role: str) -> None:
    reading.masked.add(role)
    reading.account.guess(
        f"The values of {reading.found[role]!r} are replaced by '{role} 1', '{role} 2' and so on",
        "some may be a caller's name or number",
        option(role),
    )


def _repeats_a_caller(reading: Reading, codes: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a label contains its own row's caller, as "Ended by <the caller's name>" does."""
    table = reading.table
    rows = np.arange(0, len(codes), len(codes) // _ROWS_TO_COMPARE + 1)
    for name in filter(names_callers, table.others(*reading.found.values())):
        if Column(table, name).form != "text":
            continue
        callers = (str(cell or "").strip().casefold() for cell in table.cells[name].take(rows).to_pylist())
        for caller, label in zip(callers, labels[codes[rows]], strict=True):
            if len(caller) >= _SHORTEST_NAME and caller in label.casefold():
                return True
    return False


def numbered(labels: np.ndarray, role: str) -> np.ndarray:
    """Labels replaced by "agent 1", "agent 2" and so on, in the labels' own order. Empty ones stay."""
    codes, distinct = pd.factorize(labels, sort=True)
    first = 0 if distinct[0] == "" else 1
    width = len(str(len(distinct) + first - 1))
    names = [f"{role} {k:0{width}}" if label else "" for k, label in enumerate(distinct, first)]
    return np.array(names, dtype=object)[codes]


def priorities(reading: Reading) -> np.ndarray:
    """The priority of each call, from numbers or from words such as "high". 0 if the log has none."""
    if "priority" not in reading.found:
        return np.zeros(len(reading.table), np.int16)
    name = reading.use("priority", "priority")
    codes, labels = reading.table.categories(name)
    if all(label.casefold() in _PRIORITIES for label in labels):
        return np.array([_PRIORITIES[label.casefold()] for label in labels], np.int16)[codes]
    priority = np.nan_to_num(reading.table.numbers(name, "nan"))
    reading.refuse_first(
        (np.abs(priority) > 999) | (priority != np.floor(priority)),
        f"column {name!r} needs a whole number up to 999; correct it, or give --priority-column none",
    )
    return priority.astype(np.int16)
