"""In which directions each link of a table may be travelled."""

from collections.abc import Mapping

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.networks._columns import Columns, Role, name_of, vocabulary
from driftline.ingest.networks._records import Ends

CLOSED, FORWARD, BACKWARD, BOTH = range(4)
"""The ways of a link. BOTH has the bits of FORWARD and BACKWARD."""
UNSAID = -1
MOSTLY_TWINNED = 0.6
"""If this share of the two-way links are listed from both ends, each row is one direction."""

YES = vocabulary("1 true t yes y x ja j oui si sim tak да 是 wahr vrai verdadero vero on")
NO = vocabulary("0 false f no n nein non nao nee nie нет 否 falsch faux falso off")

_LINK = "is link edge road street flag type code"
_ONE_WAY = Role(
    "one-way",
    "whether the link is one-way",
    "oneway 1way directed unidirectional einbahn einbahnstrasse sensunique sentidounico sensounico "
    "eenrichting eenrichtingsverkeer maounica jednokierunkowa одностороннее 单向",
    _LINK,
    unless="bicycle bike bus foot psv length time cost delay",
)
_TWO_WAY = Role(
    "two-way",
    "whether the link is two-way",
    "twoway 2way bidirectional bidirected bidir bidi undirected bothways bothdirections duplex fullduplex "
    "symmetric symmetrical bidirektional beiderichtungen doublesens bidirectionnel doblesentido "
    "bidireccional doppiosenso dwukierunkowa двустороннее 双向",
    _LINK,
    unless="length time cost delay volume count",
)
_DIRECTION = Role(
    "direction",
    "direction of travel",
    "direction dir directionality directions ways richtung fahrtrichtung sens sentido direccion direzione "
    "senso richting rijrichting kierunek направление 方向",
    f"{_LINK} of travel traffic flow id de circulation circulacion",
    unless="lanes lane capacity cap volume count split factor bike bus wind",
)
ROLES = (_ONE_WAY, _TWO_WAY, _DIRECTION)

_PLAIN_WORDS = {
    **dict.fromkeys(_ONE_WAY.cores.split(), FORWARD),
    **dict.fromkeys(_TWO_WAY.cores.split(), BOTH),
    **dict.fromkeys(
        vocabulary("forward forwards fwd fromto simplex heen hin sensdirect unico -> →"), FORWARD
    ),
    **dict.fromkeys(vocabulary("backward backwards reverse tofrom terug gegen sensinverse <- ←"), BACKWARD),
    **dict.fromkeys(vocabulary("both beide ambos doble duplo entrambi <-> ↔"), BOTH),
}
"""Values that state a direction, in a column of any name."""
_CODES = {
    **dict.fromkeys(vocabulary("ab ft uni one single direct"), FORWARD),
    **dict.fromkeys(vocabulary("-1 ba tf inverse"), BACKWARD),
    **dict.fromkeys(vocabulary("b bi two double full reversible alternating"), BOTH),
}
_MOST_CODES = 5
"""A column of more distinct numbers than this is a measurement."""
_BEARINGS = vocabulary(
    "n s e w ne nw se sw nb sb eb wb north south east west northbound southbound eastbound westbound "
    "in out inbound outbound up down clockwise anticlockwise counterclockwise cw ccw nord sud ost est ouest"
)


def _meanings(role: Role, values: set[str]) -> Mapping[str, int]:
    """What each value means in a column of this role."""
    if values & {"ft", "tf"}:  # ArcGIS
        return {**_CODES, "n": CLOSED, "": BOTH}
    if "b" in values and values <= {"b", "f", "t", "n"}:  # HERE: from and toward the first node.
        return {"b": BOTH, "f": FORWARD, "t": BACKWARD, "n": CLOSED}
    words = {**_PLAIN_WORDS, **_CODES}
    if role is _ONE_WAY:
        return {**words, **dict.fromkeys(YES, FORWARD), **dict.fromkeys(NO, BOTH), "unknown": BOTH}
    if role is _TWO_WAY:
        return {**words, **dict.fromkeys(YES, BOTH), **dict.fromkeys(NO, FORWARD)}
    return {**words, "1": FORWARD, "0": BOTH}  # AequilibraE and TransCAD


def _only_tells_twins_apart(columns: Columns, column: str, ends: Ends) -> bool:
    """Whether the column numbers the two rows of each road, as 0 and 1 or as 1 and 2."""
    if len(columns.values(column)) != 2:
        return False
    codes, _ = columns.cells(column)
    first = codes == codes[0]
    return np.array_equal(np.sort(ends.keys()[first]), np.sort(ends.keys(reverse=True)[~first]))


def _holds_codes(columns: Columns, column: str) -> bool:
    """False for an empty column, and for measurements such as a bearing in degrees."""
    count = len(columns.values(column))
    return 0 < count <= _MOST_CODES or (count > 0 and columns.table.kind(column) == "text")


