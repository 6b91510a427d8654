"""Whether each call was answered: what the file says, tested against what it shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftline.ingest.calls._choices import NONE
from driftline.ingest.calls._columns import BLANK, NO, YES, Column
from driftline.ingest.calls._inbound import is_cisco_express
from driftline.ingest.calls._labels import agent_named
from driftline.ingest.calls._reading import Reading
from driftline.ingest.calls._timing import Timing
from driftline.ingest.calls._words import meanings, words
from driftline.ingest.tables import name_key

OUTCOMES = np.array(["answered", "abandoned", "other"], dtype=object)
ANSWERED, ABANDONED, OTHER, ENDED, UNKNOWN = range(5)
"""ENDED is for words such as "completed", which some systems write for every call."""

_WORDS = {
    ANSWERED: "answered answer ans agent handled connected served accepted resolved transferred angenommen "
    "beantwortet repondu traite decroche atendida atendido contestada risposta risposto beantwoord",
    ABANDONED: "abandoned abandon aban hang hangup hungup missed unanswered noanswer notanswered lost "
    "dropped canceled cancelled aufgelegt abgebrochen verpasst verloren abandonne manque perdu abandonada "
    "abandonado perdida abbandonata persa gemist opgehangen",
    OTHER: "phantom voicemail busy failed congestion rejected aborted blocked overflow interflowed flowout "
    "besetzt mailbox occupe messagerie ocupado buzon occupato",
    ENDED: "completed complete ended finished done closed",
}
_OUTCOME = {word: outcome for outcome, spellings in _WORDS.items() for word in spellings.split()}
_ONLY_ALONE = ("agent", "hang", "hangup")
"""Within a phrase, such as "agent hangup", these do not tell the outcome."""
_NEGATIONS = {"not", "no", "non", "nicht", "nao", "niet", "sans", "sin"}
_AVAYA_CODES = {"1": ANSWERED, "2": ANSWERED, "3": ABANDONED} | dict.fromkeys("4567", OTHER)
_CISCO_CODES = {"1": ABANDONED, "2": ANSWERED} | dict.fromkeys(map(str, range(3, 100)), OTHER)


class Sign(NamedTuple):
    """Something in the file, other than the outcome, that shows which calls reached an agent."""

    reached: np.ndarray
    what: str


def outcomes(reading: Reading, timing: Timing) -> np.ndarray:
    """ANSWERED, ABANDONED or OTHER for each row."""
    if "outcome" not in reading.found and reading.choices.outcome != NONE:
        _find_by_values(reading)
    if "outcome" not in reading.found:
        return _from_signs_alone(reading, timing)
    outcome = outcomes_as_written(reading, timing)
    _settle_ended_calls(reading, timing, outcome)
    _set_apart_calls_that_nobody_took(reading, timing, outcome)
    _refuse_swapped_outcomes(reading, timing, outcome)
    return outcome


def outcome_of(label: str) -> int:
    """The outcome that a word or phrase stands for, as in "Abandoned in queue" or "nicht angenommen"."""
    parts = words(label)
    if "".join(parts) in _OUTCOME:
        return _OUTCOME["".join(parts)]
    said = {_OUTCOME[part] for part in parts if part in _OUTCOME and part not in _ONLY_ALONE}
    if _NEGATIONS.intersection(parts):
        return ABANDONED if said == {ANSWERED} and "resolved" not in parts else UNKNOWN
    return said.pop() if len(said) == 1 else UNKNOWN


def _find_by_values(reading: Reading) -> None:
    """A column of any name gives the outcome if its values are mostly the words for one."""
    for name in reading.table.others(*reading.found.values()):
        said = [outcome_of(label) for label in set(Column(reading.table, name).sample)]
        if ABANDONED in said and (ANSWERED in said or ENDED in said) and 2 * said.count(UNKNOWN) < len(said):
            reading.found["outcome"] = name
            return


def _known_keys(reading: Reading, name: str) -> dict[str, int]:
    """The flags and codes that this column may hold, and the user's own words."""
    said = meanings(name)
    keys = {}
    if "abandon" in said:
        keys = dict.fromkeys(YES, ABANDONED) | dict.fromkeys(NO, ANSWERED)
    elif said & {"answer", "handled", "connected"}:
        keys = dict.fromkeys(YES, ANSWERED) | dict.fromkeys(NO, ABANDONED)
    elif is_cisco_express(reading):
        keys = dict(_CISCO_CODES)
    elif {"segstart", "disptime"} & set(map(name_key, reading.table.columns)):
        keys = dict(_AVAYA_CODES)
    for outcome in (ANSWERED, ABANDONED, OTHER):
        keys |= {name_key(word): outcome for word in getattr(reading.choices, f"{OUTCOMES[outcome]}_values")}
    return keys


