"""The flow forecast, as a user runs it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from driftline.engine.verification import run_status
from driftline.errors import InputError
from driftline.examples.ingest_calls import example as calls_example
from driftline.examples.ingest_trips import generate_trips
from driftline.flows.forecast import FLOW
from driftline.methods.demand.generation import generate
from driftline.methods.forecast.model import Model


def hourly(days, companies=("a", "b"), start="2024-04-01"):
    counts = generate(days, 3600, 4000, len(companies), seed=0)[1]
    return pd.DataFrame(counts, pd.date_range(start, periods=len(counts), freq="h", name="time"), companies)


def test_a_week_ahead_is_dated_adds_up_and_holds_what_then_came(run_flow, saved):
    table = hourly(49, ["<b>$\\x$", "b"])
    result = run_flow("forecast", report=True, series=saved(table[:-168]))
    assert result.status == "complete"
    tree = result.open()
    ahead = tree["forecast"].to_dataset().load()
    came = table[-168:].sum(axis=1).to_numpy()
    assert (ahead["time"].values == table.index[-168:]).all()
    assert 0.8 <= ((ahead["lower"] <= came) & (came <= ahead["upper"])).mean() <= 0.98
    assert_allclose(ahead["series_expected"].sum("series"), ahead["expected"])
    assert_allclose(tree["forecast_days"]["expected"], ahead["expected"].values.reshape(7, 24).sum(axis=1))

    tried = tree["forecast_backtest"]
    held_out = table[24 * 28 : -168].sum(axis=1).to_numpy()
    covered = (tried["next_lower"].values <= held_out) & (held_out <= tried["next_upper"].values)
    assert result.metrics["mean_error"] == pytest.approx(np.abs(tried["next_expected"] - held_out).mean())
    assert result.metrics["coverage"] == pytest.approx(covered.mean())
    assert result.metrics["worst_hour_coverage"] == covered.reshape(-1, 24).mean(axis=0).min()
    assert result.metrics["mean_error"] < result.metrics["horizon_error"] < result.metrics["last_week_error"]
    assert result.page.answer.startswith("In the 7 days from Mon 13 May 2024, plan for up to ")
    assert f"{tree['forecast_days']['upper'].values.max():,.0f}" in Path(result.report).read_text()
    assert "<b>$" not in Path(result.report).read_text()


def test_holidays_may_be_a_dataframe_and_times_with_offsets_are_called_utc(run_flow):
    closed = pd.DataFrame({"date": pd.to_datetime(["2024-04-04"]), "name": "Stocktaking"})
    result = run_flow(
        "forecast", series=hourly(3).tz_localize("Europe/Berlin"), holidays=closed, horizon="1d"
    )
    assert "Stocktaking" in result.open()["forecast"]["holiday"].values
    assert any("those of UTC" in warning for warning in result.page.warnings)


@pytest.mark.slow
def test_every_stored_value_is_recomputed(run_flow, saved):
    tree = run_flow("forecast", series=saved(hourly(15)), horizon="1d").open().load()
    accepted = []
    for group in tree.children.values():
        for name in list(group.data_vars):
            sound = group[name]
            values = sound.values.astype(object) if sound.dtype.kind in "OTU" else sound.values.copy()
            values.flat[0] += "x" if values.dtype == object else 1
            group[name] = sound.copy(data=values)
            if run_status(FLOW.verify(tree)) != "refused":
                accepted.append(f"{group.name}/{name}")
            group[name] = sound
    for change in ({"level": 0.8}, {"horizon": "2d"}):
        spoiled = tree.copy()
        spoiled.attrs = {**tree.attrs, "parameters": tree.attrs["parameters"] | change}
        if run_status(FLOW.verify(spoiled)) != "refused":
            accepted.append(change)
    assert accepted == []


def test_a_forecast_that_peeks_is_refused_though_it_reruns_the_same(run_flow, saved, monkeypatch):
    honest = Model.predict

    def peeking(model, origins, targets):
        return honest(model, origins, targets) * (1 + 1e-3 * np.sin(np.nansum(model.counts)))

    monkeypatch.setattr(Model, "predict", peeking)
    result = run_flow("forecast", series=saved(hourly(15, ["a"])), horizon="6h")
    (failed,) = (check for check in result.certificates[0].checks if not check.passed)
    assert "later counts removed" in failed.name


def test_continuing_gives_the_forecast_of_one_long_run(run_flow, saved):
    table = hourly(16)
    first = run_flow("forecast", series=saved(table[:-1], "first"), horizon="2d")
    second = run_flow("forecast", series=saved(table[-1:], "second"), horizon="2d", continue_from=first.id)
    whole = run_flow("forecast", series=saved(table), horizon="2d")
    for group in ("forecast", "history", "forecast_backtest"):
        assert second.open()[group].to_dataset().equals(whole.open()[group].to_dataset())


def test_trips_are_forecast_by_zone_on_the_local_clock(run_flow, saved):
    trips = generate_trips(days=5, zones=4, trips_per_day=300, start="2024-03-04", bad_rows=0)
    counted = run_flow("ingest-trips", trips=saved(trips, index=False), interval="1h")
    result = run_flow("forecast", trips=f"run:{counted.id}", by="zone", horizon="2d", holidays="us")
    ahead = result.open()["forecast"]
    assert ahead.sizes["series"] == counted.open()["demand"].sizes["zone"]
    hours = pd.DatetimeIndex(ahead["local_time"].values).hour
    assert list(hours[24:28]) == [0, 1, 3, 4]  # The clocks go forward on 10 March.
    assert result.status == "short"
    assert "only 5 days have counts" in result.certificates[0].shortfall
    assert "horizon is longer than the held-out third" in result.certificates[0].shortfall
    assert "too short to test" in result.page.answer


def test_calls_are_counted_as_by_ingest_calls(run_flow, tmp_path):
    log = calls_example(tmp_path)
    result = run_flow("forecast", **log, interval="1h")
    arrivals = run_flow("ingest-calls", **log, interval="1h").open()["arrivals"]["offered"]
    assert result.open()["history"]["count"].sum() == arrivals.sum()
    assert " calls " in result.page.answer


@pytest.mark.parametrize("cut", [63, 120], ids=["in mid-interval", "overnight"])
def test_continuing_a_call_log_loses_no_call(run_flow, saved, cut):
    """Six calls an hour, from 08:00 to 18:00."""
    times = pd.date_range("2024-04-01 00:00:07", periods=3 * 144, freq="10min")
    times = times[(times.hour >= 8) & (times.hour < 18)]
    log = pd.DataFrame({"arrival_time": times, "wait_seconds": 5, "talk_seconds": 100, "outcome": "answered"})
    first = run_flow("forecast", calls=saved(log[:cut], "first", index=False), interval="1h")
    rest = saved(log[cut:], "second", index=False)
    second = run_flow("forecast", calls=rest, interval="1h", continue_from=first.id)
    day = [6] * 10
    night = [0] * 14
    assert list(second.open()["history"]["count"].values) == day + night + day + night + day


@pytest.mark.parametrize(
    "text", ["2024-05-27\n2024-04-10\n", "Name,When\nA,27 May 2024\nB,10 Apr 2024\n", None]
)
def test_holidays_come_from_a_table_or_a_country(run_flow, saved, tmp_path, text):
    days = pd.date_range(end="2024-05-25", periods=70, name="date")
    table = pd.DataFrame({"count": np.where(days.day_of_week == 6, 100, 1000)}, days)
    table.loc["2024-04-10"] = 100
    (tmp_path / "days.csv").write_text(text or "")
    result = run_flow("forecast", series=saved(table), holidays=tmp_path / "days.csv" if text else "US")
    ahead = result.open()["forecast"]
    assert list(np.flatnonzero(ahead["holiday"].values != "")) == [1]  # Memorial Day.
    assert ahead["expected"][1] < 0.7 * ahead["expected"][2]
    assert any("the history has none" in warning for warning in result.page.warnings) == (not text)


def test_intervals_that_fail_on_held_out_days_make_the_run_short(run_flow, saved):
    table = hourly(30, ["a"])
    table[-24 * 6 :] = table[-24 * 6 :].mul(np.repeat([3, 1, 4, 1, 5, 2], 24), axis=0)
    result = run_flow("forecast", series=saved(table))
    assert result.status == "short"
    assert "The test failed" in result.certificates[0].shortfall
    assert "2024-04-27" in result.certificates[0].shortfall
    assert "probability" not in result.certificates[0].claim


def test_a_grouped_table_without_its_zeros_keeps_its_total(run_flow, saved):
    table = (hourly(4) // 40).rename_axis(columns="zone").stack().rename("count")
    result = run_flow("forecast", series=saved(table[table > 0]))
    assert result.open()["history"]["count"].sum() == table.sum()
    assert any("absent counts are taken as zero" in warning for warning in result.page.warnings)


@pytest.mark.parametrize(("rows", "step"), [(3, "h"), (40, "7D"), (30, "7min")])
def test_few_counts_and_odd_intervals_give_a_page(run_flow, saved, rows, step):
    table = pd.DataFrame(
        {"count": 5.5}, pd.date_range("2024-04-01 09:00", periods=rows, freq=step, name="time")
    )
    result = run_flow("forecast", report=rows == 3, series=saved(table))
    assert result.status == "short"
    assert_allclose(result.open()["forecast"]["expected"], 5.5, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": []}, "one of --series, --trips"),
        ({"calls": "log.csv"}, "one of --series, --trips"),
        ({"horizon": 7}, "give it a unit"),
        ({"horizon": "400d"}, "at most 366d"),
        ({"level": 90}, "--level 90"),
        ({"holidays": "XX"}, "no such country"),
        ({"holidays": "US-ZZ"}, "no such country, region"),
        ({"by": "zone"}, "--by applies to --trips"),
        ({"wait_column": "wait"}, "--wait-column applies to --calls"),
        ({"interval": "5min"}, "every 3600 seconds"),
    ],
)
def test_bad_options_are_named(run_flow, saved, options, message):
    with pytest.raises(InputError, match=message):
        run_flow("forecast", **{"series": saved(hourly(1)), **options})


def test_real_demand_is_forecast_as_well_as_by_boosted_trees(run_flow, data):
    result = run_flow("forecast", series=data / "taxi" / "nab_nyc_taxi.csv", holidays="US", horizon="1d")
    assert result.status == "complete"
    assert result.metrics["mean_error"] <= 459.3
    assert 0.88 <= result.metrics["coverage"] <= 0.92
    assert result.metrics["worst_hour_coverage"] >= 0.85


@pytest.mark.parametrize(("days", "warned"), [(21, True), (42, False)])
def test_a_short_history_is_named_as_the_cause_of_wide_ranges(run_flow, days, warned):
    warnings = run_flow("forecast", series=hourly(days)).page.warnings
    assert any("history is short" in warning for warning in warnings) == warned