def _candidates(columns: Columns, ends: Ends) -> list[tuple[str, Role]]:
    """The columns that give directions: the user's, else those named so, else those worded so."""
    if given := [(column, role) for role in ROLES for column in columns.given.get(role.name, ())]:
        return given

    def states_ways(column: str) -> bool:
        is_bearing = columns.values(column) <= _BEARINGS
        return not is_bearing and not _only_tells_twins_apart(columns, column, ends)

    named: dict[str, Role] = {}
    for role in ROLES:
        for column in columns.matches(role, states_ways if role is _DIRECTION else None):
            if _holds_codes(columns, column):
                named.setdefault(column, role)
    return list((named or dict.fromkeys(columns.worded(_PLAIN_WORDS), _DIRECTION)).items())


def has_column(columns: Columns, ends: Ends) -> bool:
    return bool(_candidates(columns, ends))


def _ways_in(columns: Columns, column: str, role: Role) -> np.ndarray:
    values = columns.values(column)
    meanings = dict(_meanings(role, values))
    key = name_of(column).key
    if key == "dirflag":  # In GMNS, -1 only says that the link's shape is drawn backward.
        meanings["-1"] = FORWARD
    if role is _TWO_WAY:
        meanings[""] = FORWARD
    elif role is _ONE_WAY and key != "directed" and not values & NO:
        meanings[""] = BOTH  # Only the one-way links are marked.
    elif key == "oneway":
        meanings[""] = BOTH  # OpenStreetMap
    if unknown := sorted(values - meanings.keys()):
        raise InputError(
            f"{columns.table.name}: {column!r} seems to give a direction, but {some(map(repr, unknown))} is "
            f"not understood; write forward, backward or both, or pass over it with "
            f"{columns.choice('ignore', column)}"
        )
    codes, texts = columns.cells(column)
    return np.array([meanings.get(text, UNSAID) for text in texts])[codes]


def stated_ways(columns: Columns, ends: Ends) -> np.ndarray:
    """The ways of each row by the table's own columns, and UNSAID where they are silent."""
    ways = np.full(len(columns.table), UNSAID)
    first = ""
    for column, role in _candidates(columns, ends):
        # GMNS's `dir_flag` is about how a link is drawn. It counts only alone, and if it marks two-way links.
        is_dir_flag = name_of(column).key == "dirflag"
        if is_dir_flag and first:
            continue
        own = _ways_in(columns, column, role)
        if is_dir_flag and not (own == BOTH).any():
            continue
        # A flag says that a link is one-way, and a code beside it may say which way.
        clash = (ways != UNSAID) & (own != UNSAID) & ((ways == BOTH) != (own == BOTH))
        if clash.any():
            raise InputError(
                f"{columns.table.where(int(clash.argmax()))}: {first!r} and {column!r} disagree on the "
                f"direction; pass over one, as with {columns.choice('ignore', column)}"
            )
        ways = np.where((ways == UNSAID) | (own == BACKWARD), own, ways)
        first = first or column
        columns.use(column, role.meaning)
    return ways


def listed_both_ways(ends: Ends, two_way: np.ndarray, notes: Account, least: float) -> np.ndarray:
    """The two-way links whose reverse has a row of its own, if at least the share `least` of them do."""
    two_way = two_way & (ends.start != ends.end)
    twinned = two_way & np.isin(ends.keys(), ends.keys(reverse=True)[two_way])
    if not twinned.any() or twinned.sum() < least * two_way.sum():
        return np.zeros_like(two_way)
    notes.guess(
        "A two-way link that is listed from both its ends counts once in each direction",
        f"{twinned.sum():,} of the {two_way.sum():,} two-way links are listed so",
        "--direction two-way",
    )
    return twinned


def link_ways(
    columns: Columns, ends: Ends, chosen: str | None, unsaid: np.ndarray | None, sided: bool
) -> np.ndarray:
    """The ways of each link: the user's choice, or else the columns', or else those of `unsaid`.

    In a `sided` table each direction has its own columns, so no row is the mere reverse of another.
    """
    if chosen:
        columns.notes.facts["links"] = f"all {chosen}, as asked"
        return np.full(len(columns.table), BOTH if chosen == "two-way" else FORWARD)
    ways = stated_ways(columns, ends)
    silent = ways == UNSAID
    if not sided:
        ways[listed_both_ways(ends, ways == BOTH, columns.notes, least=MOSTLY_TWINNED)] = FORWARD
    if not silent.any():
        return ways
    if unsaid is not None:
        return np.where(silent, unsaid, ways)
    if not silent.all():
        columns.notes.guess(
            f"{silent.sum():,} links are one-way", "their direction is left empty", "fill in those cells"
        )
    elif not np.isin(ends.keys(), ends.keys(reverse=True)).any():
        columns.notes.guess(
            "Each link is one-way, though none has a reverse",
            "nothing in the file gives a direction",
            "--direction two-way",
        )
    return np.where(silent, FORWARD, ways)
