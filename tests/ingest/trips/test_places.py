"""The zones of a trip, from labels or from coordinates and a map."""

import json

import numpy as np
import pytest

from driftline.errors import InputError
from driftline.ingest import trips
from tests.ingest.trips.generated import (
    END,
    FIRM,
    MAP,
    ROW,
    START,
    TO,
    UTC,
    X_FROM,
    X_TO,
    N,
    Y,
    assert_holds_the_trips,
    given,
    guessed,
    ms,
    read,
)


def test_zones_that_may_be_one_are_pointed_out(save):
    _, account = read(save({"started_at": START, "start_station_id": np.where(ROW % 2, "1234.10", "1234.1")}))
    assert "1234.1 and 1234.10" in guessed(account)


PAIRS = list(zip(X_FROM, X_TO, strict=True))
COORDINATES = {
    "columns": {"Start_Lon": X_FROM, "Start_Lat": Y, "End_Lon": X_TO, "End_Lat": Y, "start_station_id": TO},
    "swapped": {"pickup_lat": X_FROM, "pickup_lng": Y, "dropoff_lat": X_TO, "dropoff_lng": Y},
    "WKT": {
        "start_point": X_FROM.map("POINT ({} 50.005)".format),
        "end_point": X_TO.map("POINT({} 50.005)".format),
    },
    "text": {"origin": X_FROM.map("50.005, {}".format), "destination": X_TO.map("(50.005,{})".format)},
    "line": {"POLYLINE": [f"[[{a},{Y}],[9,9],[{b},{Y}]]" for a, b in PAIRS]},
    "WKT line": {"route": [f"LINESTRING ({a} {Y}, 9 9, {b} {Y})" for a, b in PAIRS]},
    "objects": {
        "start_location": [{"lat": Y, "lng": x} for x in X_FROM],
        "end_location": [{"lng": x, "lat": Y} for x in X_TO],
    },
}


@pytest.mark.parametrize("name", ["trips.csv", "trips.parquet"])
@pytest.mark.parametrize("form", COORDINATES)
def test_coordinates_are_looked_up_in_the_map(save, form, name):
    assert_holds_the_trips(save({"start_time": START, **COORDINATES[form]}, name), zones=MAP, has=("zones",))


def test_points_in_no_zone_are_counted_and_a_wrong_map_is_refused(save):
    x = X_FROM.mask(ROW < 7, 9).mask(ROW < 3, 0)
    columns = {"time": START, "a": x, "b": np.where(ROW < 3, 0, Y)}
    facts, _ = read(save(columns), given(origin="a,b"), zones=MAP)
    assert facts["noted"] == {"pickup in no zone of the map": 4, "pickup without coordinates": 3}
    assert (facts["rows_kept"], facts["rows_without"]["zone"]) == (N, 7)
    with pytest.raises(InputError, match="--origin-column LONGITUDE,LATITUDE"):
        read(save(columns), zones=MAP)
    elsewhere = save({"time": START, "lon": 2.3, "lat": 48.8})
    assert "--zones FILE" in guessed(read(elsewhere)[1])
    with pytest.raises(InputError, match="none of the points"):
        read(elsewhere, zones=MAP)


def mds_point(x, time):
    geometry = {"type": "Point", "coordinates": [x, Y]}
    return {"type": "Feature", "properties": {"timestamp": time}, "geometry": geometry}


@pytest.mark.parametrize("version", ["1.2.0", "2.0.0"])
def test_the_mds_provider_api(tmp_path, version):
    records = []
    for k, (start, end, (a, b)) in enumerate(zip(ms(START), ms(END), PAIRS, strict=True)):
        record = {"device_id": "d", "trip_id": f"t{k}", "start_time": start, "end_time": end}
        record["publication_time"] = end + 1000
        if version == "2.0.0":
            record |= {"provider_id": FIRM[k], "data_provider_id": "x", "duration": (end - start) // 1000}
            record |= {"start_location": {"lat": Y, "lng": a}, "end_location": {"lat": Y, "lng": b}}
        else:
            points = [mds_point(b, end), mds_point(a, start), mds_point(9.0, start + 1)]
            record |= {"provider_id": "x", "provider_name": FIRM[k], "trip_duration": (end - start) // 1000}
            record |= {"route": {"type": "FeatureCollection", "features": points}}
        records.append(record)
    payload = {"trips": records} if version == "2.0.0" else {"data": {"trips": records}}
    path = tmp_path / "trips.json"
    path.write_text(json.dumps({"version": version, **payload, "links": {"next": None}}))
    assert_holds_the_trips(path, zones=MAP, has=("dropoff", "zones", "company"))
    assert len(trips.tally_trips(path, UTC)["zones"]) == 1  # Without a map, no coordinate becomes a zone.
