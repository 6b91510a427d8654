"""The handle time and speed of answer of an interval report."""

import numpy as np

from driftline.ingest.calls._choices import NONE, option
from driftline.ingest.calls._durations import (
    LONGEST_TYPICAL_CALL,
    ROUNDING,
    SHORTEST_TYPICAL_CALL,
    Durations,
    agree,
)
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._unused import refuse_parts_without_the_talk, unused_durations
from driftline.ingest.calls._words import meanings, words
from driftline.ingest.clock import DAY

FEWEST_TO_COMPARE = 8


class MeanTimes:
    """The durations of a report as means for an answered call, whether it gives means or totals."""

    def __init__(self, reading: Reading, counts: dict[str, np.ndarray]) -> None:
        self.reading = reading
        self.durations = Durations(reading)
        calls = counts["offered"] if np.isnan(counts["answered"]).all() else counts["answered"]
        self.calls = np.where(calls > 0, calls, np.nan)
        self.unknown = np.full(len(calls), np.nan)
        self.main = next((role for role in ("handle", "service", "talk") if role in reading.found), None)
        if self.main:
            self.durations.settle_unit(self.main, self.mean(self.main))

    def mean(self, role: str) -> np.ndarray:
        """NaN in an interval without an answered call."""
        seconds = self.durations[role]
        name = self.reading.found[role]
        is_total = self._is_total(role)
        meaning = self.reading.account.roles[name].removeprefix("total ").removeprefix("mean ")
        self.reading.use(role, f"{'total' if is_total else 'mean'} {meaning}")
        mean = seconds / self.calls if is_total else np.where(self.calls > 0, seconds, np.nan)
        self.reading.refuse_first(mean < 0, f"column {name!r} is negative; correct it")
        return mean

    def _is_total(self, role: str) -> bool:
        """By the column's name, else by --report-times, else like the main column, else by its values."""
        name = self.reading.found[role]
        said = meanings(name)
        if said & {"mean", "aht", "asa"} or {"speed", "att", "tmc"} & set(words(name)):
            return False
        if "total" in said:
            return True
        if self.reading.choices.report_times:
            return self.reading.choices.report_times == "totals"
        if self.main and role != self.main and not meanings(self.reading.found[self.main]) & {"aht"}:
            is_total = self._is_total(self.main)
            evidence = f"{self.reading.found[self.main]!r} is one"
        else:
            is_total, evidence = self._judged_by_its_values(role)
        self.reading.account.guess(
            f"{name!r} is a {'total' if is_total else 'mean'}", evidence, "--report-times"
        )
        return is_total

    def _judged_by_its_values(self, role: str) -> tuple[bool, str]:
        """Whether the column is a total, and the evidence."""
        busy = (self.durations[role] > 0) & (self.calls > 0)
        seconds = self.durations[role][busy]
        calls = self.calls[busy]
        if np.all(calls == 1):
            return False, "no interval has more than one such call"
        if role == self.main and np.median(seconds / calls) < SHORTEST_TYPICAL_CALL:
            return False, "as a total it would leave a call a few seconds"
        if len(calls) >= FEWEST_TO_COMPARE and np.ptp(calls) > 0:
            # A total grows in proportion to the calls, with a slope of 1 in logarithms. A mean has slope 0.
            (slope, _), covariance = np.polyfit(np.log(calls), np.log(seconds), 1, cov=True)
            if abs(slope - 0.5) > 2 * np.sqrt(covariance[0, 0]):
                grows = slope > 0.5
                return grows, f"it {'grows' if grows else 'does not grow'} with the number of calls"
        if np.median(seconds) > LONGEST_TYPICAL_CALL / 2:
            return True, "as a mean it would make a call last over an hour"
        self.reading.refuse(
            f"column {self.reading.found[role]!r} may be the mean of an interval's calls or their total; "
            "give --report-times means or --report-times totals"
        )

    def service(self) -> np.ndarray:
        """Talk, hold and wrap-up together."""
        choices = self.reading.choices
        if self.main is None:
            if not choices.service:
                self._question_the_lack_of_a_talk_time()
            return self.unknown
        service = self.mean(self.main)
        parts = [role for role in ("hold", "wrap_up") if role in self.durations]
        if choices.service:
            parts = [role for role in parts if getattr(choices, role)]
        elif self.main == "handle":
            return self._handle_time(service)
        if choices.wrap_up == NONE:
            parts = [role for role in parts if role != "wrap_up"]
        self.reading.wrap_up_included = "wrap_up" in parts
        return self._within_a_day(service + sum(np.nan_to_num(self.mean(role)) for role in parts))

    def _question_the_lack_of_a_talk_time(self) -> None:
        refuse_parts_without_the_talk(self.reading)
        if names := [repr(column.name) for column, _ in unused_durations(self.reading)]:
            evidence = f"the name of {' or '.join(names[:4])} does not say that it is one"
            self.reading.account.guess("The report has no handle time", evidence, "--service-column")

    def _handle_time(self, handle: np.ndarray) -> np.ndarray:
        """A handle time has the wrap-up in it, unless it is only the sum of talk and hold."""
        if "wrap_up" not in self.durations:
            return self._within_a_day(handle)
        wrap_up = np.nan_to_num(self.mean("wrap_up"))
        on_the_line = sum(self.mean(role) for role in ("talk", "hold") if role in self.durations)
        if "talk" in self.durations and agree(handle, np.asarray(on_the_line), wrap_up > ROUNDING):
            name = self.reading.found["handle"]
            self.reading.account.guess(
                f"Wrap-up is added to {name!r}", "it is only talk and hold", option("talk")
            )
            handle = handle + wrap_up
        self.reading.wrap_up_included = self.reading.choices.wrap_up != NONE
        return self._within_a_day(
            handle if self.reading.wrap_up_included else np.maximum(handle - wrap_up, 0)
        )

    def _within_a_day(self, service: np.ndarray) -> np.ndarray:
        remedy = "give its unit with --duration-unit, or name another column with --service-column"
        self.reading.refuse_first(service > DAY, f"the mean service time is longer than a day; {remedy}")
        return service
