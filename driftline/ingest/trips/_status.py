"""Rows that are no trips, because they were cancelled or never served."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from driftline.errors import InputError
from driftline.ingest.tables import Table, name_key, without_accents
from driftline.ingest.trips._format import TripFormat
from driftline.ingest.trips._labels import plain_label
from driftline.ingest.trips._names import Idea, Name
from driftline.ingest.trips._sample import Sample

_CANCELLED = re.compile(r"cancel|no.?show|storn|annul|anulad|取消|キャンセル")
_NOT_SERVED = re.compile(
    r"abort|abgebr|reject|abgelehnt|declin|denied|refus|rechaz|expired|timed?.?out|fail|void|missed|unfulfil"
    r"|unserved|unavailable|unable|\bno.(?:driver|car|vehicle|taxi)|\bnot.(?:found|complet|serv|fulfil|accept)"
)
_SERVED = re.compile(
    r"(?<!not.)\b(?:complet|finish|done|ok\b|success|ended|closed|paid|fulfil|served|delivered|performed|dropped.?off"
    r"|in.?progress|ongoing|abgeschlossen|beendet|durchgef|erledigt|termin|effectu|finaliz|realiz|conclu"
    r"|voltooid|afgerond)|完成|完了"
)
_OWN_MOVE = re.compile(r"^(?:re-?balanc\w*|reposition\w*|relocat\w*|dead.?head\w*|maintenance|leerfahrt)$")
"""A vehicle that the operator moves. Whether that is a trip is for the user to say."""
_BEGINS = re.compile(r"trip.?start|user.?pick.?up|^(?:start|started|pick.?up|unlock|check.?out)$")
_ENDS = re.compile(r"trip.?end|user.?drop.?off|^(?:end|ended|stop|drop.?off|lock|return|check.?in)$")
_NO = {"", "0", "false", "f", "no", "n", "nein", "non", "nat"}
_YES = {"1", "true", "t", "yes", "y", "ja", "oui"}
_FLAG_OF_A_TRIP = re.compile(
    r"(?:is|was)?(?:trip|ride)?(?:completed?|finished|success(?:ful)?|fulfilled|served)"
)
_FLAG_OF_A_TEST = re.compile(r"(?:is)?test(?:trip|ride)?")
_OTHER_THINGS_CANCELLED = {"payment", "subscription", "membership", "account", "plan", "policy"}
_MOST_STATUSES = 30
_LONGEST_STATUS = 40
"""Longer text is a comment, in which "cancelled" may be about anything."""
_COLUMN = "--trip-status-column"


def _spelled(label: str) -> str:
    return without_accents(plain_label(label)).casefold().replace("_", " ")


def _is_trip(status: str) -> bool | None:
    """None if its words do not say. A row without a status is a trip."""
    status = _spelled(status)
    if _CANCELLED.search(status) or _NOT_SERVED.search(status):
        return False
    return True if not status or _SERVED.search(status) else None


@dataclass
class Status:
    """One column of statuses, or any number that are filled in only for a cancellation."""

    columns: list[str]
    are_flags: bool
    chosen: tuple[str, ...]
    """The user's statuses of trips."""
    are_events: bool = False
    """Whether the column says what happened at each time, so that only the starts of trips count."""
    met: dict[str, bool | None] = field(default_factory=dict)
    """For each status met so far, whether it marks a trip. None if its words do not say."""

    def no_trip(self, table: Table) -> np.ndarray:
        rows = np.zeros(len(table), bool)
        for column in self.columns:
            codes, labels = table.categories(column)
            verdicts = np.zeros(len(labels), bool)
            for code in np.flatnonzero(np.bincount(codes)):
                verdicts[code] = self._verdict(labels[code], column) is False
            rows |= verdicts[codes]
        return rows

    def _verdict(self, label: str, column: str) -> bool | None:
        if self.chosen:
            self.met[label] = _spelled(label) in map(_spelled, self.chosen)
        elif self.are_events:
            self.met[label] = _BEGINS.search(_spelled(label)) is not None
        elif self.are_flags and _FLAG_OF_A_TRIP.fullmatch(name_key(column)):
            return not label or _spelled(label) not in _NO
        elif self.are_flags:
            return _spelled(label) in _NO
        elif label not in self.met:
            self.met[label] = _is_trip(label)
        return self.met[label]

    def refuse_unclear(self, file: str) -> None:
        """After the last row, refuse statuses that are not understood, unless all rows have the same one."""
        named = sorted(filter(None, self.met))
        listed = ", ".join(repr(label[:30]) for label in named[:_MOST_STATUSES])
        unclear = [label for label in named if self.met[label] is None]
        if unclear and len(named) > 1:
            problem = f"does not say whether a row with {unclear[0][:30]!r} is a trip"
        elif named and not any(self.met.values()) and not unclear:
            problem = "marks no row as a trip"
        else:
            return
        raise InputError(
            f"{file}: {self.columns[0]!r} {problem} (it holds {listed}); list the statuses that count with "
            f"--trip-statuses, or count every row with {_COLUMN} none"
        )

    @property
    def dropped(self) -> list[str]:
        return sorted(label for label, is_trip in self.met.items() if is_trip is False)


