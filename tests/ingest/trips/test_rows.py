"""What a row stands for: a trip, no trip, a number of trips, or a trip that was met before."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from driftline.errors import InputError
from driftline.ingest import trips
from driftline.ingest.tables import read_table
from driftline.ingest.trips._ids import id_digests
from tests.ingest.trips.generated import (
    END,
    FIRM,
    FROM,
    ROW,
    START,
    TO,
    TRIPS,
    UTC,
    N,
    assert_holds_the_trips,
    given,
    ms,
    read,
)


@pytest.mark.parametrize(
    ("column", "served", "cancelled"),
    [
        ("Booking Status", "Completed", "No Driver Found"),
        ("disposition", "done", "CANCELED_BY_RIDER"),
        ("Estado", "finalizado", "cancelado"),
        ("is_cancelled", False, True),
        ("cancelled_at", None, "2024-04-13 08:00"),
    ],
)
def test_cancelled_rows_are_no_trips(save, column, served, cancelled):
    path = save({"pickup_time": START, column: [served if k % 4 else cancelled for k in ROW]})
    facts, account = read(path)
    assert account.left_out == facts["dropped"] == {"no trip by its status": (ROW % 4 == 0).sum()}
    assert read(path, given(status="none"))[0]["rows_kept"] == N


def test_statuses_that_do_not_explain_themselves_are_asked_about(save):
    path = save({"pickup_time": START, "status": np.where(ROW % 4, "F", "X")})
    with pytest.raises(InputError, match=r"'F', 'X'.*--trip-statuses"):
        read(path)
    assert read(path, replace(UTC, statuses=("f",)))[0]["rows_kept"] == (ROW % 4 > 0).sum()
    with pytest.raises(InputError, match="marks no row as a trip"):
        read(path, replace(UTC, statuses=("done",)))


COUNTS = TRIPS.groupby([START.dt.floor("6h").rename("time"), FROM, TO, FIRM]).size().reset_index(name="n")


@pytest.mark.parametrize("name", ["Number of Trips", "rides", "trip_count", "Anzahl Fahrten", "n"])
def test_rows_with_counts_give_the_counts_of_their_trips(save, name):
    table = COUNTS.rename(columns={"n": name}).assign(
        vehicles=3, end_time=COUNTS["time"] + pd.Timedelta("6h")
    )
    counts, singles = (
        [trips.tally_trips(path, UTC, interval=6 * 3600)] for path in (save(table), save(TRIPS, "each.csv"))
    )
    # The checksums are of the times, which the rows with counts have lost.
    by_rows, by_trips = (trips.merge_demand(each).drop_vars("checksum") for each in (counts, singles))
    assert by_rows.equals(by_trips)
    assert trips.merge_od(counts, 86_400).equals(trips.merge_od(singles, 86_400))
    assert (counts[0].attrs["rows_kept"], counts[0].attrs["trips"]) == (len(COUNTS), N)
    assert trips.list_trips(save(table), UTC)["weight"].sum() == N


def test_totals_and_withheld_counts_are_left_out(save):
    rows = [
        (f"2024-04-{day}", *row) for day in range(13, 17) for row in (("A", 70), ("B", "<5"), ("Total", 73))
    ]
    facts, account = read(save(pd.DataFrame(rows, columns=["Date", "Base Number", "Total Dispatched Trips"])))
    assert facts["trips"] == 280
    assert account.left_out == {"no readable number of trips": 4, "total of other rows": 4}


@pytest.mark.parametrize(
    "table",
    [
        COUNTS.rename(columns={"n": "matkat"}),
        COUNTS.rename(columns={"n": "trips"}).assign(rides=7),
        TRIPS.assign(count=1 + ROW % 3),
    ],
    ids=["an unknown word", "two counts", "a count beside exact times"],
)
def test_a_doubtful_count_is_asked_about(save, table):
    with pytest.raises(InputError, match="--trip-count-column") as refusal:
        read(save(table))
    advised = str(refusal.value).split("--trip-count-column '")[1].split("'")[0]
    assert read(save(table), given(count=advised))[0]["trips"] == table[advised].sum()
    assert read(save(table), given(count="none"))[0]["trips"] == len(table)


def test_a_running_total_is_asked_about(save):
    path = save({"date": pd.date_range("2024-01-01", periods=30), "total_rides": np.arange(30) ** 2})
    with pytest.raises(InputError, match="running total"):
        read(path)
    assert read(path, given(count="total_rides"))[0]["trips"] == sum(k**2 for k in range(30))


def test_of_events_only_the_starts_count(save):
    kinds = ["trip_start"] * N + ["trip_end"] * N + ["battery_low"]
    path = save(
        {"event_time": [*ms(START), *ms(END), ms(END)[0]], "event_type": kinds, "trip_id": [*ROW, *ROW, 0]}
    )
    assert_holds_the_trips(path, has=())


def test_a_count_must_be_whole(save):
    with pytest.raises(InputError, match=r"line 2.*no whole number"):
        read(save(COUNTS.assign(n=COUNTS["n"] + 0.5)))


@pytest.mark.parametrize("column", ["ride_id", "id"])
def test_a_trip_that_stands_twice_counts_once(save, column):
    table = TRIPS.assign(**{column: ROW})
    path = save(pd.concat([table, table[::4]]))
    assert read(path)[0]["dropped"] == {"trip already in this file": len(table[::4])}
    assert read(path, given(trip_id="none"))[0]["dropped"] == {}


def test_ids_that_are_reused_are_kept_and_events_are_asked_about(save):
    facts, _ = read(save(TRIPS.assign(trip_id=ROW % 100, company="A")))
    assert (facts["rows_kept"], facts["noted"]["trip with the id of another"]) == (N, N - 100)
    events = save({"trip_id": [*ROW, *ROW], "timestamp": [*START, *END]})
    with pytest.raises(InputError, match="legs or events"):
        read(events)
    assert_holds_the_trips(events, given(trip_id="trip_id"), has=())


def test_the_digest_of_an_id_is_its_own_in_any_batch(save):
    rng = np.random.default_rng(0)
    ids = sorted({"".join(rng.choice(list("ab1"), rng.integers(1, 45))) for _ in range(3000)})
    table = read_table(save({"trip_id": ids}, "ids.parquet"))
    whole = id_digests(table, "trip_id")
    assert len(set(whole)) == len(ids)
    for k in range(0, len(ids), 97):
        for cells in (table.cells["trip_id"][k : k + 1], pa.array([ids[k], None])):
            assert id_digests(replace(table, cells={"trip_id": cells}), "trip_id")[0] == whole[k]


def repeats(first, second):
    earlier, later = (trips.fingerprints(path, UTC, 0, 10**5) for path in (first, second))
    return N - len(trips.list_trips(second, UTC, repeated=trips.repeated_trips(later, [earlier]))["pickup"])


def test_ids_tell_rounded_trips_of_two_files_apart(save):
    rounded = pd.DataFrame({"start": START.dt.floor("h"), "end": START.dt.ceil("h"), "from": 1, "to": 2})
    first = save(rounded.assign(trip_id=ROW), "first.csv")
    assert repeats(first, save(rounded.assign(trip_id=ROW + N))) == 0
    assert repeats(first, save(rounded.assign(trip_id=ROW.where(ROW < 9, ROW + N)), "b.parquet")) == 9
    # Exact trips that were only numbered anew are still the same.
    assert repeats(save(TRIPS.assign(id=ROW), "first.csv"), save(TRIPS.assign(id=ROW + 5))) == N


def test_the_operators_own_moves_are_asked_about(save):
    path = save({"start_time": START, "UserRole": np.where(ROW % 5 == 0, "Maintenance", "Member")})
    with pytest.raises(InputError, match="--trip-statuses"):
        read(path)
    assert read(path, replace(UTC, statuses=("Member",)))[0]["rows_kept"] == (ROW % 5 != 0).sum()


@pytest.mark.parametrize(
    ("name", "trip", "other"), [("is_deleted", 0, 1), ("is_test", False, True), ("completed", "Y", "N")]
)
def test_flags_of_either_sense_tell_the_rows_that_are_no_trips(save, name, trip, other):
    facts, _ = read(save({"start_time": START, name: np.where(ROW % 5 == 0, other, trip)}))
    assert facts["rows_kept"] == (ROW % 5 != 0).sum()
