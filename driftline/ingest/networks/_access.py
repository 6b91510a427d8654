"""Which links are in service, and open to the mode that is planned for."""

import re
from dataclasses import replace

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import some
from driftline.ingest.networks._columns import Columns, Role, name_of, vocabulary, words_of
from driftline.ingest.networks._direction import NO, YES

_IN_SERVICE = vocabulary(
    "open up active enabled existing inservice operational live online ok built available inuse current "
    "installed offen aktiv inbetrieb bestand ouvert actif enservice abierto activo aperto attivo aberto"
)
_OUT_OF_SERVICE = vocabulary(
    "closed down inactive disabled outofservice offline blocked failed shutdown admindown planned proposed "
    "future construction underconstruction decommissioned removed deleted abandoned retired gesperrt "
    "geschlossen inaktiv geplant imbau ausserbetrieb ferme fermee inactif horsservice projet cerrado cerrada "
    "inactivo chiuso fechado interditado gesloten maintenance"
)
_SERVICE_WORDS = _IN_SERVICE | _OUT_OF_SERVICE
_LINK = "is link edge road flag"
_STATUS = Role(
    "status",
    "whether it is in service",
    "status state statut etat estado stato situacao zustand "
    + " ".join(sorted(_IN_SERVICE - {"current", "up"})),
    f"{_LINK} oper operational admin service project",
)
_ANY_STATUS = replace(_STATUS, cores="status", unless="toll survey count data")
_CLOSED = Role("closed", "whether it is closed", " ".join(sorted(_OUT_OF_SERVICE | {"closure"})), _LINK)
_ANY_CLOSURE = replace(
    _CLOSED,
    cores="closed closure blocked disabled gesperrt",
    unless="lanes lane truck trucks hgv bike bus not",
)
_BANNED = Role(
    "banned", "modes banned", "disallow disallowed banned prohibited excluded", "edge link modes uses"
)
_MODES = Role(
    "modes",
    "modes allowed",
    "modes mode mod uses use tsysset vsysset allow vehicles vehicleclasses verkehrsmittel modos modi",
    "allowed permitted link travel transport",
    sided=True,
)
_KIND = Role("kind", "kind of way", "highway type fclass class kind", "link facility road way name")
ROLES = (_STATUS, _CLOSED, _MODES)

_MODE_WORDS = {
    "car": vocabulary(
        "car cars auto autos automobile sov drive driving motor motorcar motorvehicle vehicle passenger "
        "pkw kfz miv voiture vl vp coche carro"
    ),
    "bike": vocabulary("bike bikes bicycle bicycles cycle cycling rad fahrrad velo bici bicicleta fiets"),
    "walk": vocabulary("walk walking foot ped pedestrian pedestrians fuss pieton marche peaton"),
    "bus": vocabulary("bus buses transit pt"),
    "truck": vocabulary("truck trucks hgv freight lkw pl camion"),
    "rail": vocabulary("rail train tram subway metro"),
}
_EVERY_MODE = vocabulary("all any alle tous todos mixed")
_KNOWN_MODES = _EVERY_MODE.union(*_MODE_WORDS.values())
_LETTERS = {"car": "c", "bike": "b", "walk": "w", "bus": "t"}
"""AequilibraE's codes for modes."""
_NOT_FOR_CARS = vocabulary(
    "footway footpath cycleway bikeway bikepath bikelane cyclepath cycletrack path steps pedestrian sidewalk "
    "crosswalk bridleway busway rail railway tram radweg fussweg gehweg pistecyclable construction proposed"
)
_FLAG_WORDS = vocabulary("is allow allows allowed access open to for permitted")


