"""What the columns, classes, matrices and units of a demand mean."""

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers

from driftline.errors import InputError
from driftline.ingest.account import recording
from driftline.ingest.networks import DemandOptions, read_demand, read_network
from driftline.ingest.objects import HeldFiles
from tests.ingest.networks.formats import PAIRS, as_text, entries, lines, packed, pair_table

CELLS = np.array([[0, 10, 20], [30, 0, 40], [50, 60, 0]])
ALL_PAIRS = as_text((a + 1, b + 1, CELLS[a, b]) for a, b in np.argwhere(CELLS))


@pytest.mark.parametrize(
    ("text", "amounts", "windows"),
    [
        ("source,target,traffic,weight / 1,2,400,1", [400], ["all"]),
        ("a,b,demand_ab,demand_ba / 1,2,10,20", [10, 20], ["all"]),
        ("o,d,trips (thousands) / 1,2,5", [5000], ["all"]),
        (",o,d,n / 0,1,2,5", [5], ["all"]),
        ("o,d,7,8,9 / 1,2,10,20,30", [10, 20, 30], ["7", "8", "9"]),
        ("year,month,o,d,count / 2023,1,1,2,5 / 2024,1,2,3,6", [5, 6], ["2023 / 1", "2024 / 1"]),
        ("o,d,mode,purpose,trips / 1,2,car,work,5 / 1,2,car,shop,6 / 1,2,car,all,11", [11], ["all"]),
        ("orig_taz,dest_taz,total / 1,2,7", [7], ["all"]),
        ("Quelle;Ziel;Fahrten / 1;2;7,5", [7.5], ["all"]),
        ("van,naar,verplaatsingen / 1,2,7", [7], ["all"]),
        ("o,d,trips,time,distance / 1,2,7,12.5,3 / 1,3,8,4.25,2", [7, 8], ["all"]),
        ("origin,destination,class,demand / 1,2,car,700 / 1,2,truck,200", [900], ["all"]),
        ("origin,destination,kind,demand / 1,2,Pkw,700 / 1,2,Lkw,200 / 1,2,Total,900", [900], ["all"]),
        ("origin,destination,cars,trucks,total / 1,2,700,200,900", [900], ["all"]),
        ("origin,destination,sov_trips,truck_trips / 1,2,700,", [700], ["all"]),
        ("origin,destination,AM,PM,Total / 1,2,7,2,9", [7, 2], ["am", "pm"]),
        ("origin,destination,car_am,hgv_am,car_pm,hgv_pm / 1,2,7,2,5,1", [9, 6], ["am", "pm"]),
        ("origin,destination,trips / 1,2,7 / 1,3,2 / 1,Total,9 / 2,3,4", [7, 2, 4], ["all"]),
        ("origin,destination,period,trips / 1,2,AM,7 / 1,2,Total,9 / 1,2,PM,2", [7, 2], ["AM", "PM"]),
        ("src,dst,demand,bidirectional / 1,2,7,yes / 1,3,2,no", [7, 2, 7], ["all"]),
        ("src,dst,demand,status / 1,2,7,active / 1,3,2,disabled", [7], ["all"]),
    ],
    ids=lambda value: str(value)[:44],
)
def test_columns_of_demand_are_understood(read, text, amounts, windows):
    demand = read(text)
    assert demand["demand"].values.tolist() == amounts and demand["window"].values.tolist() == windows


