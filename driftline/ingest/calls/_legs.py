"""Rows that share a call id: the legs of one call, as it rang at several desks or was transferred."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import meanings

LONGEST_PAUSE = 900.0
"""Seconds between two legs of a call. Systems use their ids again, so a later row is another call."""
MOST_LEGS = 200
MOST_REUSED = 0.2
"""A column is not a call id if a larger share of its repeats within a day come after a long pause."""
NO_ID = -1
FURTHER_LEG = "further leg of a call"


def call_ids(reading: Reading) -> np.ndarray:
    """A number for each distinct id, NO_ID for a row without one. The ids themselves are not kept."""
    found = reading.found
    roles = [role for role in ("first_id", "id") if role in found]
    if not roles:
        return np.full(len(reading.table), NO_ID)
    # Amazon Connect gives an initial contact id only to the later legs.
    ids = pc.coalesce(*(_id_text(reading, reading.use(role, "call id")) for role in roles))
    return pc.dictionary_encode(ids).indices.fill_null(NO_ID).to_numpy()


def _id_text(reading: Reading, name: str) -> pa.Array:
    text = pc.utf8_trim_whitespace(pc.cast(reading.table.cells[name], pa.string()))
    if "sequence" in meanings(name):  # Cisco's node, session and sequence: the last numbers the legs.
        text = pc.replace_substring_regex(text, r"\s*-\s*\d+$", "")
    blank = pc.is_in(text, pa.array(["", "-", "NULL", "null", "None", "NONE", "NA", "N/A", "\\N"]))
    return pc.if_else(blank, None, text)


def merge_legs(reading: Reading, values: dict[str, np.ndarray], ids: np.ndarray) -> dict[str, np.ndarray]:
    """One row a call: it arrives with its first leg, waits until the first answer, and has all service."""
    rows_with_the_id = np.bincount(ids - NO_ID)[ids - NO_ID]
    shared = (ids != NO_ID) & (rows_with_the_id > 1)
    if not shared.any():
        return values
    legs = pd.DataFrame({name: column[shared] for name, column in values.items()})
    legs = legs.assign(id=ids[shared], start=values["time"][shared].astype(np.int64))
    legs = legs.sort_values(["id", "start"], kind="stable", ignore_index=True)
    call = _calls_of(reading, legs)
    if call is None:
        return values
    calls = _merged(legs, call)
    reading.count_left_out(FURTHER_LEG, len(legs) - len(calls))
    return {
        name: np.concatenate([column[~shared], calls[name].to_numpy().astype(column.dtype)])
        for name, column in values.items()
    }


def _calls_of(reading: Reading, legs: pd.DataFrame) -> pd.Series | None:
    """The number of each leg's call. None if the ids are not those of calls, or join no rows."""
    end = legs["start"] + legs["wait"].fillna(0) + legs["service"].fillna(0)
    same_id = legs["id"].diff() == 0
    end_of_earlier_legs = end.groupby(legs["id"]).cummax().shift()
    follows = same_id & (legs["start"] <= end_of_earlier_legs + LONGEST_PAUSE)
    if not follows.any():
        return None
    call = (~follows).cumsum()
    same_day = same_id & (legs["time"].dt.normalize().diff() == pd.Timedelta(0))
    name = reading.used.get("first_id") or reading.used["id"]
    reused = (same_day & ~follows).sum() > MOST_REUSED * same_day.sum()
    if not reading.choices.id and (reused or call.value_counts().max() > MOST_LEGS):
        evidence = "its values come back too often, or too far apart, to be ids of calls"
        reading.account.guess(f"Rows with the same {name!r} are separate calls", evidence, "--id-column")
        return None
    evidence = "they overlap or follow one another closely"
    reading.account.guess(f"Rows with the same {name!r} are legs of one call", evidence, "--id-column none")
    return call


def _merged(legs: pd.DataFrame, call: pd.Series) -> pd.DataFrame:
    """One row a call, with the outcome and labels of its first answered leg, or else its first abandoned."""
    answered = legs["outcome"] == "answered"
    # A record that is delivered again, with some detail added, is not more work.
    again = legs.duplicated(["id", "start", "agent", "service"])
    legs = legs.assign(call=call, over=legs["start"] + legs["wait"], work=legs["service"].mask(again))
    rank = np.select([answered, legs["outcome"] == "abandoned"], [0, 1], 2)
    leading = legs.assign(rank=rank).sort_values(["call", "rank", "over"]).drop_duplicates("call")
    leading = leading.set_index("call")
    by_call = legs.groupby("call")
    # A leg in a menu comes before the call asks for an agent.
    asked = legs["start"].where(legs["offered"]).groupby(call).min().fillna(by_call["start"].min())
    over = leading["over"].where(leading["outcome"] == "answered", by_call["over"].max())
    return leading.assign(
        time=asked.to_numpy(np.int64).astype("datetime64[s]"),
        offered=by_call["offered"].any(),
        wait=(over - asked).clip(lower=0),
        service=by_call["work"].sum(min_count=1),
    )