def _status_columns(columns: Columns) -> dict[str, Role]:
    """The columns that say what is in service: the user's, or else those named or worded so."""
    if given := {column: role for role in (_STATUS, _CLOSED) for column in columns.given.get(role.name, ())}:
        return given

    def says_so(column: str) -> bool:
        """The values must fit the name: a "state" may be Ohio, and "built" a year.

        A column called "status" with several values always counts, so that unknown ones are asked about.
        """
        values = columns.values(column)
        is_status = any(word.startswith("statu") for word in name_of(column).words)
        return bool(values & _SERVICE_WORDS) or values <= YES | NO or (is_status and len(values) > 1)

    # "up" and "down" may be directions, so they count only under the name of a status.
    found = dict.fromkeys(columns.worded(_SERVICE_WORDS - {"up", "down"}), _STATUS)
    for role in (_STATUS, _ANY_STATUS, _CLOSED, _ANY_CLOSURE):
        found |= dict.fromkeys(columns.matches(role, says_so), role)
    return found


def in_service(columns: Columns) -> np.ndarray:
    """Whether each row is in service, by every column that says so."""
    kept = np.ones(len(columns.table), bool)
    for column, role in _status_columns(columns).items():
        if not (values := columns.values(column)):
            continue
        if unknown := sorted(values - _SERVICE_WORDS - YES - NO):
            raise InputError(
                f"{columns.table.name}: {column!r} seems to say what is in service, but "
                f"{some(map(repr, unknown))} is not understood; write open or closed, or use every row with "
                f"{columns.choice('ignore', column)}"
            )
        closing = _OUT_OF_SERVICE | (YES if role.name == _CLOSED.name else NO)
        closed = columns.holds(columns.use(column, role.meaning), closing)
        if closed.any():
            columns.notes.guess(
                f"{closed.sum():,} rows are out of service",
                f"their {column!r} is {some(sorted(values & closing))}",
                columns.choice("ignore", column),
            )
        kept &= ~closed
    return kept


def _mode_of(word: str) -> str:
    """The usual name of the mode that a word stands for. An unknown word is its own mode."""
    return next((mode for mode, words in _MODE_WORDS.items() if word in words), word)


def _planned(mode: str | None) -> str:
    """The usual name of the mode that the user gave. Without one, cars are planned for."""
    return _mode_of((mode or "car").casefold())


def _words_for(mode: str | None) -> set[str]:
    """The words by which a list includes the planned mode."""
    wanted = _planned(mode)
    return {*_MODE_WORDS.get(wanted, {wanted}), *_EVERY_MODE}


def is_motorised(mode: str | None) -> bool:
    return _planned(mode) not in ("bike", "walk")


def _listed_modes(text: str) -> set[str]:
    return {"".join(words_of(part)) for part in re.split(r"[,;|/+&\s]+", text)} - {""}


def _letter_for(mode: str | None, listed: set[str]) -> str | None:
    """The letter that stands for the planned mode, if the modes `listed` are letters and not words."""
    wanted = _planned(mode)
    is_spelt_out = len(wanted) != 1 and wanted in listed
    if is_spelt_out or listed & _KNOWN_MODES:
        return None
    return mode if mode and len(mode) == 1 else _LETTERS.get(wanted)


def _has_letter(text: str, letter: str) -> bool:
    """Visum writes capitals between commas. Emme runs its letters together, and tells "c" from "C"."""
    return letter.casefold() in _listed_modes(text) or (letter in text and _is_run_of_letters(text))


def _by_list(columns: Columns, column: str, mode: str | None) -> np.ndarray:
    """By a column that lists modes: as words ("auto, bus"), or as letters ("ctw")."""
    codes, texts = columns.table.categories(column)
    lists = [_listed_modes(text) for text in texts]
    if letter := _letter_for(mode, set().union(*lists)):
        is_open = [_has_letter(text, letter) for text in texts]
        shown = repr(letter)
    else:
        words = _words_for(mode)
        is_open = [bool(modes & words) for modes in lists]
        shown = _planned(mode)
    if not any(is_open):
        written = list(filter(None, texts))
        if mode is not None or len(set(written)) != 1:
            raise InputError(
                f"{columns.table.name}: no link's {column!r} names {mode or 'cars'} (it holds "
                f"{some(repr(text[:20]) for text in written)}); choose with --mode, or give --mode all"
            )
        is_open = [True] * len(texts)  # A network of one mode, whichever it is.
    # In Visum an empty list closes the link. In GMNS it restricts nothing.
    blank_is_open = "sysset" not in name_of(column).key
    kept = np.where(texts == "", blank_is_open, is_open)[codes]
    if mode is None and not kept.all():
        _guess_cars(columns, f"{column!r} does not list {shown} for the others")
    return kept


