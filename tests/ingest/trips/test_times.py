"""Which columns are the times of a trip, on which clock, and how long it took."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from driftline.errors import InputError
from driftline.ingest import trips
from driftline.ingest.trips import TripFormat, _records
from tests.ingest.trips.generated import (
    BY_HOUR,
    END,
    FROM,
    ROW,
    SECONDS,
    START,
    UTC,
    assert_holds_the_trips,
    given,
    guessed,
    hourly_pickups,
    ms,
    read,
    written,
)


def test_a_named_date_is_joined_with_its_clock_or_hour(save):
    columns = {"When": written(START, "%Y-%m-%d"), "Logged": written(START, "%H:%M:%S")}
    assert_holds_the_trips(save(columns), given(pickup="When"), has=())
    path = save({**columns, "Printed": "23:59:00"})
    with pytest.raises(InputError, match="--pickup-column 'When,Logged'"):
        read(path)
    assert_holds_the_trips(path, given(pickup="When,Logged"), has=())
    path = save({"pickup_date": columns["When"], "pickup_hour": START.dt.hour})
    assert_array_equal(trips.list_trips(path, UTC)["pickup"], START.dt.floor("h"))
    assert "--interval 1h" in guessed(read(path)[1])


def test_an_unreadable_pickup_time_is_not_replaced_by_a_date(save):
    with pytest.raises(InputError, match="'pickup_datetime': 'soon'"):
        read(save({"pickup_date": written(START, "%Y-%m-%d"), "pickup_datetime": "soon"}))


def test_utc_in_a_name_and_the_zone_that_is_assumed(save):
    path = save({"Start Time (UTC)": START, "End Time": END})
    assert_holds_the_trips(path, TripFormat(), has=("dropoff",))
    assert "America/New_York: that is the default" in guessed(read(path, TripFormat())[1])
    assert "Days and hours" not in guessed(read(path, TripFormat("Europe/Lisbon"))[1])
    far = save({"TIMESTAMP": ms(START) // 1000, "POLYLINE": "[[-8.6,41.1],[-8.7,41.2]]"})
    assert "longitude -9" in guessed(read(far, TripFormat())[1])


BERLIN = START + pd.Timedelta("2h")


@pytest.mark.parametrize(
    "columns",
    [
        {"Start (CEST)": BERLIN},
        {"start_time": BERLIN, "time_zone": "Europe/Berlin"},
        {"start_time_utc": START, "start_time_local": BERLIN},
    ],
)
def test_a_file_that_names_another_clock_is_asked_about(save, columns):
    with pytest.raises(InputError, match="--timezone"):
        read(save(columns), TripFormat())
    assert_holds_the_trips(save(columns), TripFormat("Europe/Berlin"), has=())


def test_times_that_are_the_other_way_round_are_asked_about(save):
    path = save({"check_in": START, "check_out": END})
    with pytest.raises(InputError, match="other way round"):
        read(path)
    assert_holds_the_trips(path, given(pickup="check_in", dropoff="check_out"), has=("dropoff",))


@pytest.mark.parametrize("placeholder", ["1989-01-01", "1970-01-01", "9999-12-31", "2024-01-01", None])
def test_a_placeholder_drops_no_trip_and_a_duration_stands_in(save, placeholder):
    ends = written(END, "%Y-%m-%d %H:%M:%S").where(ROW % 10 == 0, placeholder)
    path = save({"pickup": START, "dropoff": ends})
    assert np.isnat(trips.list_trips(path, UTC)["dropoff"]).sum() == (ROW % 10 > 0).sum()
    assert ("placeholder" in guessed(read(path)[1])) == bool(placeholder)
    assert_holds_the_trips(
        save({"pickup": START, "dropoff": ends, "duration": SECONDS / 60}), has=("dropoff",)
    )


def test_a_duration_is_tested_against_the_times(save):
    _, account = read(save({"start": START, "end": END, "duration": SECONDS + 900}))
    assert account.unused == ["duration"] and "differ in most rows" in guessed(account)
    path = save({"start": START, "duration": 100})
    assert "--trip-duration-unit" in guessed(read(path)[1])
    found = trips.list_trips(path, replace(UTC, duration_unit="min"))
    assert (found["dropoff"] - found["pickup"] == np.timedelta64(100, "m")).all()
    rounded = {"start": START.dt.round("15min"), "end": END.dt.round("15min"), "Trip Seconds": SECONDS}
    found = trips.list_trips(save(rounded), UTC)
    assert_array_equal((found["dropoff"] - found["pickup"]) / np.timedelta64(1, "s"), SECONDS)


def test_summer_time_in_letters_drops_no_row(save):
    path = save({"pickup_time": ["2024-03-30 10:00:00 GMT", "2024-03-31 10:00:00 BST"]})
    assert trips.list_trips(path, UTC)["pickup"].dt.hour.values.tolist() == [10, 9]


def test_am_and_pm_in_a_column_of_their_own_are_used_and_their_lack_is_refused(save, monkeypatch):
    monkeypatch.setattr(_records, "SAMPLE_ROWS", 150)
    columns = {"start_date": START.dt.date, "start_time": written(START, "%I:%M:%S")}
    assert hourly_pickups(save(columns | {"AM/PM": written(START, "%p")})) == BY_HOUR
    ordered = pd.Series(pd.date_range("2024-04-13 07:00", periods=60, freq="11min"))
    with pytest.raises(InputError, match="one o'clock follows twelve"):
        read(save({"start_time": written(ordered, "%Y-%m-%d %I:%M:%S")}))


def test_hours_under_any_name_beside_bare_dates_are_asked_about(save):
    path = save({"dia": START.dt.date, "periodo": START.dt.hour, "origen": FROM})
    with pytest.raises(InputError, match="--pickup-column 'dia,periodo'"):
        read(path)
    assert hourly_pickups(path, given(pickup="dia,periodo")) == BY_HOUR


def test_a_booking_is_no_pickup_if_a_later_time_may_be(save):
    booked = {"booked_at": START - pd.Timedelta("5h")}
    with pytest.raises(InputError, match="the later 'meter_on' may be the pickup time"):
        read(save(booked | {"meter_on": START}))
    assert hourly_pickups(save(booked | {"meter_on": START}), given(pickup="meter_on")) == BY_HOUR
    assert hourly_pickups(save({"created_at": START, "updated_at": END})) == BY_HOUR


def test_an_offset_in_the_name_of_the_times_is_used(save):
    assert hourly_pickups(save({"start_time (UTC+2)": START + pd.Timedelta("2h")})) == BY_HOUR


@pytest.mark.parametrize("none", ["none", "None", " NONE"])
def test_no_dropoff_is_read_if_the_user_says_none_in_any_spelling(save, none):
    path = save({"start_time": START, "end_time": written(END, "%H:%M:%S")})
    assert "end_time" in read(path)[1].roles
    assert "end_time" in read(path, given(dropoff=none))[1].unused