@pytest.mark.parametrize(
    ("text", "question", "answer", "amounts"),
    [
        ("o,d,low,high / 1,2,7,9", "--classes NAME", {"classes": ["high"]}, [9]),
        ("o,d,low,high / 1,2,7,9", "--add-classes", {"add_classes": True}, [16]),
        ("o,d,mode,trips / 1,2,car,7 / 1,2,walk,9", "--classes car", {"classes": ["car"]}, [7]),
        ("o,d,client,trips / 1,2,p,7 / 1,2,q,9", "class=client", {"columns": ["class=client"]}, [16]),
        ("o,d,trips,expansion / 1,2,2,150", "factor=expansion", {"columns": ["factor=expansion"]}, [300]),
        ("o,d,mode,purpose,n / 1,2,car,work,5 / 1,2,walk,work,6", "--classes", {"classes": ["car"]}, [5]),
        ("o,d,minutes / 1,2,7", "demand=COLUMN", {"columns": ["demand=minutes"]}, [7]),
        ("o,d,class,trips / 1,2,all,7 / 1,2,hgv,2", "not the sum", {"classes": ["all"]}, [7]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_two_readings_bring_a_question_whose_answer_settles_it(read, text, question, answer, amounts):
    with pytest.raises(InputError, match=question):
        read(text)
    assert read(text, **answer)["demand"].values.tolist() == amounts


@pytest.mark.parametrize(
    ("capacity", "text", "options", "expected"),
    [
        ("capacity_mbps", "source,target,demand_gbps / a,b,4", {}, 4000),
        ("capacity_mbps", "source,target,Gbit/s / a,b,4", {}, 4000),
        ("capacity_mbps", "source,target,traffic / a,b,500 kbps", {}, 0.5),
        ("capacity_mbps", "source,target,traffic (MB/s) / a,b,4", {}, 32),
        ("capacity_mbps", "source,target,demand / a,b,4", {"unit": "Gbit/s"}, 4000),
        ("capacity_mbps", ",a,b / a,0,4G / b,0,0", {}, 4000),
        ("capacity (veh/h)", "source,target,trips_per_day / a,b,48", {}, 2),
        ("hourly capacity", "source,target,daily trips / a,b,48", {}, 2),
    ],
)
def test_demand_is_converted_to_the_unit_of_capacity(read, saved, capacity, text, options, expected):
    network = read_network(saved(f"source,target,{capacity}\na,b,1000\n"))
    demand = read(text, network, **options)
    assert (
        demand["demand"].item() == pytest.approx(expected) and demand.attrs["unit"] == network.attrs["unit"]
    )


def test_years_of_two_digits_are_no_days(read):
    demand = read("time,origin,destination,demand / 31.12.21,1,2,4 / 31.12.22,1,2,5 / 31.12.23,1,2,6")
    assert demand.indexes["window"].year.tolist() == [2021, 2022, 2023]
    with pytest.raises(InputError, match="--date-order"):
        read("time,origin,destination,demand" + "".join(f" / 01/{m:02}/18,1,2,4" for m in range(1, 13)))


def test_files_of_classes_are_windows_with_a_warning_or_else_added_or_kept_apart(saved, triangle):
    files = [
        saved(pair_table([(1, 2, value)]), f"{name}.csv") for name, value in (("car", 700), ("truck", 600))
    ]
    apart = read_demand(files, triangle)
    assert apart.sizes["window"] == 2 and "--add-classes" in apart.attrs["warnings"][0]
    assert read_demand(files, triangle, pairs=DemandOptions(add_classes=True))["demand"].item() == 1300
    assert read_demand(files, triangle, pairs=DemandOptions(classes=["truck"]))["demand"].item() == 600
    by_class = read_demand(files, triangle, pairs=DemandOptions(add_classes=True, by_class=True))
    names = by_class["user_class"].values[by_class["class_index"].values]
    assert dict(zip(names, by_class["demand"].values, strict=True)) == {"car": 700, "truck": 600}


def test_an_archive_has_one_account_of_all_its_files(saved, triangle):
    path = saved(packed({f"{k}.csv": pair_table([*PAIRS, (2, 2, 1)]) for k in range(5)}), "week.tar")
    with recording() as accounts:
        read_demand([path], triangle)
    (account,) = accounts
    assert (account.file, account.rows, account.facts["files"]) == ("week.tar", 20, "5")
    assert account.left_out == {"within one node or zone": 5} and account.roles["demand"] == "demand"


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3 / 1,0,10,20 / 2,30,0,40 / 3,50,60,0",
        "O/D;3;1;2 / 1;20;-;10 / 2;40;30;- / 3;-;50;60",
        "zone,1,2,3,Total / 1,,10,20,30 / 2,30,,40,70 / 3,50,60,,110 / Total,80,70,60,210",
        ",Razem,1,2,3 / Razem:,210,80,70,60 / 1,30,0,10,20 / 2,70,30,0,40 / 3,110,50,60,0",
        ",1,2,3,Yht / 1,0,10,20,30 / 2,30,0,40,70 / 3,50,60,0,110 / Yht,80,70,60,210",
        "to\\from,1,2,3 / 1,0,30,50 / 2,10,0,60 / 3,20,40,0",
        "zone,name,X1,X2,X3 / 1,North,0,10,20 / 2,South,30,0,40 / 3,East,50,60,0",
        "0,1,2,3 / 1,0,10,20 / 2,30,0,40 / 3,50,60,0",
        ",Zone 1,Zone 2,Zone 3 / Zone 1,x,10,20 / Zone 2,30,x,40 / Zone 3,50,60,x",
        "0,10,20 / 30,0,40 / 50,60,0",
        "1,2,3 / 0,10,20 / 30,0,40 / 50,60,0",
        "$O;D3 / 0 24 / * factor / 10 / 1 2 1 / 1 3 2 / 2 1 3 / 2 3 4 / 3 1 5 / 3 2 6 / $NAMES / 1 a",
        "$V;D3 / 0 24 / 1.0 / 3 / 1 2 3 / * row 1 / 0 10 20 / 30 0 / 40 / 50 60 0",
        "t matrices / a matrix=mf1 am 0 'Morning' / 1 2:10 3: 20 / 2 1:30 3:40 / 3 1:50 / 3 2:60",
    ],
    ids=lambda text: text[:20],
)
def test_a_matrix_is_read_without_its_totals(read, triangle, text):
    assert entries(read(text), triangle) == ALL_PAIRS


@given(arrays(int, (3, 3), elements=integers(1, 99)))
def test_any_pivot_table_with_margins_is_its_long_form(saved, triangle, cells):
    long = pd.DataFrame([(a + 1, b + 1, cells[a, b]) for a, b in np.ndindex(3, 3)], columns=["o", "d", "n"])
    pivot = long.pivot_table("n", "o", "d", aggfunc="sum", margins=True)
    found = entries(read_demand([saved(pivot.to_csv())], triangle), triangle)
    assert found == as_text(long[long["o"] != long["d"]].values.tolist())


@pytest.mark.parametrize("names", [["1", "2", "3"], [1, 2, 3], pd.Index([1, 2, 3], name="zone")])
def test_a_labelled_frame_is_a_matrix_in_any_order_of_rows(triangle, tmp_path, names):
    frame = pd.DataFrame(CELLS, names, names).iloc[[2, 0, 1]]
    frame.to_excel(tmp_path / "matrix.xlsx")
    held = HeldFiles()
    for path in (tmp_path / "matrix.xlsx", held.source(held.add("demand", frame)).path):
        assert entries(read_demand([path], triangle), triangle) == ALL_PAIRS
    held.close()


def omx(path, matrices, **lookups):
    with h5py.File(path, "w") as file:
        for name, cells in matrices.items():
            file[f"data/{name}"] = cells
        for name, values in lookups.items():
            file[f"lookup/{name}"] = values
    return [path]


def test_omx_matrices_are_classes_or_periods_and_skims_and_totals_are_not_demand(triangle, tmp_path):
    path = tmp_path / "d.omx"
    matrices = {"car": 0.75 * CELLS, "truck": 0.25 * CELLS, "all": CELLS, "car_time": CELLS + 1}
    assert entries(read_demand(omx(path, matrices), triangle), triangle) == ALL_PAIRS
    files = omx(path, {"trips": CELLS[::-1, ::-1]}, taz=[3, 2, 1], district=[1, 1, 2])
    assert entries(read_demand(files, triangle), triangle) == ALL_PAIRS
    assert read_demand(omx(path, {"AM": CELLS, "PM": 2 * CELLS}), triangle).sizes["window"] == 2
    files = omx(path, {"mf1": 2 * CELLS, "mf2": CELLS})
    with pytest.raises(InputError, match="'mf1', 'mf2'; choose with --classes"):
        read_demand(files, triangle)
    assert entries(read_demand(files, triangle, pairs=DemandOptions(classes=["mf2"])), triangle) == ALL_PAIRS
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cut short"):
        read_demand(files, triangle)


def test_counts_of_a_quarter_hour_become_rates_and_unlike_units_are_refused(read, saved):
    roads = read_network(saved(lines("from,to,capacity_vph / 1,2,1000"), "roads.csv"))
    assert read("from,to,vehicles per 15 min / 1,2,100", roads)["demand"].item() == 400
    rails = read_network(saved(lines("from,to,capacity (t) / 1,2,1000"), "rails.csv"))
    assert read("from,to,demand (t) / 1,2,5", rails)["demand"].item() == 5
    for network, unit in ((rails, "kg"), (roads, "Mbit/s")):
        with pytest.raises(InputError, match=f"the demands are in {unit} and the capacities in"):
            read(f"from,to,demand ({unit}) / 1,2,5000", network)


@pytest.mark.parametrize(
    ("name", "amount"),
    [
        ("AADT", 2400),
        ("annual average daily traffic", 2400),
        ("weekly trips", 16800),
        ("trips per year", 876000),
    ],
)
def test_the_traffic_of_a_longer_span_is_spread_over_its_hours(read, saved, name, amount):
    roads = read_network(saved(lines("from,to,capacity_vph / 1,2,1000"), "roads.csv"))
    assert read(f"from,to,{name} / 1,2,{amount}", roads)["demand"].item() == pytest.approx(100)


def test_amounts_of_data_are_no_rates_and_closed_lanes_are_asked_about(read, saved):
    links = read_network(saved(lines("from,to,capacity_mbps / 1,2,1000"), "links.csv"))
    with pytest.raises(InputError, match="amounts in bytes"):
        read("from,to,bytes / 1,2,1000000", links)
    assert read("from,to,bytes / 1,2,1000000", links, unit="B/s")["demand"].item() == 8
    with pytest.raises(InputError, match="'Lanes closed' seems to scale the capacity"):
        read_network(saved(lines("from,to,capacity,lanes,Lanes closed / 1,2,3600,2,1"), "works.csv"))
