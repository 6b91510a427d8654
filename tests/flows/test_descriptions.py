"""The top of each flow's file says what it takes, runs and stores, and `inspect` reads what a run reads."""

import importlib
import json
import re
import shlex
from pathlib import Path

import pytest

from driftline.engine.catalog import BUILT_IN, load_flow
from driftline.engine.flow import Run

ADDED_OPTIONS = {
    "call-center": "--scenarios 70",
    "city": "--interval 2h --window week --network driftline-example/city/generated_zones.geojson",
}
"""To the example's command: they make it quicker, or bring in more of the flow's tasks."""


def described(name, heading):
    docstring = importlib.import_module(f"driftline.flows.{name.replace('-', '_')}").__doc__
    (paragraph,) = re.findall(rf"^{heading}: +(.*(?:\n +.*)*)", docstring, re.MULTILINE)
    return set(re.findall(r"[\w-]+", paragraph))


def test_every_module_of_the_flows_package_is_in_the_catalog_and_deployed():
    from driftline import flows
    from driftline.flows import deployed

    modules = {path.stem for path in Path(flows.__file__).parent.glob("[a-z]*.py")} - {"deployed"}
    assert modules == {name.replace("-", "_") for name in BUILT_IN}
    assert modules | {"inbox", "tlc_month"} == set(deployed.__all__) <= vars(deployed).keys()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_flow_names_its_groups_and_real_options(name):
    flow = load_flow(name)
    assert {group.name for group in flow.groups} <= described(name, "Stores")
    options = {word[2:].replace("-", "_") for word in described(name, "Takes") if word.startswith("--")}
    assert options and options <= flow.parameters.model_fields.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_flow_names_its_tasks_and_inspect_reads_what_it_reads(name, command, monkeypatch):
    _, _, *words = shlex.split(f"{command('example', name)[1]} {ADDED_OPTIONS.get(name, '')}")
    status, out, _ = command("inspect", *words, "--json")
    assert (status, Path("driftline-store").exists()) == (0, False)

    tasks, original = set(), Run.map

    def noted(run, task, *arguments, **options):
        tasks.add(task.name)
        return original(run, task, *arguments, **options)

    monkeypatch.setattr(Run, "map", noted)
    assert command("run", *words, "--no-report")[0] == 0
    assert tasks <= described(name, "Runs")
    stored = json.loads(command("show", "latest", "--json")[1])
    assert stored["readings"] == json.loads(out)
