"""The network-flow flow, from files to a stored, verified and exported run."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from driftline.engine.flow import Direct
from driftline.errors import InputError
from driftline.examples.ingest_trips import generate_trips
from driftline.examples.network_flow import example, write_zones
from driftline.flows.network_flow import FLOW
from driftline.flows.steps import network as network_steps
from driftline.methods import network_flow as method
from driftline.methods.certificate import Evidence, Status
from driftline.methods.network_flow import _cuda, memory
from driftline.storage.export import export_group
from driftline.storage.variables.network_flow import NETWORK
from driftline.tasks import network_flow as verifying
from tests.flows.small_networks import LINE, LINE_DEMAND, ring, written


@pytest.fixture
def files(tmp_path):
    return partial(written, tmp_path)


@pytest.mark.parametrize(
    ("options", "long"),
    [
        ({}, 2),
        ({"utility": "power"}, 6 / 5),
        ({"utility": "power", "exponent": 0.9}, 6 / (1 + 2**10)),
        ({"utility": "alpha-fair", "alpha": 3}, 6 / (1 + 2 ** (1 / 3))),
    ],
)
def test_a_line_gets_the_textbook_allocation(run_flow, files, options, long):
    """The pair that crosses both links gets capacity / (1 + 2**(1 / alpha))."""
    result = run_flow("network-flow", **files(LINE, LINE_DEMAND), gap=1e-5, **options)
    traffic = result.open()["network"]["traffic"][0]
    assert result.status == "complete"
    assert float(traffic.sel(origin="a", destination="c")) == pytest.approx(long, abs=0.02)
    assert float(traffic.sel(origin="a", destination="b")) == pytest.approx(6 - long, abs=0.02)


def test_capping_gives_what_one_pair_leaves_to_the_other(run_flow, files):
    links, pairs = [("a", "b", 1), ("b", "c", 10)], [("a", "c", 5), ("b", "c", 8)]
    result = run_flow("network-flow", **files(links, pairs), cap_at_demand=True, gap=1e-5)
    np.testing.assert_allclose(result.open()["network"]["traffic"][0, :, 0], [1, 8, 0], atol=1e-3)


def test_plain_xarray_finds_the_documented_variables_and_export_lists_the_routes(run_flow, files, tmp_path):
    result = run_flow("network-flow", **files(LINE, [*LINE_DEMAND, ("c", "a", 4), ("b", "b", 9)]), gap=1e-5)
    stored = xr.open_datatree(result.path, engine="zarr")["network"]
    assert {name: stored[name].dims for name in ("tail", "transit", "weight", "flow", "price", "gap")} == {
        "tail": ("edge",),
        "transit": ("node",),
        "weight": ("window", "origin", "destination"),
        "flow": ("window", "edge", "destination"),
        "price": ("window", "edge"),
        "gap": ("window",),
    }
    assert float(stored["weight"].sum()) == 3
    assert result.metrics["mean_utility"] == pytest.approx(np.log(4 * 4 * 2) / 3, abs=1e-5)
    assert result.metrics["gap"] == pytest.approx(float(stored["bound"][0] - stored["utility"][0]) / 3)

    tree = result.open()
    assert [tree["network_unreachable"][name].item() for name in ("origin", "destination", "demand")] == [
        "c",
        "a",
        4,
    ]
    assert tree["network_unreachable"].attrs["left_out"] == {
        "within one node or zone": [1, 9],
        "no route": [1, 4],
    }
    assert "Unreachable pairs: 1" in FLOW.page(tree).warnings[0]

    export_group(tree["network"].to_dataset(), NETWORK, tmp_path / "network", "csv")
    routes = pd.read_csv(tmp_path / "network_flow.csv").set_index(["tail", "head", "destination"])["flow"]
    expected = {("a", "b", "b"): 4, ("a", "b", "c"): 2, ("b", "c", "c"): 6}
    assert routes.to_dict() == pytest.approx(expected, abs=0.02)
    assert len(pd.read_csv(tmp_path / "network_traffic.csv")) == 3


def test_rescaling_by_a_million_changes_only_units(run_flow, files):
    links, pairs = ring(1)
    runs = [
        run_flow(
            "network-flow",
            **files([(a, b, c * x) for a, b, c in links], [(a, b, d * y) for a, b, d, _ in pairs]),
        )
        for x, y in ((1, 1), (1e6, 1), (1, 1e6))
    ]
    plain, wide, heavy = (run.open()["network"] for run in runs)
    np.testing.assert_allclose(wide["traffic"] / 1e6, plain["traffic"], rtol=1e-4)
    np.testing.assert_allclose(heavy["traffic"], plain["traffic"], rtol=1e-4)
    assert len({run.metrics["iterations"] for run in runs}) == 1


def test_each_spoiled_part_of_any_window_is_refused(run_flow, files, monkeypatch):
    links, pairs = ring(5)
    tree = run_flow(
        "network-flow", **files([*links, (0, "end", 1)], [*pairs, ("end", 0, 1, pairs[0][3])])
    ).open()
    tree.load()
    monkeypatch.setattr(verifying, "BLOCK_VALUES", 700)
    assert [certificate.status for certificate in FLOW.verify(tree)] == [Status.CERTIFIED]
    spoiled = [("network", name, -1, 1.01) for name in ("flow", "traffic", "weight", "load", "demand_met")]
    spoiled += [("network", name, 2, 0.9) for name in ("price", "utility", "bound", "gap")]
    spoiled += [
        ("network", "flow", 1, np.nan),
        ("network", "capacity", ..., 0.9),
        ("network", "capacity", 0, -1),
    ]
    for group, name, where, factor in spoiled:
        copy = tree.copy(deep=True)
        copy[group][name].values[where] *= factor
        assert FLOW.verify(copy)[0].status == Status.REFUSED, name
    tree["network_unreachable"]["origin"].values[0] = "3"
    assert FLOW.verify(tree)[0].status == Status.REFUSED


def test_the_page_names_a_bottleneck_only_where_there_is_one(run_flow, files):
    parameters = files([("a", "b", 10), ("b", "c", 1)], [("a", "b", 2), ("a", "c", 0.5)])
    assert (
        "No link holds" in FLOW.page(run_flow("network-flow", **parameters, cap_at_demand=True).open()).answer
    )
    assert "worth most on a → b" in FLOW.page(run_flow("network-flow", **parameters).open()).answer


def test_a_missed_gap_is_stored_as_short(run_flow, files):
    result = run_flow("network-flow", **files(*ring(2)), max_iterations=3, gap=1e-6)
    (certificate,) = result.certificates
    assert certificate.status == Status.SHORT and "2 of 2 windows" in certificate.shortfall
    assert result.status == "short" and result.metrics["gap"] > 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "cuda"}, "--device cuda.*--device cpu"),
        ({"alpha": 2}, "--utility alpha-fair"),
        ({"cap_at_demand": True}, "needs a demand"),
        ({"demand": "d.csv", "trips": "t.csv"}, "leave one out"),
        ({"demand": "d.csv", "window": "hour"}, "--window applies to --trips only"),
        ({"gap": 0}, "--gap"),
        ({"capacity": -1}, "--capacity"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_read(run_flow, monkeypatch, tmp_path, options, message):
    monkeypatch.setattr(Direct, "has_gpu", False)
    (empty := tmp_path / "empty.csv").touch()
    with pytest.raises(InputError, match=message):
        run_flow("network-flow", network=empty, **options)


def test_a_demand_with_no_route_at_all_is_bad_input(run_flow, files):
    with pytest.raises(InputError, match=r"no pair of d\.csv has a route"):
        run_flow("network-flow", **files(LINE, [("c", "a", 1)]))


@pytest.mark.parametrize(
    ("device", "threshold", "gpu"), [("cuda", 99, True), ("auto", 1, True), ("auto", 99, False)]
)
def test_only_solves_ask_for_a_gpu_worker(run_flow, files, monkeypatch, device, threshold, gpu):
    asked, execute, solve = {}, Direct.execute, method.solve

    def noted(self, jobs, gpu):
        asked[jobs[0].task.name] = gpu
        return execute(self, jobs, gpu)

    def on_the_cpu(problem, *, device, **options):
        asked["device"] = device
        return solve(problem, **options)

    monkeypatch.setattr(Direct, "has_gpu", True)
    monkeypatch.setattr(Direct, "execute", noted)
    monkeypatch.setattr(method, "solve", on_the_cpu)
    monkeypatch.setattr(method, "check_memory", lambda *sizes: None)
    monkeypatch.setattr(network_steps, "GPU_VALUES", threshold)
    monkeypatch.setattr(memory, "_WORTH_A_GPU", 1)
    monkeypatch.setattr(_cuda, "free_memory", lambda: 1 << 30)
    run_flow("network-flow", **files(LINE), device=device)
    assert asked == {
        "read_network": False,
        "weigh_equally": False,
        "solve_windows": gpu,
        "device": "cuda" if gpu else "cpu",
    }


def test_auto_solves_on_the_cpu_when_the_gpu_is_too_small(run_flow, files, monkeypatch):
    execute = Direct.execute
    monkeypatch.setattr(Direct, "has_gpu", True)
    monkeypatch.setattr(Direct, "execute", lambda self, jobs, gpu: execute(self, jobs, False))
    monkeypatch.setattr(network_steps, "GPU_VALUES", 1)
    monkeypatch.setattr(memory, "_WORTH_A_GPU", 1)
    monkeypatch.setattr(_cuda, "free_memory", lambda: 100)
    result = run_flow("network-flow", **files(LINE), device="auto")
    assert result.status == "complete"
    assert result.open()["network"].attrs["device"] == "cpu"
    with pytest.raises(InputError, match="on the GPU"):
        run_flow("network-flow", **files(LINE), device="cuda")


def test_trips_outside_the_network_or_within_a_zone_are_counted(run_flow, tmp_path):
    trips = generate_trips(days=2, zones=9, trips_per_day=300, bad_rows=0)
    trips.to_csv(tmp_path / "trips.csv", index=False)
    zones = write_zones(tmp_path / "zones.geojson", 8)
    result = run_flow("network-flow", network=zones, trips=tmp_path / "trips.csv")
    tree = result.open()
    outside = (trips["pickup_zone"] == 9) | (trips["dropoff_zone"] == 9)
    within = (trips["pickup_zone"] == trips["dropoff_zone"]) & ~outside
    left_out = {reason: total for reason, (_, total) in tree["network_unreachable"].attrs["left_out"].items()}
    assert left_out == {
        "within one node or zone": within.sum(),
        "in zones that the network lacks (9)": outside.sum(),
    }
    kept = trips[~outside & ~within]
    np.testing.assert_array_equal(
        tree["network"]["total_weight"], kept.groupby(kept["pickup_datetime"].dt.date).size()
    )
    assert result.status == "complete" and "(2024-04-0" in FLOW.page(tree).answer


def test_the_example_has_a_report_with_a_map(run_flow, tmp_path):
    result = run_flow("network-flow", report=True, **example(tmp_path))
    page = Path(result.report).read_text(encoding="utf-8")
    assert result.status == "complete" and result.metrics["windows"] == 16
    assert "is assumed" in page and page.count("data:image/") == 4


def test_labels_stay_text_in_a_report_without_coordinates(run_flow, files):
    result = run_flow("network-flow", report=True, **files([("<b>$x^$", "=1+1", 2)]))
    page = Path(result.report).read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$ → =1+1" in page and "<b>$x" not in page


@pytest.mark.parametrize(
    ("name", "optimum"), [("SiouxFalls", 6.601032), ("EMA", 6.209129), ("Anaheim", 5.912796)]
)
def test_road_networks_bracket_the_optimum_of_clarabel(run_flow, data, name, optimum):
    folder = data / "networks" / "tntp"
    result = run_flow(
        "network-flow", network=folder / f"{name}_net.tntp", demand=folder / f"{name}_trips.tntp"
    )
    achieved, gap = result.metrics["mean_utility"], result.metrics["gap"]
    assert gap <= 1e-3 and achieved - 1e-6 <= optimum <= achieved + gap + 1e-6
    inputs = {source["name"] for source in result.open().attrs["inputs"]}
    assert (f"{name}_node.tntp" in inputs) == (name == "SiouxFalls")


def test_shares_of_demand_include_the_pairs_with_no_route(run_flow, files):
    pairs = [("a", "b", 1, "AM"), ("c", "b", 9, "AM"), ("a", "b", 2, "PM"), ("c", "a", 8, "night")]
    result = run_flow("network-flow", **files(LINE, pairs), cap_at_demand=True)
    page = FLOW.page(result.open())
    assert "(AM)" in page.answer and "10.0% of the demand" in page.answer
    assert dict(page.headline)["Demand met, in all"] == "15.0%"
    assert result.metrics["demand_met_share"] == pytest.approx(3 / 20, rel=1e-3)
    assert (
        result.metrics["unreachable_share"] == 17 / 20 and "85% of the demand" in result.certificates[0].claim
    )


def test_the_gap_is_rounded_up_and_an_assumed_capacity_is_the_main_assumption(run_flow, files):
    links, pairs = ring(1)
    result = run_flow("network-flow", **files([*links, (0, 4, None)], pairs), capacity=3)
    (certificate,) = result.certificates
    gap = result.metrics["gap"]
    assert (
        certificate.evidence == Evidence.PROVED and "1 of the 25 edges is assumed" in certificate.declared[0]
    )
    assert gap <= float(re.search(r"([\d.e-]+)% more", certificate.claim)[1]) / 100 <= 1.11 * gap
    assert gap <= float(dict(FLOW.page(result.open()).headline)["Gap"]) <= 1.11 * gap


def test_parameters_labels_and_counts_that_disagree_are_refused(run_flow, files):
    links, pairs = ring(2)
    given = files([*links, (0, "end", None)], [*pairs, ("end", 0, 1, pairs[0][3])])
    tree = run_flow("network-flow", **given, capacity=3).open().load()
    asked = tree.attrs["parameters"]
    copies = []
    for change in ({"utility": "power"}, {"gap": 1e-6}, {"cap_at_demand": True}, {"capacity": 4}):
        copies.append(tree.copy(deep=True))
        copies[-1].attrs["parameters"] = {**asked, **change}
    for group, name in (("network_map", "node"), ("network", "window")):
        copies.append(tree.copy(deep=True))
        copies[-1][group] = tree[group].to_dataset().assign_coords({name: tree[group][name].values[::-1]})
    derived = [("network", name) for name in ("iterations", "history_gap", "unreachable_weight")]
    for group, name in [*derived, ("network_unreachable", "demand")]:
        copies.append(tree.copy(deep=True))
        copies[-1][group][name].values[...] += 1
    assert FLOW.verify(tree)[0].status == Status.CERTIFIED
    assert [FLOW.verify(copy)[0].status for copy in copies] == [Status.REFUSED] * 10


def test_a_gmns_folder_keeps_its_ids_and_measures_through_to_the_export(run_flow, tmp_path):
    (folder := tmp_path / "town").mkdir()
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,lanes,capacity,length,free_speed,igp_metric\n"
        "L1,1,11,1,9000,1,60,5\nL2,11,12,2,250,3,90,6\nL3,12,2,1,9000,1,60,7\n"
        "L4,11,3,1,9000,1,60,8\nL5,3,12,1,9000,1,60,9\n"
    )
    (folder / "node.csv").write_text("node_id,zone_id,node_type\n1,7,centroid\n2,8,centroid\n3,9,centroid\n")
    (folder / "config.csv").write_text("long_length,speed\nkm,kph\n")
    (folder / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n7,8,3000\n")
    tree = run_flow("network-flow", network=folder, demand=folder / "demand.csv", cap_at_demand=True).open()
    stored = tree["network"].to_dataset()
    assert (
        stored["total_traffic"].values[0] == pytest.approx(500, rel=2e-3) and len(tree.attrs["inputs"]) == 4
    )
    assert stored["length"].attrs["unit"] == "km" and "toll" not in stored
    export_group(stored, NETWORK, tmp_path / "network", "csv")
    links = pd.read_csv(tmp_path / "network_edge.csv").set_index("link_id")
    assert links.loc["L2", ["free_flow_time", "length", "routing_weight"]].tolist() == pytest.approx(
        [2, 3, 6]
    )
    assert pd.read_csv(tmp_path / "network_flow.csv")["link_id"].tolist() == ["L1", "L2", "L3"]


def test_right_to_left_names_keep_their_sides_of_the_arrow(run_flow, files):
    answer = FLOW.page(run_flow("network-flow", **files([("شركة", "מונית", 2)])).open()).answer
    assert "\u2068شركة\u2069 → \u2068מונית\u2069" in answer


def test_a_mark_of_direction_in_a_name_does_not_turn_the_rest_of_the_sentence(run_flow, files):
    answer = FLOW.page(run_flow("network-flow", **files([("a\u202eb", "c", 2)])).open()).answer
    assert "\u2068a\u202eb\u2069 → c" in answer


def test_parallel_links_without_ids_are_told_apart(run_flow, files):
    result = run_flow("network-flow", **files([("a", "b", 1), ("a", "b", 5)], [("a", "b", 1)]))
    assert "worth most on a → b (2 of 2)," in result.page.answer
