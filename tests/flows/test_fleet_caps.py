"""The flows fleet-caps and city, as a user runs them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from driftline.errors import InputError
from driftline.examples.ingest_trips import generate_trips
from driftline.examples.network_flow import write_zones
from driftline.flows import city, fleet_caps
from driftline.methods.caps.settings import METHODS
from driftline.methods.certificate import Status
from driftline.methods.demand.generation import generate
from driftline.tasks.series import count_by_company

QUICK = {"methods": "ekf,scalar-gain", "prediction_steps": 2, "correction_steps": 1}


def hourly(days, companies=("b", "a"), start="2024-04-01"):
    counts = generate(days, 3600, 4000, len(companies), seed=0)[1]
    return pd.DataFrame(counts, pd.date_range(start, periods=len(counts), freq="h", name="time"), companies)


def assert_same_plan(first, second):
    for group in ("counts", "model", "reviews", "caps", "backtest"):
        assert first.open()[group].to_dataset().equals(second.open()[group].to_dataset()), group


def warnings(result):
    return " ".join(fleet_caps.FLOW.page(result.open()).warnings)


def test_continuing_gives_the_caps_and_choices_of_one_long_run(run_flow, saved):
    """The second file has one interval; the third follows a gap and brings a review."""
    table, result = hourly(12, ["trips"]), None
    files = [saved(table[start:stop], f"part{start}") for start, stop in ((0, 199), (199, 200), (210, 288))]
    for file in files:
        result = run_flow("fleet-caps", series=file, continue_from=result and result.id, **QUICK)
    assert result.open()["caps"].attrs["intervals_kept"] == 200
    assert list(result.open()["reviews"]["review"]) == [0, 48, 240]
    assert_same_plan(result, run_flow("fleet-caps", series=saved(table.drop(table.index[200:210])), **QUICK))
    assert "5 companies are generated" in warnings(result)
    assert "--prediction-steps" not in warnings(result)
    expected = result.open()["model"]["forecast"].values[-1].sum()
    assert f"expect {expected:,.0f} pickups in all." in result.page.answer
    assert not any("cap" in name.lower() or "rule" in name for name, _ in result.page.headline)


def test_a_file_cut_in_mid_interval_loses_no_trip(run_flow, saved):
    """Each side of the cut has three trips of the hour from 05:00."""
    times = pd.date_range("2024-04-01", periods=60, freq="10min")
    trips = pd.DataFrame({"pickup_datetime": times + pd.Timedelta(seconds=7)})
    options = {"methods": "gradient", "interval": "1h", "companies": 1}
    first = run_flow("fleet-caps", trips=saved(trips[:33], "a", index=False), **options)
    second = run_flow(
        "fleet-caps", trips=saved(trips[33:], "b", index=False), continue_from=first.id, **options
    )
    assert list(second.open()["counts"]["count"].values[:10, 0]) == [6] * 10


@pytest.mark.parametrize(("flow", "group"), [("fleet-caps", "counts"), ("forecast", "history")])
def test_equal_counts_of_other_trips_are_added_and_the_same_trips_are_not(run_flow, saved, flow, group):
    """Two lines run every ten minutes, three minutes apart."""
    times = pd.date_range("2024-04-01 00:00:07", periods=6 * 48, freq="10min")
    line = pd.DataFrame({"pickup_datetime": times})
    options = {"interval": "1h"} | ({"methods": "gradient", "companies": 1} if flow == "fleet-caps" else {})
    first = run_flow(flow, trips=saved(line[:200], "first", index=False), **options)

    def total_after(earlier, trips, name):
        run = run_flow(flow, trips=saved(trips, name, index=False), continue_from=earlier.id, **options)
        return run, run.open()[group]["observed"].sum()

    grown, total = total_after(first, line[::-1], "grown")
    assert total == len(line)
    _, total = total_after(grown, line + pd.Timedelta(minutes=3), "other")
    assert total == 2 * len(line)
    options["repeated_trips"] = "keep"
    _, total = total_after(grown, line, "twin")
    assert total == 2 * len(line)


def test_the_coupling_is_named_where_it_pulls_a_small_company_far(run_flow, saved):
    table = hourly(3).assign(small=lambda table: table["a"] // 20)
    coupled = run_flow("fleet-caps", series=saved(table), methods="gradient")
    assert "The coupling pulls the cap of small" in warnings(coupled)
    assert " pickups: a " in coupled.page.answer

    apart = run_flow("fleet-caps", series=saved(table), methods="gradient", coupling=0, vehicles_per_trip=0.3)
    assert "coupling" not in warnings(apart)
    assert " vehicles: a " in apart.page.answer
    assert " vehicles " in apart.certificates[0].claim


def test_changed_holidays_are_worked_through_again(run_flow, saved):
    table = hourly(4, start="2024-07-02")
    first = run_flow("fleet-caps", series=saved(table[:-1], "first"), methods="gradient")
    options = {"methods": "gradient", "holidays": "US"}
    second = run_flow("fleet-caps", series=saved(table[-1:], "second"), continue_from=first.id, **options)
    assert second.open()["model"]["holiday"].sum() == 24
    assert "worked through again" in warnings(second)
    assert_same_plan(second, run_flow("fleet-caps", series=saved(table), **options))


def test_trips_continue_across_a_clock_change_and_a_new_company(run_flow, saved):
    trips = generate_trips(days=6, trips_per_day=300, start="2024-03-07", bad_rows=0)
    trips = trips[trips["pickup_datetime"].dt.hour != 2]
    early = trips["pickup_datetime"] < "2024-03-10"
    files = [
        saved(trips[early & (trips["company"] != "Birch")], "a", index=False),
        saved(trips[~early], "b", index=False),
    ]
    options = {**QUICK, "interval": "1h"}
    first = run_flow("fleet-caps", trips=files[0], **options)
    second = run_flow("fleet-caps", trips=files[1], continue_from=first.id, **options)
    assert_same_plan(second, run_flow("fleet-caps", trips=files, **options))
    assert second.metrics["next_interval"] == "2024-03-13T00:00:00"
    assert list(second.open()["caps"]["company"]) == ["Amber", "Birch", "Cobalt"]
    assert "worked through again" in warnings(second)
    assert "falls back to the daily profile" in warnings(second)
    with pytest.raises(InputError, match="3600, and the new files', 1800, differ"):
        run_flow("fleet-caps", trips=files[1], continue_from=first.id, interval="30min")


@pytest.mark.parametrize(
    ("from_trips", "new", "joined", "remark"),
    [
        (False, [5, 9, 1], [3, 4, 5, 9, 1], "replace"),
        (True, [0, 9, 1], [3, 4, 5, 15, 1], "added up"),
        (True, [5, 6, 1], [3, 4, 5, 6, 1], ""),
        (True, [0, 6, 1], [3, 4, 5, 12, 1], "added up"),
    ],
    ids=["corrected series", "more trips", "trips sent again", "equal halves of an interval"],
)
def test_overlapping_files_are_joined_and_reported(from_trips, new, joined, remark):
    def read(values, hour):
        times = pd.date_range(f"2024-04-01 {hour}:00", periods=len(values), freq="h", unit="s")
        dataset = xr.Dataset({"pickups": ("time", np.array(values, float))}, {"time": times})
        if not from_trips:
            dataset = dataset.rename(pickups="count").expand_dims(series=[f"header {hour}"], axis=1)
        return dataset.assign_attrs(interval_seconds=3600, timezone="")

    earlier = count_by_company(read([3, 4, 5, 6], 0), None, 1, 0)
    counts = count_by_company(read(new, 2), earlier, 1, 0)
    assert list(counts["count"].values[:, 0]) == joined
    assert remark in counts.attrs["overlap"]
    assert counts.attrs["unchanged"] == (not remark) == (not counts.attrs["overlap"])


def test_the_report_and_metrics_follow_from_the_stored_caps(run_flow, saved):
    table = hourly(12, ["<b>$\\x$", "a"])
    result = run_flow(
        "fleet-caps", report=True, series=saved(table), coupling=0, congestion=0, upper="999,60", **QUICK
    )
    caps, best = result.open()["caps"]["cap"].values, np.minimum(table.to_numpy(), [999, 60])
    assert_allclose(result.metrics["mean_error"], np.linalg.norm(caps[192:-1] - best[192:], axis=1).mean())
    last_value = np.linalg.norm(best[191:-1] - best[192:], axis=1).mean()
    assert_allclose(result.open()["backtest"]["mean_error"].sel(rule="last value"), last_value)
    assert result.metrics["mean_error"] < result.metrics["best_baseline_error"] <= last_value
    page = Path(result.report).read_text(encoding="utf-8")
    assert "same slot last week" in page and "points and the filter" in page and "<b>$" not in page

    zarr.open_array(f"{result.path}/caps/cap", mode="r+")[100] = 1.0
    assert fleet_caps.FLOW.verify(result.open())[0].status is Status.REFUSED


def test_a_cost_that_needs_more_steps_says_how_many(run_flow, saved):
    result = run_flow("fleet-caps", series=saved(hourly(1)), companies=10, coupling=1, prediction_steps=1)
    assert "Try --prediction-steps 49" in warnings(result)


def test_a_few_counts_give_caps_and_say_what_is_missing(run_flow, saved):
    result = run_flow("fleet-caps", series=saved(hourly(1)[:5]), lower=500)
    assert result.metrics["next_total_cap"] == 1000
    for remark in ("falls back to the recent level", "No filter could be chosen", "lie at a limit"):
        assert remark in warnings(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": []}, "either as --trips"),
        ({"lower": 5, "upper": 2}, "--lower 5 is above --upper 2"),
        ({"upper": "1,2,3"}, "--upper has 3 values for 2 companies"),
        ({"vehicles_per_trip": 0}, "--vehicles-per-trip is 0"),
        ({"prediction_steps": 0}, "--prediction-steps is 0"),
        ({"methods": "magic"}, "choose from gradient"),
        ({"interval": "5min"}, "every 3600 seconds"),
        ({"continue_from": "nothing"}, "holds no runs"),
    ],
)
def test_bad_options_are_named(run_flow, saved, options, message):
    with pytest.raises(InputError, match=message):
        run_flow("fleet-caps", **{"series": saved(hourly(1)), **options})


def test_too_little_and_too_much_are_refused(run_flow, saved):
    with pytest.raises(InputError, match="only 2 intervals"):
        run_flow("fleet-caps", series=saved(hourly(1)[:2]))
    with pytest.raises(InputError, match="companies is 31, above the limit of 30"):
        run_flow("fleet-caps", series=saved(hourly(1, [f"c{k}" for k in range(31)])))


def test_city_joins_caps_and_traffic_in_one_run(run_flow, saved, tmp_path):
    trips = saved(generate_trips(days=3, zones=6, trips_per_day=400), index=False)
    options = {**QUICK, "trips": trips, "interval": "1h"}
    network = str(write_zones(tmp_path / "zones.geojson", 6))
    result = run_flow("city", network=network, window="all", **options)
    assert {c.status for c in result.certificates} == {Status.CERTIFIED}
    assert {"error bound", "backtest", "row accounting", "duality gap"} <= {
        c.kind for c in result.certificates
    }
    assert result.metrics["gap"] <= 1e-3
    assert (
        result.open()["counts"]["count"].sum()
        == result.open()["od"]["trips"].sum()
        == result.metrics["rows_kept"]
    )
    titles = [section.title for section in city.FLOW.page(result.open()).sections]
    assert (titles[0], titles[-1]) == ("Caps for the next interval", "Network")
    assert "bottlenecks" not in " ".join(titles)  # A map's capacities are assumed, so no link is ranked.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "files", "gain"),
    [
        ("series", ["nab_nyc_taxi.csv"], 0.35),
        ("trips", ["green_tripdata_2022-02.parquet", "green_tripdata_2022-03.parquet"], 0.03),
    ],
)
def test_real_demand_beats_the_simple_rules(run_flow, data, option, files, gain):
    """With every default but the two gains that need a semidefinite solver, which the benchmark includes."""
    methods = [method for method in METHODS if method not in ("matrix-gain", "scheduled-gain")]
    result = run_flow(
        "fleet-caps", methods=methods, **{option: [str(data / "taxi" / name) for name in files]}
    )
    assert result.metrics["mean_error"] <= (1 - gain) * result.metrics["best_baseline_error"]
    assert {c.status for c in result.certificates} == {Status.CERTIFIED}
