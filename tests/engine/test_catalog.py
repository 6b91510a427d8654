"""A flow from another package is found, run, verified and reported as ours are."""

import json
import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from driftline import extend, flows
from driftline.engine.task import Task
from driftline.errors import InputError
from tests.engine import toy
from tests.pages import DOCS, titled_examples

USED = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=20), "count": np.arange(20) * 7 % 20})


@pytest.fixture
def outside(tmp_path, monkeypatch):
    """The documented flow, importable and not yet listed anywhere."""
    folder = tmp_path / "site"
    folder.mkdir()
    (folder / "spare_parts.py").write_text(titled_examples("extending.md")["spare_parts.py"])
    monkeypatch.syspath_prepend(folder)
    yield folder
    sys.modules.pop("spare_parts", None)


def test_a_flow_object_runs_without_being_listed(outside, command):
    run = flows.run(import_module("spare_parts").FLOW, {"demand": USED, "share": 0.5}, direct=True)
    assert (run.metrics, flows.verify(run)[0].status) == ({"stock": 9}, "certified")
    status, _, said = command("verify", "latest")
    assert (status, "DRIFTLINE_FLOWS=spare-parts=MODULE" in said) == (2, True)


@pytest.mark.parametrize("listed_by", ["entry point", "environment"])
def test_a_listed_flow_has_every_command(outside, command, monkeypatch, listed_by):
    if listed_by == "environment":
        monkeypatch.setenv("DRIFTLINE_FLOWS", "spare-parts=spare_parts")
    else:
        installed = outside / "spare_parts-1.0.dist-info"
        installed.mkdir()
        (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: spare-parts\nVersion: 1.0\n")
        (installed / "entry_points.txt").write_text("[driftline.flows]\nspare-parts = spare_parts:FLOW\n")
    assert re.search("spare-parts +The stock that", command("run", "--help")[1])
    assert "spare_parts" not in sys.modules

    USED.to_csv("used.csv", index=False)
    status, out, _ = command("run", "spare-parts", "--demand", "used.csv", "--direct", "--json")
    run = json.loads(out)
    assert (status, run["metrics"], command("verify", "latest")[0]) == (0, {"stock": 17}, 0)
    assert "Keep 17 parts in stock." in Path(command("report", "latest")[1].strip()).read_text()
    assert command("export", "latest")[0] == 0
    assert "has no example" in command("example", "spare-parts")[2]
    zarr.open_array(f"{run['path']}/plan/stock", mode="r+")[()] = 3
    assert command("verify", "latest")[0] == 1


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("mine", "NAME=MODULE"),
        ("mine=no_such_module", "No module named 'no_such_module'"),
        ("mine=spare_parts", "named 'mine'"),
        ("steer=spare_parts", "has a flow steer already"),
    ],
)
def test_a_wrong_listing_is_one_message(outside, command, monkeypatch, listed, cause):
    monkeypatch.setenv("DRIFTLINE_FLOWS", listed)
    status, _, said = command("run", "mine", "--direct")
    assert (status, said.count("\n"), cause in said) == (2, 1, True)


def test_a_flow_cannot_have_a_name_or_an_option_that_the_commands_cannot_take():
    class Clashing(extend.Parameters):
        store: str = ""

    with pytest.raises(InputError, match="lower-case words"):
        extend.Flow(**{**vars(toy.FLOW), "name": "../Roots"})
    with pytest.raises(InputError, match="option 'store' already"):
        extend.Flow(**{**vars(toy.FLOW), "parameters": Clashing})


def test_the_documented_parts_and_main_tasks_exist():
    parts = (DOCS / "extending.md").read_text().partition("## The parts")[2].partition("\n## ")[0]
    listed = {name for cell in re.findall(r"^\| (`.*?) \|", parts, re.M) for name in re.findall(r"\w+", cell)}
    assert listed == set(extend.__all__)

    table = (DOCS / "composing.md").read_text().partition("| module of `driftline.tasks`")[2]
    rows = re.findall(r"^\| `(\w+)` \| (.*) \| (.*) \|", table, re.M)
    assert rows
    for module, names, stages in rows:
        for name in re.findall(r"\w+", names):
            task = getattr(import_module(f"driftline.tasks.{module}"), name)
            assert isinstance(task, Task) and task.__doc__ and task.stage in stages
