import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import zarr

import driftline

NETWORK = "source,target,capacity\na,b,2\nb,a,2\nb,c,1\nc,b,1\n"


def loaded_by(code):
    listing = f"{code}\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", listing], text=True).splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from driftline.cli import main; main(['--help']); main(['run', '--help'])")
    assert "typer" in loaded
    assert not loaded & {"prefect", "dask", "numpy", "xarray", "numba", "pandas"}


def test_methods_load_neither_prefect_nor_dask():
    methods = [p.name for p in (Path(driftline.__file__).parent / "methods").glob("[a-z]*") if p.is_dir()]
    assert len(methods) >= 10
    loaded = loaded_by("\n".join(f"import driftline.methods.{name}" for name in methods))
    assert not loaded & {"prefect", "dask", "distributed"}


def test_kernels_are_cached_when_the_install_cannot_be_written(tmp_path):
    install = tmp_path / "install" / "driftline"
    shutil.copytree(Path(driftline.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__"))
    (install / "probe.py").write_text(
        "from driftline.methods._jit import kernel\none = kernel()(lambda: 1)\n"
    )
    (install / "__pycache__").touch()  # A file in the folder's place stops root too, as permissions do not.
    code = "from driftline.probe import one; one(); print(sum(one.stats.cache_hits.values()))"
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    hits = [
        subprocess.check_output([sys.executable, "-c", code], cwd=install.parent, env=environment)
        for _ in "ab"
    ]
    assert list(map(int, hits)) == [0, 1]


def test_a_run_can_be_listed_shown_verified_reported_and_exported(command):
    Path("net.csv").write_text(NETWORK)
    status, out, _ = command(
        "run", "network-flow", "--network", "net.csv", "--direct", "--json", "--no-report"
    )
    run = json.loads(out)
    assert (status, list(run)) == (0, ["run", "flow", "status", "path", "metrics"])
    assert run["run"] in command("runs")[1]
    assert json.loads(command("runs", "--json")[1]) == [run]
    assert "mean_utility" in command("show", run["run"])[1]
    assert json.loads(command("show", "latest", "--json")[1])["parameters"]["gap"] == 1e-3
    assert command("verify", "latest")[0] == 0
    assert "<img" in Path(command("report", "latest")[1].strip()).read_text()
    assert command("export", "latest", "--output", "out", "--format", "parquet", "--group", "network")[0] == 0
    assert {"tail", "head", "destination", "flow"} <= set(pd.read_parquet("out/network_flow.parquet"))

    zarr.open_array(f"{run['path']}/network/flow", mode="r+")[0, 0] *= 2
    status, out, _ = command("verify", "latest")
    assert (status, "FAILED" in out) == (1, True)


def test_show_counts_the_inputs_that_it_does_not_list(command, monkeypatch):
    monkeypatch.setattr("driftline.cli.stored.MOST_SHOWN_INPUTS", 1)
    for day in (1, 2, 3):
        times = pd.date_range(f"2024-03-0{day}", periods=24, freq="h")
        pd.DataFrame({"pickup_datetime": times, "PULocationID": 1}).to_csv(f"day{day}.csv", index=False)
    assert command("run", "ingest-trips", "--trips", "day*.csv", "--direct", "--no-report")[0] == 0
    assert "day1.csv\nInput   and 2 more" in command("show", "latest")[1]


def test_a_place_or_format_that_does_not_suit_the_run_is_named(command):
    assert command("run", "steer", "--position", "1,0", "--direct", "--no-report")[0] == 0
    Path("taken").touch()
    causes = {
        "export latest -o taken": "give --output a folder",
        "export latest -o taken/below": "give --output a folder",
        "export latest --format geojson": "writes the links of a network",
        "export latest --format omx --group paths": "has none in paths",
        "report latest -o .": "is a folder",
        "report latest --item 0": "not a batch",
    }
    for words, cause in causes.items():
        status, _, said = command(*words.split())
        assert (status, cause in said) == (2, True), words


def test_a_run_short_of_its_gap_is_stored_and_exits_3(command):
    from tests.processes import write_grid

    words = ("--network", write_grid(Path("grid.csv"), 5), "--gap", "1e-6", "--max-iterations", 3)
    status, out, _ = command("run", "network-flow", *words, "--direct", "--json", "--no-report")
    assert (status, json.loads(out)["status"]) == (3, "short")
    assert command("verify", "latest")[0] == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run network-flo", "did you mean network-flow"),
        ("run network-flow --direct", "--network is required"),
        ("run network-flow --network net.csv --gap -1", "--gap '-1'"),
        ("run network-flow --network net.csv --gap nan", "--gap 'nan'"),
        ("run network-flow --network none.csv", "none.csv: no such file"),
        ("run network-flow --network net.csv --store net.csv --direct", "cannot hold a store"),
        ("run network-flow --network net.csv --cluster many", "give local, local:N"),
        ("run network-flow --network net.csv --direct --cluster local", "leave out"),
        ("run network-flow --network net.csv --sweep gap", "OPTION=A,B"),
        ("run reproduce newton", "no paper is called 'newton'"),
        ("verify latest", "holds no runs"),
        ("serve --host 0.0.0.0", "PREFECT_SERVER_API_AUTH_STRING"),
        ("serve --schedules net.csv", "net.csv"),
        ("serve --schedules none.yaml", "--schedules none.yaml: No such file"),
        ("backfill --from 2024-03 --to 2024-01", "no later than 2024-01"),
        ("backfill --from 2019-13", "YYYY-MM"),
    ],
)
def test_bad_input_is_one_message_and_status_2(command, words, cause):
    Path("net.csv").write_text(NETWORK)
    status, out, err = command(*words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_example_does_not_overwrite_an_edited_file(command):
    assert command("example", "network-flow")[0] == command("example", "network-flow")[0] == 0
    edited = next(Path("driftline-example/network-flow").iterdir())
    edited.write_text("mine")
    assert (command("example", "network-flow")[0], edited.read_text()) == (2, "mine")


def test_a_direct_run_and_a_task_called_by_hand_load_no_prefect(tmp_path):
    words = ["run", "steer", "--position", "1,0", "--direct", "--no-report", "--store", str(tmp_path)]
    by_hand = "from driftline.tasks.steer import take_state; take_state([1, 0], [0, 0], 1, [0, 0])"
    loaded = loaded_by(
        f"from driftline.cli import main; assert main({words}) == 0\n{by_hand}; import driftline.extend"
    )
    assert not loaded & {"prefect", "prefect_dask"}
