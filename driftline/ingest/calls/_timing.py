"""The wait and the service time of each call, from whichever moments and durations a log has."""

from functools import cached_property

import numpy as np

from driftline.ingest.calls._choices import NONE
from driftline.ingest.calls._durations import FEWEST_TO_JUDGE, ROUNDING, SHARE_THAT_AGREES, Durations, agree
from driftline.ingest.calls._moments import grid_step, since
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._unused import refuse_parts_without_the_talk, unused_durations
from driftline.ingest.calls._words import meanings, words
from driftline.ingest.clock import HOUR

WORK = ("handle", "talk", "service")
"""The roles that give an agent's time on a call."""
_TOLERANCE = 0.05
"""The share of a call's length that its parts may leave unexplained when a unit is tested."""


class Timing:
    """The course of each call, in seconds. Columns are read only as far as they are needed."""

    def __init__(self, reading: Reading, start: np.ndarray) -> None:
        self.reading = reading
        self.start = start
        self.durations = Durations(reading)
        self.unknown = np.full(len(start), np.nan)
        self._take_a_short_answer_time_as_the_wait()
        if role := next((role for role in (*WORK, "duration") if role in reading.found), None):
            self.durations.settle_unit(role, self.durations[role], lambda: self._adds_up(role))

    def _since_the_start(self, role: str, meaning: str) -> np.ndarray:
        if role not in self.reading.found:
            return self.unknown
        self.reading.use(role, meaning)
        return since(self.reading, role, self.start)

    @cached_property
    def to_queue(self) -> np.ndarray:
        return self._since_the_start("enqueue", "entry to the queue")

    @cached_property
    def to_answer(self) -> np.ndarray:
        return self._since_the_start("answer", "moment of the answer")

    @cached_property
    def to_end(self) -> np.ndarray:
        return self._since_the_start("end", "end of the call")

    @cached_property
    def lead(self) -> np.ndarray:
        """The time in menus, before the call asked for an agent."""
        return np.nan_to_num(self.to_queue)

    @cached_property
    def slack(self) -> float:
        """How far durations may differ from the moments, which some logs cut to the minute."""
        in_whole_minutes = grid_step(self.start) >= 60 and not np.nansum(self.to_end % 60)
        return 60.0 if in_whole_minutes else ROUNDING

    def is_whole_length(self, role: str) -> bool:
        """Whether a column's name speaks of the call as a whole, and not of work on it."""
        said = meanings(self.reading.found[role])
        return "span" in said and said <= {"span", "call", "unit", "total"}

    def _guess(self, reading: str, evidence: str, option: str) -> None:
        self.reading.account.guess(reading, evidence, option)

    def _take_a_short_answer_time_as_the_wait(self) -> None:
        """An "Answer time" of 0:00:12, for a call at nine, is a duration."""
        found = self.reading.found
        if "answer" not in found or self.reading.choices.answer:
            return
        column = self.reading.column("answer")
        if not column.holds("clock fraction") or not all(cell.startswith("0") for cell in column.sample):
            return
        gaps = since(self.reading, "answer", self.start)
        plausible = np.sum((gaps >= 0) & (gaps < HOUR))
        if plausible < np.isfinite(gaps).sum() / 2:
            found.setdefault("wait", found.pop("answer"))
            self._guess(
                f"{column.name!r} is a duration", "it is not soon after the arrival", "--answer-column"
            )

    def _adds_up(self, role: str) -> bool:
        """Whether this duration, with or without the other parts of a call, fills it from start to end."""
        if "end" not in self.reading.found:
            return False
        length = self.durations[role]
        parts = length + self.durations.or_zero("wait") + self.durations.or_zero("hold")
        spans = (self.to_end, self.to_end - self.to_answer)
        slack = np.maximum(self.slack, _TOLERANCE * np.nan_to_num(self.to_end))
        return any(agree(sum_, span, length > 0, slack) for sum_ in (length, parts) for span in spans)

    # The wait.

    def wait(self, answered: np.ndarray) -> np.ndarray:
        """From asking for an agent to the answer or the hang-up. NaN where the log does not show it."""
        self._take_a_hold_before_the_answer_as_the_wait(answered)
        wait = self._stated_wait()
        if "wait" not in self.durations and "answer" in self.reading.found:
            wait = np.where(answered, wait, np.nan)  # A menu may have answered the line.
        if "abandon_wait" in self.durations:
            lost = self.durations["abandon_wait"]
            wait = np.where((~answered & (lost > 0)) | np.isnan(wait), lost, wait)
        if not self._states_a_wait:
            wait = np.where(answered, self._length_beyond_the_talk(), wait)
        return self._with_waits_of_unanswered_calls(wait, answered)

    def _with_waits_of_unanswered_calls(self, wait: np.ndarray, answered: np.ndarray) -> np.ndarray:
        """An unanswered call with no stated wait waited for its whole length."""
        has_ends = "end" in self.reading.found
        # A duration alone may be that of the talk, as Twilio's is, and so say nothing of a wait.
        shows_waits = has_ends or np.isfinite(wait[answered]).any()
        lacking = ~answered & np.isnan(wait)
        if not (shows_waits and lacking.any()):
            return wait
        length = self._whole_length() - self.lead
        return np.where(lacking & ((length > 0) | has_ends), length, wait)

    @property
    def _states_a_wait(self) -> bool:
        return not self.reading.found.keys().isdisjoint(("wait", "answer", "ring"))

    def _stated_wait(self) -> np.ndarray:
        if "wait" in self.durations:
            return self.durations["wait"] + self._ringing_after_the_queue()
        if "answer" in self.reading.found:
            return self.to_answer - self.lead
        return self.durations.or_unknown("ring")

    def _ringing_after_the_queue(self) -> np.ndarray | float:
        """The ring time, if the times show that the wait column leaves it out."""
        durations = self.durations
        if "ring" not in durations or not (ring := durations.or_zero("ring")).any():
            return 0.0
        to_answer = self.to_answer
        if "answer" not in self.reading.found:
            to_answer = self._whole_length() - durations.or_zero("talk") - durations.or_zero("hold")
        wait = self.lead + durations["wait"]
        rang = ring > ROUNDING
        comes_after = agree(wait + ring, to_answer, rang) and not agree(wait, to_answer, rang)
        found = self.reading.found
        self._guess(
            f"{found['ring']!r} is {'added' if comes_after else 'not added'} to {found['wait']!r}",
            "together they reach to the answer"
            if comes_after
            else "the times do not show that it comes after",
            "--wait-column",
        )
        return ring if comes_after else 0.0

    def _take_a_hold_before_the_answer_as_the_wait(self, answered: np.ndarray) -> None:
        """Asterisk, among others, calls the time in the queue "hold time"."""
        found = self.reading.found
        if "hold" not in found or "wait" in found or self.reading.choices.hold or self.reading.choices.wait:
            return
        hold = self.durations["hold"]
        if (~answered).any() and np.mean(hold[~answered] > 0) > 0.5:
            evidence = "calls that were never answered have it"
        elif agree(hold, self.to_answer - self.lead, hold > 0):
            evidence = "it is the time from the arrival to the answer"
        else:
            return
        found["wait"] = found.pop("hold")
        del self.reading.used["hold"]
        self._guess(f"{found['wait']!r} is the wait", evidence, "--hold-column")

    def _whole_length(self) -> np.ndarray:
        if "end" in self.reading.found:
            return self.to_end
        return self.durations.or_unknown("duration")

    def _length_beyond_the_talk(self) -> np.ndarray:
        """If no column gives the wait, it is the call's length less talk and hold, as in Asterisk's CDR."""
        durations = self.durations
        unsure_of_wrap_up = "wrap_up" in durations and "end" not in self.reading.found
        if "talk" not in durations or unsure_of_wrap_up or self.reading.choices.wait == NONE:
            return self.unknown
        rest = self._whole_length() - self.lead - durations["talk"] - durations.or_zero("hold")
        known = rest[np.isfinite(rest)]
        if not len(known) or np.mean(known >= -ROUNDING) < SHARE_THAT_AGREES or not np.any(known > ROUNDING):
            return self.unknown
        self._guess("The wait is the length of the call less its talk", "no column gives it", "--wait-column")
        return np.maximum(rest, 0)

    # The service time.

    def service(self, answered: np.ndarray) -> np.ndarray:
        """All the time that a call took of an agent, as far as the log shows it."""
        found = self.reading.found
        choices = self.reading.choices
        if choices.service == NONE:
            return self.time_with_the_agent(answered)
        adds_parts = any(part and part != NONE for part in (choices.hold, choices.wrap_up))
        if choices.service and "handle" in meanings(found["service"]) and not adds_parts:
            found["handle"] = found.pop("service")
        elif choices.service:
            return self._as_the_user_named_it()
        self._take_a_conversation_as_the_talk(answered)
        if "service" in found and "talk" in found and "handle" not in found:
            found["handle"] = found.pop("service")
        if "handle" in found:
            return self._handle_time(answered)
        if role := next((role for role in ("talk", "service") if role in found), None):
            return self._with_wrap_up(self.durations[role] + self._hold_apart_from(role))
        if found.keys().isdisjoint(("duration", "end")):
            refuse_parts_without_the_talk(self.reading)
        return self._with_wrap_up(self.time_with_the_agent(answered))

    def _take_a_conversation_as_the_talk(self, answered: np.ndarray) -> None:
        """A "conversation" is the whole call in Genesys, and the talk in French."""
        found = self.reading.found
        if "duration" not in found or self.reading.choices.duration or not found.keys().isdisjoint(WORK):
            return
        if "conversation" not in words(found["duration"]) or answered.all():
            return
        if not self.durations.or_zero("duration")[~answered].any():
            found["talk"] = found.pop("duration")
            self.reading.used.pop("duration")
            self._guess(f"{found['talk']!r} is the talk", "unanswered calls have none", "--duration-column")

    def _as_the_user_named_it(self) -> np.ndarray:
        choices = self.reading.choices
        service = self.durations["service"]
        if choices.hold and "hold" in self.durations:
            service = service + self.durations.or_zero("hold")
        if choices.wrap_up:
            return self._with_wrap_up(service)
        if parts := [self.reading.found[role] for role in ("hold", "wrap_up") if role in self.durations]:
            self._guess(
                f"The service time is {choices.service!r} alone, without {' or '.join(map(repr, parts))}",
                "--service-column names it",
                "--hold-column, --wrap-up-column",
            )
        return service

    @cached_property
    def _wrap_up(self) -> np.ndarray | None:
        if "wrap_up" in self.durations:
            return self.durations.or_zero("wrap_up")
        if {"wrap_end", "end"} <= self.reading.found.keys():
            return np.nan_to_num(self._since_the_start("wrap_end", "end of the wrap-up") - self.to_end)
        return None

    def _with_wrap_up(self, service: np.ndarray) -> np.ndarray:
        if self.reading.choices.wrap_up == NONE or self._wrap_up is None:
            return service
        self.reading.wrap_up_included = bool(self._wrap_up.any())
        return service + self._wrap_up

    def _hold_apart_from(self, role: str) -> np.ndarray:
        """The hold time, unless the times show that this column has it already."""
        hold = self.durations.or_zero("hold")
        if hold.any():
            after_the_answer = self._whole_length() - self._before_the_answer()
            held = hold > 2 * self.slack
            if agree(self.durations[role], after_the_answer, held, self.slack):
                name = self.reading.found[role]
                self._guess(f"{name!r} includes the hold time", "it runs from answer to end", "--hold-column")
                return np.zeros(len(hold))
            if total := self._total_without_the_hold(role, held):
                evidence = f"{total!r} is the sum of the other times without it"
                self._guess(f"{self.reading.found[role]!r} includes the hold time", evidence, "--hold-column")
                return np.zeros(len(hold))
        return hold

    def _total_without_the_hold(self, role: str, held: np.ndarray) -> str | None:
        """An unused column of totals, if calls that were held add up to it only without their hold time."""
        waited = self.durations[role] + self.durations.or_zero("wait")
        sums = (waited, waited + self.durations.or_zero("wrap_up"))
        for column, total in unused_durations(self.reading):
            if "total" in meanings(column.name) and any(agree(sum_, total, held) for sum_ in sums):
                return column.name
        return None

    def _handle_time(self, answered: np.ndarray) -> np.ndarray:
        """Systems differ in what they call handle time, so it is compared with the sums of its parts."""
        durations = self.durations
        handle = durations["handle"]
        name = self.reading.found["handle"]
        part = next((role for role in ("talk", "service") if role in durations), None)
        wrap_up = self._wrap_up if self._wrap_up is not None else np.zeros(len(handle))
        if part:
            talk = durations[part]
            on_the_line = talk + durations.or_zero("hold")
            if not agree(handle, on_the_line + wrap_up, answered):
                lacks = agree(handle, on_the_line, answered) or agree(handle, talk, answered)
                waited = durations.or_zero("wait")
                if lacks or agree(handle, waited + on_the_line + wrap_up, answered):
                    evidence = f"{name!r} {'lacks some of them' if lacks else 'includes the wait'}"
                    self._guess("Talk, hold and wrap-up are summed", evidence, "--service-column")
                    return self._with_wrap_up(talk + self._hold_apart_from(part))
                self._guess(f"{name!r} is the service time", "of its name alone", "--service-column")
        elif wrap_up.any() and np.mean((handle < wrap_up)[answered]) > 1 - SHARE_THAT_AGREES:
            self._guess(
                f"Wrap-up is added to {name!r}", "it is often the longer of the two", "--service-column"
            )
            return self._with_wrap_up(handle)
        return self._with_wrap_up(_less(handle, wrap_up))

    def _before_the_answer(self) -> np.ndarray:
        if "answer" in self.reading.found:
            return self.to_answer
        return self.lead + self._stated_wait()

    def time_with_the_agent(self, answered: np.ndarray | None) -> np.ndarray:
        """From the answer to the end, for a log that has no talk or handle time."""
        whole = "duration" if "duration" in self.durations else "end"
        if whole not in self.reading.found:
            return self.unknown
        length = self.durations["duration"] if whole == "duration" else self.to_end
        name = self.reading.found[whole]
        if not self._states_a_wait:
            self._guess(
                "The service time is the whole length of the call",
                "the file shows no wait to take from it",
                "--wait-column, --service-column",
            )
            return length - self.lead
        before = self._before_the_answer()
        if whole == "end":
            return length - before
        if evidence := self._why_it_includes_the_wait(length, before, answered):
            self._guess(f"The wait is taken off {name!r}", evidence, "--service-column")
            return _less(length, np.nan_to_num(before))
        if np.any(before > 0):
            evidence = "nothing shows that it includes the wait"
            self._guess(f"{name!r} is the service time", evidence, "--duration-column")
        if hold := self.reading.found.get("hold"):
            self._guess(f"{hold!r} is not added", f"{name!r} is named as the whole call", "--service-column")
        return length

    def _why_it_includes_the_wait(
        self, length: np.ndarray, before: np.ndarray, answered: np.ndarray | None
    ) -> str:
        """The evidence that a duration runs from the arrival. Empty if there is none."""
        if self.reading.choices.duration:
            return "--duration-column names it"
        waited = before > ROUNDING
        if agree(length, self.to_end, waited) and not agree(length + before, self.to_end, waited):
            return "it equals end less start"
        if np.any(length < before - ROUNDING):
            return ""
        if answered is not None and agree(length, before, waited & ~answered):
            return "it equals the wait of abandoned calls"
        if np.sum(waited & (np.abs(length - before) <= 1)) >= FEWEST_TO_JUDGE:
            return "it is never below the wait, and often equals it"
        return ""


def _less(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """`whole - part`, but not below zero. A negative `whole` stays negative, so that it is refused later."""
    return np.maximum(whole - part, np.minimum(whole, 0))