def _is_run_of_letters(text: str) -> bool:
    return text.isalpha() and len(set(text)) == len(text)


def _guess_cars(columns: Columns, evidence: str) -> None:
    columns.notes.guess("Only the links open to cars are used", evidence, "--mode NAME, or --mode all")


def _closing_values(column: str, wanted: str) -> frozenset[str]:
    """The values by which a column of this name closes a link to the mode `wanted`."""
    words = [word for word in name_of(column).words if word not in _FLAG_WORDS]
    subject = _mode_of("".join(word for word in words if word not in ("only", "no")))
    if "only" in words:
        return YES if subject in _MODE_WORDS and subject != wanted else frozenset()
    if subject == wanted or name_of(column).key == "access":
        return YES if "no" in words else NO
    return frozenset()


def _by_flags(columns: Columns, mode: str | None) -> np.ndarray:
    """By columns of yes and no, such as "car_allowed", "motor_vehicle", "no_cars" or "bus_only"."""
    kept = np.ones(len(columns.table), bool)
    for column in columns.free:
        if not (closing := _closing_values(column, _planned(mode))):
            continue
        values = columns.values(column)
        holds_counts = any(value.isdigit() and int(value) > 1 for value in values)
        if values & closing and not holds_counts:
            kept &= ~columns.holds(columns.use(column, _MODES.meaning), closing)
            if mode is None:
                _guess_cars(columns, f"{column!r} closes the others to them")
    return kept


def _by_bans(columns: Columns, mode: str | None) -> np.ndarray:
    """By a column that lists the modes which may not use a link, as SUMO's does."""
    if (column := columns.take(_BANNED)) is None:
        return np.ones(len(columns.table), bool)
    names = _words_for(mode) | YES
    codes, texts = columns.table.categories(column)
    return np.array([not _listed_modes(text) & names for text in texts])[codes]


def _by_kind_of_way(columns: Columns) -> np.ndarray:
    """Footways and cycleways are not for cars, unless the network has nothing else."""
    kept = np.ones(len(columns.table), bool)
    barred = _NOT_FOR_CARS | _MODE_WORDS["bike"] | _MODE_WORDS["walk"]
    for column in columns.matches(_KIND, lambda column: columns.table.kind(column) == "text"):
        values = columns.values(column)
        if values & barred and values - barred:
            kept &= ~columns.holds(columns.use(column, _KIND.meaning), barred)
            _guess_cars(columns, f"{column!r} of the others is {some(sorted(values & barred))}")
    return kept


def _column_of_known_modes(columns: Columns) -> str | None:
    """A column of any name whose cells list nothing but modes."""
    for column in columns.free:
        if columns.table.kind(column) == "text":
            _, texts = columns.table.categories(column)
            if all(_listed_modes(text) <= _KNOWN_MODES for text in texts):
                return column
    return None


def open_to_mode(columns: Columns, mode: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Whether each link is open to `mode` (cars, if None), in its forward and its reverse direction."""
    everywhere = np.ones(len(columns.table), bool)
    if mode == "all":
        return everywhere, everywhere
    flagged = _by_flags(columns, mode) & _by_bans(columns, mode)
    if sides := columns.take_sides(_MODES):
        return flagged & _by_list(columns, sides[0], mode), flagged & _by_list(columns, sides[1], mode)
    if column := _column_of_known_modes(columns):
        flagged &= _by_list(columns, columns.use(column, _MODES.meaning), mode)
    elif _planned(mode) == "car":
        flagged &= _by_kind_of_way(columns)
    elif flagged.all():
        columns.notes.guess(
            f"Every link is open to {mode}", "no column restricts it", columns.choice("modes")
        )
    return flagged, flagged
