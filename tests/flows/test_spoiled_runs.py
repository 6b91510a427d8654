"""Every flow's verification refuses a stored run in which anything was changed."""

from dataclasses import replace

import numpy as np
import pytest

from driftline import flows
from driftline.engine.catalog import flow_names, load_flow
from driftline.engine.verification import recheck_result, run_status
from driftline.examples.city import example_with_traffic
from driftline.storage import seal

# A case: the flow, what replaces parameters of its example, and the decisive variables of each group.
# A variable is lowered, or raised if it has a plus, because lowering it would leave a true claim.
CASES = {
    "steer": ("steer", {}, {"steering": "time aim_start aim_end cost cost_floor", "paths": "control"}),
    "worst-case": (
        "worst-case",
        {"method": "heavy-ball", "matrices": None, "steps": 3},
        {
            "worst_case": "bound attained multipliers slopes start trajectory",
            "rate": "rate lyapunov multipliers",
        },
    ),
    "track-plant": (
        "track-plant",
        {},
        {"record": "bound input_bound bias disturbance_bound gains index output", "fit": "a b"},
    ),
    "recover": (
        "recover",
        {"estimate": "IG"},
        {
            "design": "risk outlier_bound threshold contrast_weight detector",
            "problem": "epsilon +noise",
            "recovery": "estimate signal nuisance dual refit refit_bound",
        },
    ),
    "recover a series": (
        "recover",
        {"problem": None, "series": ["{folder}/generated_series.csv"]},
        {"profile": "lower upper level profile epsilon flagged outlier_reading outlier_expected"},
    ),
    "cautious": (
        "cautious",
        {},
        {
            "state": "setting guarantee upper noise_energy noise_risk",
            "result": "+best_possible center upper",
            "profile": "upper gradient",
            "next": "measure_at",
        },
    ),
    "safe-region": (
        "safe-region",
        {"shape": "box", "method": "classic"},
        {
            "region": "scale center axes greatest facet_bound facet_coefficient factor_lower factor_upper",
            "plan": "shuffled_scenario",
            "packs": "lower",
        },
    ),
    "fleet-caps": (
        "fleet-caps",
        {"methods": ["scalar-gain"], "prediction_steps": [1], "correction_steps": [1]},
        {
            "caps": "cap next_cap bound",
            "backtest": "mean_error",
            "counts": "observed count",
            "model": "forecast hour holiday",
            "reviews": "gain bound validation_error",
        },
    ),
    "forecast": ("forecast", {"horizon": "1d"}, {"forecast": "upper", "forecast_backtest": "next_upper"}),
    "fleet-plan": (
        "fleet-plan",
        {},
        {"fleet_plan": "vehicles", "fleet_days": "least_fleet", "fleet_schedules": "day_pickup_price"},
    ),
    "network-flow": (
        "network-flow",
        {"gap": 0.05},
        {"network": "flow traffic price utility bound gap load capacity"},
    ),
    "network-headroom": (
        "network-headroom",
        {},
        {
            "headroom": "demand flow load price utilisation bound gap capacity ecmp_load ecmp_utilisation",
            "headroom_links": "utilisation limiting failure_utilisation",
            "failures": "rank utilisation bound lost",
            "failure_witness": "utilisation bound lost ecmp_utilisation next_edge change_edge price "
            "failed_edge",
        },
    ),
    "assign-traffic": (
        "assign-traffic",
        {"system_optimum": True},
        {
            "assignment": "volume time volume_over_capacity marginal_toll capacity free_flow_time bpr_b",
            "assignment_windows": "volume time vehicles objective total_time gap trips "
            "car_equivalent flow_count",
            "assignment_demand": "demand destination_index",
            "assignment_flows": "flow_vehicles edge_index origin_index",
            "skims": "cost time length",
            "select_link": "trips vehicles edge_index",
            "scenarios": "volume time gap total_time total_time_change volume_change +lost_trips",
            "scenario_changes": "capacity volume",
            "scenario_flows": "flow_vehicles",
        },
    ),
    "city": (
        "city",
        {"methods": ["gradient"], "interval": "6h", "window": "all", "gap": 0.05},
        {"caps": "next_cap", "network": "flow", "quality": "rows_kept"},
    ),
    "ingest-trips": (
        "ingest-trips",
        {},
        {"demand": "pickups", "od": "trips", "quality": "rows_read dropped"},
    ),
    "ingest-calls": ("ingest-calls", {}, {"arrivals": "offered answered abandoned", "quality": "count"}),
    "call-center": (
        "call-center",
        {"scenarios": 8, "epsilon": 0.5, "delta": 0.1, "interval": 60},
        {
            "plan": "agents",
            "scaling": "ladder misses",
            "model": "rate",
            "test": "intervals_met",
            "shift": "shifted",
            "replay": "overall_service_level",
            "service": "tracked rms_error",
            "schedule": "scheduled",
            "validation": "misses",
            "calibration": "unavailable replayed",
            "roster": "people cost",
            "roster_bound": "price +least_cost",
            "outlook": "service_level",
        },
    ),
    "reproduce": ("reproduce", {}, {"figures": "ours"}),
}


