"""Which rows are calls that came in, and not outbound calls, chats or e-mails."""

import numpy as np

from driftline.ingest.calls._choices import NONE
from driftline.ingest.calls._columns import BLANK, NO, YES, Column
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._words import UNKNOWN, meanings, words
from driftline.ingest.tables import Table, name_key

_DIRECTIONS = {
    "inbound": "inbound incoming inward eingehend eingang ankommend entrant entrante entrada inkomend "
    "receptiva receptivo inkommande innkommende indgaende saapuva przychodzace prichozi gelen "
    "входящий 呼入 着信",
    "outbound": "outbound outgoing outdial outward ausgehend ausgang abgehend sortant saliente salida saida "
    "sainte uscita uscente uitgaand ativa ativo utgaende udgaende lahteva wychodzace odchozi giden "
    "исходящий 呼出 発信",
    "internal": "internal intern interne interna interno",
}
_DIRECTION = {word: direction for direction, spellings in _DIRECTIONS.items() for word in words(spellings)}
_ONLY_UNDER_ITS_NAME = {
    "inbound": "in i e ib received transfer transferin queuetransfer redirect api webrtcapi",
    "outbound": "out o s ob dialed dialled placed callback manual preview predictive progressive dialer",
    "internal": "local int monitor disconnect",
}
"""Words that give a direction only in a column known to hold directions. A transfer is demand too."""
_TERSE = {word: direction for direction, terse in _ONLY_UNDER_ITS_NAME.items() for word in terse.split()}
_TERSE_PAIRS = ({"in", "out"}, {"i", "o"}, {"ib", "ob"})
_CISCO_CONTACT_TYPES = {"1": "inbound", "2": "outbound", "3": "internal", "4": "inbound", "5": "inbound"}
_CISCO_CONTACT_TYPES |= dict.fromkeys(("6", "7", "8", "9"), "outbound")

_VOICE = {"voice", "phone", "call", "calls", "telephony", "telephone", "telefon", "voix", "voz", "telefono"}
_NOT_VOICE = {
    "chat",
    "webchat",
    "email",
    "mail",
    "sms",
    "message",
    "messaging",
    "task",
    "whatsapp",
    "social",
    "fax",
}


def keep_inbound_calls(reading: Reading) -> None:
    """Leave out the other rows, and count them."""
    for role, keep in (("direction", _keep_inbound), ("channel", _keep_voice)):
        if role not in reading.found and getattr(reading.choices, role) != NONE:
            _find_by_values(reading, role)
        if role in reading.found:
            keep(reading)
        if not len(reading.table):
            reading.refuse(f"no row is an inbound call; give --{role}-column none to take every row")
    if "direction" not in reading.found and reading.choices.direction != NONE:
        _point_out_a_possible_direction(reading)


def inbound_counts(table: Table) -> str | None:
    """The column that counts inbound calls, in a report that counts outbound calls too."""
    counts = [name for name in table.columns if _direction(name) and Column(table, name).form == "number"]
    if not any(_direction(name) == "outbound" for name in counts):
        return None
    return next(filter(_names_inbound_calls, counts), None)


def _point_out_a_possible_direction(reading: Reading) -> None:
    """Two or three labels under a name of no known word may be directions in another language."""
    for name in reading.table.others(*reading.found.values()):
        column = Column(reading.table, name)
        if meanings(name) == {UNKNOWN} and column.form == "text" and len(set(column.sample)) in (2, 3):
            evidence = f"{name!r} holds no known word for a direction"
            reading.account.guess("Every row is inbound", evidence, "--direction-column, --inbound-values")
            return


def is_cisco_express(reading: Reading) -> bool:
    """Whether the table is a call detail report of Cisco Unified CCX."""
    return "contactdisposition" in map(name_key, reading.table.columns)


def _find_by_values(reading: Reading, role: str) -> None:
    """A column of any name holds directions, or channels, if its values are the words for them."""
    holds = _holds_directions if role == "direction" else _holds_channels
    for name in reading.table.columns:
        if holds(reading, Column(reading.table, name)):
            reading.found[role] = name
            return


def _holds_directions(reading: Reading, column: Column) -> bool:
    """Cisco's codes, a flag such as `is_inbound`, or words for directions."""
    if name_key(column.name) == "contacttype" and is_cisco_express(reading):
        return True
    if _names_inbound_calls(column.name) and column.holds("flag") and column.sample:
        return True
    return column.form == "text" and _shows_directions(column)


def _holds_channels(reading: Reading, column: Column) -> bool:
    """`voice` and `chat`, and nothing but such words."""
    if column.form != "text":
        return False
    keys = {name_key(label) for label in column.sample}
    return bool(keys & _VOICE and keys & _NOT_VOICE) and keys <= _VOICE | _NOT_VOICE


def _names_inbound_calls(name: str) -> bool:
    """`is_inbound`, `Incoming calls`."""
    return _direction(name) == "inbound" and meanings(name) <= {"call", "calls", "count", "total"}


def _shows_directions(column: Column) -> bool:
    labels = set(column.sample)
    directions = {_direction(label) for label in labels}
    plain = all(len(words(label)) == 1 for label in labels)
    if "" not in directions and ("inbound" in directions or plain):
        return True
    if "inbound" in directions and all(_direction(label) or name_key(label) in _TERSE for label in labels):
        return True
    return {"inbound", "outbound"} <= directions or set(map(name_key, labels)) in _TERSE_PAIRS


def _direction(label: str) -> str:
    return next((_DIRECTION[word] for word in words(label) if word in _DIRECTION), "")


def _keep_inbound(reading: Reading) -> None:
    name = reading.use("direction", "direction")
    codes, labels = reading.table.categories(name)
    if kept := {name_key(value) for value in reading.choices.inbound_values}:
        inbound = np.array([name_key(label) in kept for label in labels])
        reading.leave_out(~inbound[codes], "not in --inbound-values")
        return
    terse = _terse_directions(reading, name)
    directions = np.array([_direction(label) or terse.get(name_key(label), "") for label in labels])
    if not directions[codes].any() and reading.column("direction").form == "empty":
        return
    reading.refuse_first(
        (directions == "")[codes],
        f"the direction in column {name!r} is empty or not a known word; list the directions to keep in "
        "--inbound-values, or give --direction-column none to keep every row",
    )
    for direction in ("outbound", "internal"):
        unwanted = (directions == direction)[codes]
        reading.leave_out(unwanted, direction)
        codes = codes[~unwanted]


def _terse_directions(reading: Reading, name: str) -> dict[str, str]:
    """What flags, codes and abbreviations mean in the column of directions."""
    if "outbound" in meanings(name):
        return dict.fromkeys(YES, "outbound") | dict.fromkeys(NO | BLANK, "inbound")
    if _names_inbound_calls(name):
        return dict.fromkeys(YES, "inbound") | dict.fromkeys(NO, "outbound")
    return _TERSE | _CISCO_CONTACT_TYPES if is_cisco_express(reading) else _TERSE


def _keep_voice(reading: Reading) -> None:
    codes, labels = reading.table.categories(reading.found["channel"])
    other = np.array([not _NOT_VOICE.isdisjoint(words(label)) for label in labels])[codes]
    voice = np.array([not _VOICE.isdisjoint(words(label)) for label in labels])[codes]
    if voice.any():  # A file of chats alone is taken as it is.
        reading.use("channel", "channel")
        reading.leave_out(other & ~voice, "chat, e-mail or other channel")
