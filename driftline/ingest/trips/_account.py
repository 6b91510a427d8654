"""The account of a trip file, for the terminal, the report and `driftline inspect`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftline.ingest.account import Account
from driftline.ingest.clock import DAY, HOUR, length_text
from driftline.ingest.tables import DAMAGED
from driftline.ingest.trips._format import DEFAULT_TIMEZONE
from driftline.ingest.trips._placing import PLACEHOLDER
from driftline.ingest.trips._records import NO_COORDINATES, NO_TRIP, OFF_THE_MAP, SAME_ID, TOTAL, TripFile
from driftline.ingest.trips._rows import ID_OPTION

_DEGREES_AN_HOUR = 15
_FARTHEST_FROM_THE_SUN = 3.5
"""Hours. Hardly any place keeps a clock that is farther from its solar time."""


def give_account(file: TripFile, facts: Mapping[str, Any]) -> None:
    """Record how the file was read. `facts` are the attributes of its tally."""
    layout = file.layout
    row = f"a number of trips, {facts['trips']:,} in all" if layout.count else "a trip"
    account = file.table.account(row, dict[str | None, str](layout.roles))
    account.rows = facts["rows_read"]
    other_lines = {reason: count for reason, count in file.skipped.items() if reason not in DAMAGED}
    account.left_out = {**other_lines, **facts["dropped"]}
    for guess in layout.guesses:
        account.guess(guess.reading, guess.evidence, guess.option)
    for describe in (_time_zone, _span, _interval, _map, _dropped_rows, _lookalike_zones):
        describe(account, file, facts)


def _time_zone(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    zone = file.clock.name
    assumed = zone == DEFAULT_TIMEZONE and not file.layout.is_tlc
    if assumed:
        why = "the default"
    elif zone == DEFAULT_TIMEZONE:
        why = "the TLC's columns"
    else:
        why = "--timezone"
    written = ""
    if file.layout.pickup.utc:
        written = ", from times in UTC or at an offset from it, as their name says"
    elif file.has_offsets:
        written = ", from times in UTC or with an offset"
    account.facts["time zone"] = f"{zone} ({why}){written}"
    reading = f"Days and hours are those of {zone}"
    if _hours_from_the_sun(file) > _FARTHEST_FROM_THE_SUN and zone != "UTC":
        far = f"the trips lie far from there, at longitude {file.layout.longitude:.0f}"
        account.guess(
            f"{reading}, although {far}", "that is the default" if assumed else f"of {why}", "--timezone"
        )
    elif assumed:
        account.guess(
            reading, "that is the default, and the file does not say where it is from", "--timezone"
        )


def _hours_from_the_sun(file: TripFile) -> float:
    """How far the clock's winter time is from the solar time of the trips. NaN without coordinates."""
    solar = file.layout.longitude / _DEGREES_AN_HOUR
    winter = file.clock.offsets[-2:].min() / HOUR
    return float(abs((solar - winter + 12) % 24 - 12))


def _span(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    start, stop, source = facts["period"]
    first, last = (np.datetime64(day, "D") for day in (start, stop - 1))
    account.facts["span"] = f"{first} to {last} (from {source if source == '--period' else 'the ' + source})"


def _interval(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    step = facts["time_step"]
    account.facts["interval"] = length_text(facts["interval_seconds"])
    if facts["interval_seconds"] % step == 0:
        return
    every = (
        "the file gives dates without a time"
        if step == DAY
        else f"all times are multiples of {length_text(step)}"
    )
    account.guess(
        f"The trips of each {length_text(step)} are counted in its first interval",
        every,
        f"--interval {length_text(step)}",
    )


def _map(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    if file.locator and any("coordinates" in role for role in file.layout.roles.values()):
        account.facts["zones"] = f"from {file.locator.zones.file}"
    for side in ("pickup", "drop-off"):
        for note in (OFF_THE_MAP.format(side), NO_COORDINATES.format(side)):
            if count := facts["noted"].get(note):
                account.left_out[f"{note} (the trip is kept)"] = count


def _dropped_rows(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    status = file.layout.status
    if status and not status.chosen and NO_TRIP in facts["dropped"]:
        says = ", ".join(repr(label[:30]) for label in status.dropped[:6]) or "that they were cancelled"
        account.guess(
            f"{facts['dropped'][NO_TRIP]:,} rows are no trips",
            f"{' or '.join(map(repr, status.columns))} says {says}",
            "--trip-statuses, or --trip-status-column none",
        )
    if SAME_ID in facts["dropped"] and not file.format.columns.trip_id:
        evidence = f"they have the {file.layout.trip_id!r} and the pickup time of an earlier row"
        account.guess(f"{facts['dropped'][SAME_ID]:,} rows repeat a trip", evidence, f"{ID_OPTION} none")
    if TOTAL in facts["dropped"]:
        account.guess(
            f"{facts['dropped'][TOTAL]:,} rows are totals of others", "their zone or company says so"
        )
    if count := facts["noted"].get(PLACEHOLDER):
        evidence = "it lies over a year from the pickup, or at a midnight days before it"
        account.guess(f"The drop-off time of {count:,} trips is a placeholder, and they are kept", evidence)


def _lookalike_zones(account: Account, file: TripFile, facts: Mapping[str, Any]) -> None:
    if groups := file.zones.lookalikes():
        more = f", as are {len(groups) - 1:,} more such pairs" if len(groups) > 1 else ""
        account.guess(
            f"{' and '.join(groups[0])} are kept as different zones{more}, although they may be one",
            "they are spelled differently, as when a spreadsheet has dropped a zero",
            "spell them alike, or name other columns with --origin-column and --destination-column",
        )
