"""`call-center` with dates, teams, shifts, a roster to score and interval reports."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from driftline.engine.stored import export_run
from driftline.engine.verification import run_status
from driftline.errors import InputError
from driftline.examples.ingest_calls import write_log
from driftline.flows import run
from driftline.flows.call_center import FLOW
from driftline.ingest.shifts import read_roster
from driftline.methods.call_center.outlook import people_by_minute
from driftline.storage.store import Store

QUICK = {"scenarios": 30, "epsilon": 0.3, "delta": 0.1, "interval": 60}
SHIFTS = "name,start,end,break,cost\n=early(),08:00,13:00,,50\nlate,13:00,18:00,,60\nlong,08:00,18:00,30,90\n"
ROSTER = "team,weekday,start,end,people\nsales,Mon-Fri,08:00,18:00,20\nother,Mon-Fri,08:00,14:00,20\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rosters")
    write_log(folder / "calls.csv", "2025-03-03", 3, seed=0)
    (folder / "shifts.csv").write_text(SHIFTS)
    (folder / "roster.csv").write_text(ROSTER)
    (folder / "holidays.csv").write_text("date,name\n2025-03-25,Founding day\n")
    return folder


@pytest.fixture(scope="module")
def planned(folder):
    files = {name: str(folder / f"{name}.csv") for name in ("calls", "shifts", "roster", "holidays")}
    options = {"teams": "sales=billing+orders", "horizon": "4d", "shrinkage": 0.25, "opening_hours": "9-17"}
    return run("call-center", files | options | QUICK, store=str(folder / "store"), direct=True, report=False)


def exported(planned, folder, kind, only=None):
    return export_run(FLOW, Store(str(folder / "store")).find(planned.id), folder / kind, kind, only)


def test_the_schedule_has_dates_teams_hours_and_shrinkage(planned):
    schedule = planned.open()["schedule"].to_dataset().load()
    assert planned.status == "complete" and schedule["team"].values.tolist() == ["other", "sales"]
    assert schedule["weekday"].values.tolist() == ["Saturday", "Sunday", "Monday", "Tuesday"]
    assert schedule["holiday"].sel(date="2025-03-25") == "Founding day"
    is_open = schedule["agents"].any(["team", "date"]).values
    assert np.flatnonzero(is_open).tolist() == list(range(9, 17))
    assert np.array_equal(schedule["scheduled"], np.ceil(schedule["agents"] / 0.75))
    assert (
        planned.certificates[0].evidence == "statistical" and "is calibrated" in planned.certificates[0].claim
    )


def test_the_exported_roster_covers_the_schedule_and_can_be_read_back(planned, folder):
    (path,) = exported(planned, folder, "csv", ["roster"])
    lines = read_roster(path)
    schedule = planned.open()["schedule"]
    for team in ("other", "sales"):
        people = people_by_minute(
            lines.isel(line=lines["team"] == team), schedule["date"].values, np.ones(4, bool)
        )
        assert np.all(people >= np.repeat(schedule["scheduled"].sel(team=team).values, 60, axis=1))
    table = pd.read_csv(path)
    assert list(table)[1:9] == ["team", "date", "weekday", "shift", "start", "end", "breaks", "people"]
    cost = table["people"] @ table["shift"].map({"'=early()": 50, "late": 60, "long": 90})
    assert cost == planned.metrics["roster_cost"] >= planned.metrics["roster_least_cost"] > 0.95 * cost


def test_the_given_roster_falls_short_where_nobody_works(planned):
    page = FLOW.page(planned.open())
    (table,) = (
        block for block in page.sections[0].blocks if getattr(block, "caption", "").startswith("Where")
    )
    assert [row[:3] for row in table.rows] == [
        ("other", day, "14:00–17:00") for day in ("Mon 24 Mar", "Tue 25 Mar")
    ]
    assert planned.metrics["given_roster_intervals_short"] == 6 and "falls short in 6 of 32" in page.answer
    assert [label for label, _ in page.headline[:2]] == ["Your roster", "Proposed roster"]


@pytest.mark.parametrize(
    ("first_shift", "first_day"),
    [("22:00,06:00", 24), pytest.param("08:00,16:00", 23, marks=pytest.mark.slow)],
)
def test_a_roster_with_an_eve_and_hours_that_the_log_lacks(run_flow, folder, first_shift, first_day):
    path = folder / f"from_{first_day}.csv"
    path.write_text(f"date,start,end\n2025-03-23,{first_shift}\n2025-03-24,06:00,22:00\n")
    result = run_flow("call-center", calls=folder / "calls.csv", roster=path, opening_hours="7-18", **QUICK)
    warnings = " ".join(FLOW.page(result.open()).warnings)
    assert "no calls in 5 of the week's open hours, such as Mon-Fri 07:00-08:00" in warnings
    assert result.open()["schedule"]["date"].dt.day.values.tolist() == list(range(first_day, 25))


def test_the_workbook_has_each_teams_shifts_as_text(planned, folder):
    (path,) = exported(planned, folder, "xlsx")
    book = openpyxl.load_workbook(path)
    assert (
        book.sheetnames[:2] == ["Roster for other", "Roster for sales"] and "Your roster" in book.sheetnames
    )
    rows = [row for sheet in book.worksheets[:2] for row in sheet.iter_rows(min_row=4, values_only=True)]
    assert sum(row[5] for row in rows) == planned.metrics["roster_shifts"]
    tables = exported(planned, folder, "xlsx", ["shifts"])
    sheets = [*book, *(openpyxl.load_workbook(table).active for table in tables)]
    labels = [cell for sheet in sheets for row in sheet for cell in row if cell.value == "=early()"]
    assert labels and {cell.data_type for cell in labels} == {"s"}


@pytest.mark.parametrize("label", ["schedule/weekday", "schedule/date", "plan/weekday", "roster/weekday"])
def test_reversed_labels_are_refused(planned, label):
    group, name = label.split("/")
    tree = planned.open().load()
    dataset = tree[group].to_dataset()
    tree[group] = dataset.assign({name: (dataset[name].dims, dataset[name].values[::-1])})
    assert run_status(FLOW.verify(tree)) == "refused"


def test_a_report_of_volume_and_handle_time_says_what_was_assumed(run_flow, folder, tmp_path):
    calls = pd.read_csv(folder / "calls.csv", parse_dates=["time"])
    by_hour = calls["service_time"].replace(0, np.nan).groupby(calls["time"].dt.floor("h"))
    by_hour.agg(Offered="size", AHT="mean").round().to_csv(tmp_path / "report.csv")
    result = run_flow("call-center", calls=tmp_path / "report.csv", **QUICK)
    promise = result.certificates[0]
    assert (
        result.status == "complete" and "uncalibrated" in promise.claim and not result.metrics["calibrated"]
    )
    assert all(word in " ".join(promise.declared) for word in ("15%", "exponential handle times", "360 s"))
    assert FLOW.page(result.open()).answer.startswith("Roster ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed_of_answer": 20, "service_level": 0.9}, "--service-level is replaced"),
        ({"opening_hours": "08:30-17:00"}, "cuts an interval"),
        ({"horizon": "1d"}, r"closed on every day to plan \(2025-03-22\)"),
        ({"teams": "each", "roster": "roster.csv"}, "names the team 'other'"),
    ],
)
def test_options_that_do_not_agree(run_flow, folder, monkeypatch, options, message):
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match=message):
        run_flow("call-center", calls="calls.csv", **options, **QUICK)