def spoiled(values, upward):
    """Floats move unevenly, since most witnesses may be scaled as a whole."""
    if values.dtype == bool:
        return ~values
    floats = values.dtype.kind == "f"
    change = values * np.random.default_rng(0).uniform(0.2, 0.5, values.shape) + 1e-3 if floats else 1
    return values + change if upward else values - change


def altered(value):
    """Another value of the same type, for an attribute or a variable of any kind."""
    match value:
        case np.ndarray():
            changed = value.copy().reshape(-1)
            changed[-1] = altered(changed[-1])
            return changed.reshape(value.shape)
        case bool() | np.bool_():
            return not value
        case np.datetime64() | np.timedelta64():
            return np.zeros((), value.dtype) if np.isnat(value) else value + np.timedelta64(1, "s")
        case int() | float() | np.number():
            return 1 if value == 0 or not np.isfinite(value) else 0
        case dict() if value:
            first = next(iter(value))
            return {**value, first: altered(value[first])}
        case list() if value:
            return value[1:]
    return f"{value}x"


def each_spoiled(tree):
    """The name of each attribute and variable in turn, while it is spoiled."""
    for node in tree.subtree:
        holders = [node.attrs, *(variable.attrs for variable in node.variables.values())]
        for attributes in holders:
            for name, sound in list(attributes.items()):
                attributes[name] = altered(sound)
                yield f"{node.path} attribute {name}"
                attributes[name] = sound
        sound = node.to_dataset(inherit=False)
        for name, variable in sound.variables.items():
            if variable.size:
                node.dataset = sound.assign(
                    {name: variable.to_base_variable().copy(data=altered(variable.values))}
                )
                yield f"{node.path} variable {name}"
        node.dataset = sound


def with_marks(case):
    """Three flows are slow to verify again and again."""
    is_slow = case in ("call-center", "city", "track-plant")
    return pytest.param(case, marks=[pytest.mark.slow] if is_slow else [])


@pytest.fixture(scope="module", params=[with_marks(case) for case in CASES])
def case(request, tmp_path_factory):
    """The flow, its stored run, and the run's decisive variables."""
    name, changes, decisive = CASES[request.param]
    folder = tmp_path_factory.mktemp("spoiled")
    flow = load_flow(name)
    example = example_with_traffic if name == "city" else flow.example
    parameters = {**example(folder), **changes}
    if "series" in changes:
        parameters["series"] = [file.format(folder=folder) for file in changes["series"]]
    given = {key: value for key, value in parameters.items() if value is not None}
    return flow, flows.run(name, given, store=folder / "store", direct=True, report=False), decisive


@pytest.mark.xdist_group("spoiled")
def test_any_changed_variable_or_attribute_is_refused(case):
    """The flow's own checks are taken as passed, so that this holds even where they see nothing amiss."""
    flow, run, _ = case
    trusting = replace(flow, verify=lambda tree: run.certificates, metrics=lambda tree: run.metrics)
    tree = run.open().load()
    assert run_status(recheck_result(trusting, tree)) == run.status != "refused"
    found = {part: run_status(recheck_result(trusting, tree)) for part in each_spoiled(tree)}
    assert [part for part, status in found.items() if status != "refused"] == []
    assert run_status(recheck_result(trusting, tree)) == run.status


@pytest.mark.xdist_group("spoiled")
def test_each_metric_is_recomputed_even_under_new_digests(case):
    flow, run, _ = case
    tree = run.open().load()
    recomputed = flow.metrics(tree)
    trusting = replace(flow, verify=lambda tree: run.certificates, metrics=lambda tree: recomputed)
    for name, value in run.metrics.items():
        tree.attrs["metrics"] = {
            **run.metrics,
            name: 1 + 2 * value if type(value) is float else altered(value),
        }
        tree.attrs["digests"] |= seal.digests_of_attributes(tree.attrs)
        assert run_status(recheck_result(trusting, tree)) == "refused", name


@pytest.mark.xdist_group("spoiled")
def test_a_changed_decision_or_witness_is_refused_by_recomputation_alone(case):
    flow, run, decisive = case
    tree = run.open().load()
    accepted = []
    for group, variables in decisive.items():
        for word in variables.split():
            variable = word.removeprefix("+")
            sound = tree[group][variable]
            tree[group][variable] = sound.copy(data=spoiled(sound.values, word != variable))
            if run_status(flow.verify(tree)) != "refused":
                accepted.append(f"{group}/{variable}")
            tree[group][variable] = sound
    assert accepted == []


def test_every_flow_has_a_case():
    assert sorted({name for name, _, _ in CASES.values()}) == flow_names()