def find_status(sample: Sample, format: TripFormat, rows_are_counts: bool) -> Status | None:
    given = format.columns.status
    if not given and not format.statuses and (events := _first_column(sample, _holds_events)):
        return Status([sample.take(events, "kind of event")], False, (), are_events=True)
    if given:
        columns = sample.given(given, _COLUMN)
        are_flags = any(_is_flag(sample, name) for name in sample.names if name.column in columns)
    elif column := _first_column(sample, _is_named_as_status, _holds_cancellations, _holds_own_moves):
        columns = [column]
        are_flags = False
    else:
        # Beside counts, a column such as `cancelled` is a count too.
        columns = [] if rows_are_counts else [name.column for name in sample.free if _is_flag(sample, name)]
        are_flags = True
    if format.statuses and not columns:
        raise InputError(
            f"{sample.file} has no column of statuses for --trip-statuses; name it with {_COLUMN}"
        )
    for column in columns:
        sample.take(column, "mark of a cancellation" if are_flags else "status")
    return Status(columns, are_flags, format.statuses) if columns else None


def _first_column(sample: Sample, *rules: Callable[[Sample, Name], bool]) -> str | None:
    """The first free column that passes a rule. Earlier rules are preferred."""
    return next((name.column for rule in rules for name in sample.free if rule(sample, name)), None)


def _holds_events(sample: Sample, name: Name) -> bool:
    """A row for each start and each end, as in the status changes of MDS."""
    if not all(sample.may_hold(name.column, pattern.pattern) for pattern in (_BEGINS, _ENDS)):
        return False
    return len(sample.labels(name.column)) <= _MOST_STATUSES


def _is_named_as_status(sample: Sample, name: Name) -> bool:
    """`status` or `Booking Status`. A plain `state` may be New Jersey, so its values must bear it out."""
    if name.side or not name.has(Idea.STATUS) or not name.only(Idea.STATUS, Idea.TRIP, Idea.REQUEST, Idea.ID):
        return False
    labels = sample.labels(name.column)
    surely = name.has(Idea.TRIP) or bool({"status", "statut", "outcome"} & set(name.words))
    return len(labels) <= _MOST_STATUSES and (surely or any(_is_trip(label) is not None for label in labels))


def _holds_cancellations(sample: Sample, name: Name) -> bool:
    """Any column of a few labels, one of which says "cancelled", unless it is about something else."""
    if _OTHER_THINGS_CANCELLED & set(name.words) or name.has(Idea.CANCELLED):
        return False
    if not sample.may_hold(name.column, _CANCELLED.pattern):
        return False
    labels = sample.labels(name.column)
    return len(labels) <= _MOST_STATUSES and all(len(label) <= _LONGEST_STATUS for label in labels)


def _holds_own_moves(sample: Sample, name: Name) -> bool:
    if name.side or name.has(Idea.PLACE) or not sample.may_hold(name.column, _OWN_MOVE.pattern):
        return False
    return len(sample.labels(name.column)) <= _MOST_STATUSES


def _is_flag(sample: Sample, name: Name) -> bool:
    """`is_cancelled`, `cancelled_at` or `cancellation_reason`, but not `cancellation_fee`.

    With yes and no in them, `is_test` and `completed` are flags too.
    """
    if any(flag.fullmatch(name_key(name.column)) for flag in (_FLAG_OF_A_TRIP, _FLAG_OF_A_TEST)):
        said = set(map(_spelled, sample.labels(name.column)))
        return bool(said & _NO) and said <= _YES | _NO
    beside = (Idea.TRIP, Idea.TRIPS, Idea.PERSON, Idea.REASON, Idea.MOMENT, Idea.TIME, Idea.DATE, Idea.UTC)
    if not name.has(Idea.CANCELLED) or not name.only(Idea.CANCELLED, *beside):
        return False
    return name.has(Idea.MOMENT, Idea.TIME, Idea.REASON) or not (sample.numbers(name.column) > 1).any()
