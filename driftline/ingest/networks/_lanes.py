"""Whether a capacity is that of one lane or of the whole link."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftline.errors import InputError
from driftline.ingest.networks._columns import Columns, Role, words_of

LANES = Role(
    "lanes",
    "number of lanes",
    "lanes lane lan nlanes fahrstreifen spuren fahrspuren voies carriles corsie faixas rijstroken "
    "circuits members channels qty quantity полосы полос 车道数 車線数",
    "num number no nb nbr n of de count total link thru through anz anzahl nombre numero aantal parallel",
    unless="closed blocked bike bus turn parking hov width id capacity cap km miles toll aux type "
    "cycle change",
    sided=True,
)
MOST_IN_A_LANE = 2600.0
"""Vehicles an hour. The Highway Capacity Manual's highest figure, for a freeway, is 2,400."""

_PROPORTIONAL = 1.1
"""Capacities are in proportion to the lanes if, for each lane, they differ by no more than this factor."""
_SAME = 1.25
"""They do not grow with the lanes if they differ by no more than this one."""

_PER_LANE = re.compile(r"lane|phpl|hrln|hln|spur|fahrstreifen|voie|carril|corsia|circuit|member|channel")
_WHOLE_LINK = re.compile(r"total|gesamt|linkcap|capprt|kapiv|aggregate")


class Evidence(NamedTuple):
    name: str
    """All that the file calls the capacity, in lower case and run together."""
    format: str
    capacity: np.ndarray
    lanes: np.ndarray

    def typical(self) -> tuple[np.ndarray, np.ndarray]:
        """Each number of lanes, and the median capacity of the links that have it."""
        counts = np.unique(self.lanes)
        return counts, np.array([np.median(self.capacity[self.lanes == count]) for count in counts])


Reading = tuple[str, str] | None
"""What a capacity is for, "lane" or "link", and the evidence. None if a rule does not apply."""


def _name_says(found: Evidence) -> Reading:
    if _PER_LANE.search(found.name):
        return "lane", "the header says so"
    return ("link", "the header says so") if _WHOLE_LINK.search(found.name) else None


def _proportional_to_lanes(found: Evidence) -> Reading:
    """900 on one lane and 1,800 on two."""
    counts, medians = found.typical()
    per_lane = medians / counts
    if len(counts) > 1 and per_lane.max() <= _PROPORTIONAL * per_lane.min():
        return "link", "it grows in proportion to the lanes"
    return None


def _too_much_for_a_lane(found: Evidence) -> Reading:
    """5,400 on three lanes."""
    wide = found.lanes > 1
    capacity = np.median(found.capacity[wide])
    if capacity > MOST_IN_A_LANE >= np.median(found.capacity[wide] / found.lanes[wide]):
        return "link", f"one lane cannot carry {capacity:,.0f} vehicles an hour"
    return None


def _format_defines_it(found: Evidence) -> Reading:
    meaning = {"GMNS": "lane", "AequilibraE": "link", "Visum": "link", "MATSim": "link"}.get(found.format)
    return (meaning, f"{found.format} defines it so") if meaning else None


def _same_for_any_lanes(found: Evidence) -> Reading:
    """1,800 on one lane and on three."""
    counts, medians = found.typical()
    if len(counts) > 1 and medians.max() <= _SAME * medians.min():
        return "lane", "it does not grow with the lanes"
    return None


def _usual_in_tntp(found: Evidence) -> Reading:
    return ("link", "that is usual in TNTP files") if found.format == "TNTP" else None


_RULES: tuple[Callable[[Evidence], Reading], ...] = (
    _name_says,
    _proportional_to_lanes,
    _too_much_for_a_lane,
    _format_defines_it,
    _same_for_any_lanes,
    _usual_in_tntp,
)


def named_per_lane(name: str) -> bool:
    return _PER_LANE.search("".join(words_of(name))) is not None


def is_per_lane(columns: Columns, name: str, format: str, capacity: np.ndarray, lanes: np.ndarray) -> bool:
    """Settle it by the first rule that applies, and note the guess. If none does, ask."""
    known = (capacity > 0) & (lanes > 0)
    if not (lanes[known] > 1).any():
        return False
    found = Evidence("".join(words_of(name)), format, capacity[known], lanes[known])
    for rule in _RULES:
        if reading := rule(found):
            per, evidence = reading
            if per == "lane":
                text = "The capacity is that of one lane, and is multiplied by the lanes"
                columns.notes.guess(text, evidence, "--capacity-per link")
            else:
                text = "The capacity is that of the whole link, with all its lanes"
                columns.notes.guess(text, evidence, "--capacity-per lane")
            return per == "lane"
    raise InputError(
        f"{columns.table.name}: some links have several lanes, and {name!r} may be the capacity of one lane "
        "or of the whole link; give --capacity-per lane or --capacity-per link"
    )
