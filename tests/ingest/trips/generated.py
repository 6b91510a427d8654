"""Generated trips and their zones, with the helpers that write and read them."""

import numpy as np
import pandas as pd
import shapely
from numpy.testing import assert_array_equal

from driftline.examples.ingest_trips import generate_trips
from driftline.ingest import trips
from driftline.ingest.account import Account, recording
from driftline.ingest.trips import TripColumns, TripFormat
from driftline.ingest.zones import ZoneMap

TRIPS = generate_trips(days=4, zones=4, trips_per_day=50, start="2024-04-13", bad_rows=0)
START = TRIPS["pickup_datetime"]
END = TRIPS["dropoff_datetime"]
FROM = TRIPS["pickup_zone"]
TO = TRIPS["dropoff_zone"]
FIRM = TRIPS["company"].astype(str)
SECONDS = (END - START).dt.total_seconds().astype(int)
ROW = pd.Series(range(len(TRIPS)))
N = len(TRIPS)
UTC = TripFormat("UTC")
# Zone k is the square that begins k hundredths of a degree east of 8 degrees east, 50 degrees north.
SQUARES = np.array([shapely.box(8 + k / 100, 50, 8 + (k + 1) / 100, 50.01) for k in range(1, 5)])
MAP = ZoneMap(["1", "2", "3", "4"], [""] * 4, SQUARES, "", Account("map.json", ""))
X_FROM = (8.005 + FROM / 100).round(4)
X_TO = (8.005 + TO / 100).round(4)
Y = 50.005


def written(times, layout):
    return times.dt.strftime(layout)


def ms(times):
    return times.astype("datetime64[ms]").astype(np.int64)


def given(**columns):
    return TripFormat("UTC", TripColumns(**columns))


def read(path, format=UTC, **settings):
    """The attributes of a file's tally, and its account."""
    with recording() as accounts:
        tally = trips.tally_trips(path, format, **settings)
    (account,) = accounts
    return tally.attrs, account


def guessed(account):
    return " | ".join(f"{guess.reading}: {guess.evidence}: {guess.option}" for guess in account.guesses)


def assert_holds_the_trips(path, format=UTC, zones=None, has=("dropoff", "zones")):
    found = trips.list_trips(path, format, zones=zones)
    assert_array_equal(found["pickup"], START)
    if "dropoff" in has:
        assert_array_equal(found["dropoff"], END)
    if "zones" in has:
        assert_array_equal(found["zones"].values[found["origin"]], FROM.astype(str))
        assert_array_equal(found["zones"].values[found["destination"]], TO.astype(str))
    assert_array_equal(found["companies"].values[found["company"]], FIRM if "company" in has else "")


def hourly_pickups(path, format=UTC):
    pickups = trips.merge_demand([trips.tally_trips(path, format, interval=3600)])["pickups"].to_series()
    return pickups[pickups > 0].to_dict()


BY_HOUR = START.dt.floor("h").value_counts().to_dict()