def outcomes_as_written(reading: Reading, timing: Timing | None = None) -> np.ndarray:
    """What the outcome column says. With a `timing`, the work on the calls may explain unknown words."""
    name = reading.use("outcome", "outcome")
    keys = _known_keys(reading, name)
    codes, labels = reading.table.categories(name)
    meaning = np.array([keys.get(name_key(label), outcome_of(label)) for label in labels])
    if (meaning == UNKNOWN)[codes].any() and timing and (work := _work_sign(reading, timing)):
        # Codes such as "Sale" or "Refund" are given to calls that were answered.
        idle = np.bincount(codes, ~work.reached, len(labels))
        written = np.array([name_key(label) not in BLANK for label in labels])
        learned = (meaning == UNKNOWN) & (idle == 0) & written
        if learned[codes].any():
            meaning[learned] = ANSWERED
            evidence = f"each call with one has {work.what}"
            reading.account.guess(f"Unknown words in {name!r} mean answered", evidence, "--other-values")
    reading.refuse_first(
        (meaning == UNKNOWN)[codes],
        f"the outcome in column {name!r} is empty or not a known word; list it in --answered-values, "
        "--abandoned-values or --other-values, name another column with --outcome-column, or give "
        "--outcome-column none to judge by the times",
    )
    return meaning[codes]


def _answer_sign(reading: Reading, timing: Timing) -> Sign | None:
    if "answer" in reading.found:
        return Sign(np.isfinite(timing.to_answer), "a time of answer")
    return None


def _work_sign(reading: Reading, timing: Timing) -> Sign | None:
    for role in ("talk", "service", "handle"):
        if role in reading.found and not timing.is_whole_length(role):
            return Sign(timing.durations[role] > 0, f"time in {reading.found[role]!r}")
    return None


def _agent_sign(reading: Reading, timing: Timing) -> Sign | None:
    if "agent" in reading.found and (named := agent_named(reading)).any() and not named.all():
        return Sign(named, "an agent")
    return None


def _length_sign(reading: Reading, timing: Timing) -> Sign | None:
    if "service" in reading.found:
        return Sign(timing.durations["service"] > 0, "a service time")
    if "duration" in reading.found or {"end", "wait"} <= reading.found.keys():
        return Sign(timing.time_with_the_agent(None) > 0, "a length beyond any wait")
    return None


_Rule = Callable[[Reading, Timing], Sign | None]


def _first_sign(reading: Reading, timing: Timing, *rules: _Rule) -> Sign | None:
    return next((sign for rule in rules if (sign := rule(reading, timing))), None)


def _from_signs_alone(reading: Reading, timing: Timing) -> np.ndarray:
    sign = _first_sign(reading, timing, _answer_sign, _work_sign, _agent_sign, _length_sign)
    if sign is None:
        reading.table.require("talk time", "handle time", option="--service-column or --outcome-column")
        reading.refuse("nothing tells which calls were answered; give --outcome-column")
    if not sign.reached.any() and len(sign.reached) > 1:
        reading.refuse(
            f"no call has {sign.what}, so none would count as answered; fill in that column, or name "
            "another with --service-column or --outcome-column"
        )
    evidence = "no column gives the outcome"
    reading.account.guess(f"A call was answered if it has {sign.what}", evidence, "--outcome-column")
    outcome = np.where(sign.reached, ANSWERED, ABANDONED)
    if "abandon_wait" in reading.found:  # A call with neither an agent nor a time to abandon was passed on.
        outcome[~sign.reached & np.isnan(timing.durations["abandon_wait"])] = OTHER
    return outcome


def _settle_ended_calls(reading: Reading, timing: Timing, outcome: np.ndarray) -> None:
    """A word such as "completed" means answered, unless the column has no word for abandoned calls.

    It may then only say that the call is over, and the other signs decide.
    """
    ended = outcome == ENDED
    outcome[ended] = ANSWERED
    if not ended.any() or (outcome == ABANDONED).any():
        return
    sign = _first_sign(reading, timing, _answer_sign, _work_sign, _agent_sign)
    if sign and (ended & ~sign.reached).any():
        outcome[ended & ~sign.reached] = ABANDONED
        evidence = f"{reading.found['outcome']!r} says only that calls ended"
        reading.account.guess(f"A call was answered if it has {sign.what}", evidence, "--answered-values")


def _set_apart_calls_that_nobody_took(reading: Reading, timing: Timing, outcome: np.ndarray) -> None:
    """A "no" under "Abandoned" need not mean answered: the call may have ended in a menu or in voicemail."""
    if "abandon" not in meanings(reading.found["outcome"]):
        return
    work = _work_sign(reading, timing)
    agent = _agent_sign(reading, timing)
    if work and agent and (untaken := (outcome == ANSWERED) & ~work.reached & ~agent.reached).any():
        outcome[untaken] = OTHER
        reading.account.guess(
            "Some calls were neither answered nor abandoned", "they have no agent and no time with one"
        )


def _refuse_swapped_outcomes(reading: Reading, timing: Timing, outcome: np.ndarray) -> None:
    """Stop if most abandoned calls have talk time and most answered ones have none."""
    answered = outcome == ANSWERED
    abandoned = outcome == ABANDONED
    if not (answered.any() and abandoned.any() and (work := _work_sign(reading, timing))):
        return
    if work.reached[answered].mean() < 0.5 < work.reached[abandoned].mean():
        reading.refuse(
            f"the calls that {reading.found['outcome']!r} marks as abandoned have {work.what}, and the "
            "answered ones do not; correct --answered-values and --abandoned-values, or name other columns "
            "with --outcome-column and --service-column"
        )
