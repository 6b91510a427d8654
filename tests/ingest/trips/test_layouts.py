"""The same trips in the layouts of many publishers, in parts and in batches."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from driftline.examples.ingest_trips import generate_trips
from driftline.ingest import text, trips
from driftline.ingest.tables import _parquet
from driftline.ingest.trips import TripFormat, _records
from driftline.ingest.trips._names import read_name
from tests.ingest.trips.generated import (
    END,
    FIRM,
    FROM,
    ROW,
    SECONDS,
    START,
    TO,
    TRIPS,
    UTC,
    N,
    assert_holds_the_trips,
    ms,
    read,
    written,
)

AMERICAN = "%m/%d/%Y %I:%M:%S %p"
LAYOUTS = {
    "Chicago": {
        "Trip ID": ROW.map("{:040x}".format),
        "Taxi ID": ROW % 7,
        "Trip Start Timestamp": written(START, AMERICAN),
        "Trip End Timestamp": written(END, AMERICAN),
        "Trip Seconds": SECONDS,
        "Pickup Census Tract": 17031000000 + ROW,
        "Dropoff Census Tract": 17031000000 + ROW,
        "Pickup Community Area": FROM,
        "Dropoff Community Area": TO,
        "Trip Total": "$12.50",
        "Trips Pooled": 1 + ROW % 3,
        "Company": FIRM,
        "Pickup Centroid Location": "POINT (-87.6 41.9)",
    },
    "Citi Bike": {
        "tripduration": SECONDS,
        "starttime": START,
        "stoptime": END,
        "start station name": "Pier " + FROM.astype(str),
        "start station id": FROM,
        "end station name": "Pier " + TO.astype(str),
        "end station id": TO,
        "bikeid": ROW % 9,
        "birth year": 1980,
    },
    "Divvy": {
        "01 - Rental Details Rental ID": ROW,
        "01 - Rental Details Local Start Time": START,
        "01 - Rental Details Local End Time": END,
        "01 - Rental Details Bike ID": ROW % 9,
        "01 - Rental Details Duration In Seconds Uncapped": SECONDS,
        "03 - Rental Start Station ID": FROM,
        "03 - Rental Start Station Name": "Pier " + FROM.astype(str),
        "02 - Rental End Station ID": TO,
        "02 - Rental End Station Name": "Pier " + TO.astype(str),
    },
    "London": {
        "Rental Id": ROW + 10**8,
        "Duration": SECONDS,
        "End Date": written(END, "%d/%m/%Y %H:%M:%S"),
        "EndStation Id": TO,
        "Start Date": written(START, "%d/%m/%Y %H:%M:%S"),
        "StartStation Id": FROM,
    },
    "London, later": {
        "Number": ROW + 10**8,
        "Start date": START,
        "Start station": "Pier " + FROM.astype(str),
        "Start station number": FROM,
        "End station": "Pier " + TO.astype(str),
        "End station number": TO,
        "Bike number": ROW % 9,
        "Total duration": SECONDS.map(lambda s: f"{s // 60}m {s % 60}s"),
        "Total duration (ms)": 1000 * SECONDS,
    },
    "scooters": {
        "TripID": ROW,
        "StartDate": written(START, "%Y-%m-%d"),
        "StartTime": written(START, "%H:%M:%S"),
        "EndTime": written(END, "%H:%M:%S"),
        "Start Battery": 90 - ROW % 9,
        "End Battery": 85 - ROW % 9,
        "StartZone": FROM,
        "EndZone": TO,
        "Vendor": FIRM,
        "HourNum": START.dt.hour,
    },
    "kiosks": {
        "CheckoutDateLocal": written(START, "%Y-%m-%d"),
        "CheckoutTimeLocal": written(START, "%H%M%S").astype(int),
        "CheckoutKioskID": FROM,
        "ReturnKioskID": TO,
        "DurationMins": SECONDS / 60,
    },
    "German": {
        "Fahrt-Nr.": ROW,
        "Datum": written(START, "%d.%m.%Y"),
        "Abfahrtszeit": written(START, "%H:%M:%S"),
        "Ankunftszeit": written(END, "%H:%M:%S"),
        "Startbezirk": FROM,
        "Zielbezirk": TO,
        "Unternehmen": FIRM,
        "Status": "abgeschlossen",
    },
    "Spanish": {
        "Edad_Usuario": 20 + ROW % 40,
        "Ciclo_Estacion_Retiro": FROM,
        "Fecha_Retiro": written(START, "%d/%m/%Y"),
        "Hora_Retiro": written(START, "%H:%M:%S"),
        "Ciclo_EstacionArribo": TO,
        "Fecha Arribo": written(END, "%d/%m/%Y"),
        "Hora_Arribo": written(END, "%H:%M:%S"),
    },
    "French": {
        "Date de départ": START,
        "Durée": SECONDS.map(lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}"),
        "Station de départ": FROM,
        "Station d'arrivée": TO,
        "Opérateur": FIRM,
    },
    "Chinese": {"订单编号": ROW, "上车时间": START, "下车时间": END, "起点区域": FROM, "终点区域": TO},
    "ride hailing": {
        "request_datetime": START - pd.Timedelta("5min"),
        "driver_arrival_time": START - pd.Timedelta("1min"),
        "picked_up_at": START,
        "completed_at": END,
        "time_to_pickup": 300,
        "from_suburb": "s" + FROM.astype(str),
        "from_zone": FROM,
        "to_zone": TO,
        "payment_status": np.where(ROW % 9, "paid", "cancelled"),
        "cancellation_fee": ROW % 2,
        "state": "NJ",
    },
    "survey": {
        "year": START.dt.year,
        "month": START.dt.month,
        "day": START.dt.day,
        "depart_time": written(START, "%H:%M:%S"),
        "arrive_time": written(END, "%H:%M:%S"),
        "d_taz": TO,
        "o_taz": FROM,
    },
    "bus stops": {"boarding_ts": ms(START), "trip_time": SECONDS, "from_stop_id": FROM, "to_stop_id": TO},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_trips(save, layout):
    columns = LAYOUTS[layout]
    has_company = any(values is FIRM for values in columns.values())
    assert_holds_the_trips(save(columns), has=("dropoff", "zones", "company" * has_company))
    facts, account = read(save(columns))
    assert facts["trips"] == account.rows == N
    assert sorted([*account.roles, *account.unused]) == sorted(columns)
    assert {"time zone", "span", "interval"} <= account.facts.keys()


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("PUlocationID", "pu location id"),
        ("dropOff_datetime", "dropoff datetime"),
        ("Rückgabezeitpunkt", "ruckgabe zeitpunkt"),
        ("tolls_amount", "tolls amount"),
        ("weekend", "weekend"),
    ],
)
def test_names_come_apart_into_words(column, words):
    assert " ".join(read_name(column).words) == words


def test_partitioned_folders_and_archives_are_one_file(tmp_path):
    TRIPS.to_parquet(tmp_path / "by_company", partition_cols=["company"])
    with zipfile.ZipFile(tmp_path / "parts.zip", "w") as archive:
        archive.writestr("1.csv", TRIPS[:90].to_csv(index=False))
        archive.writestr("2.csv", TRIPS[90:].to_csv(index=False))
    for name in ("by_company", "parts.zip"):
        demand = trips.merge_demand([trips.tally_trips(tmp_path / name, UTC)])
        assert demand["company_pickups"].sum("time").to_series().to_dict() == FIRM.value_counts().to_dict()


@pytest.mark.parametrize("seed", range(4))
def test_short_batches_give_what_one_batch_gives_and_the_list_agrees(save, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    table = generate_trips(3, 4, 300, start="2024-11-02", seed=seed, bad_rows=9)
    table["trip_id"] = [f"{k:x}" * (1 + k % 5) + "." for k in range(len(table))]
    table["status"] = rng.choice(["completed", "cancelled"], len(table), p=[0.9, 0.1])
    table = pd.concat([table, table.sample(40, random_state=rng)])
    path = save(table, "trips.parquet" if seed % 2 else "trips.csv")
    whole, account = read(path, TripFormat())
    monkeypatch.setattr(text, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(_parquet, "BATCH_ROWS", 100)
    monkeypatch.setattr(_records, "SAMPLE_ROWS", 100)
    assert read(path, TripFormat()) == (whole, account)
    assert account.rows - sum(account.left_out.values()) == whole["rows_kept"]
    assert trips.list_trips(path, TripFormat()).sizes["trip"] == whole["rows_kept"]
