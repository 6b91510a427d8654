"""The command's own process: what it leaves unimported, its painter, and its exit."""

import json
import os
import subprocess
import sys

import pytest

from driftline.engine.catalog import load_flow

STEER = ["run", "steer", "--position", "1,0", "--velocity", "0,1", "--direct", "--no-report"]
PAINTED = """
import os, sys
from driftline.cli import main
assert main() == 0
assert ('matplotlib' in sys.modules) == (len(os.sched_getaffinity(0)) == 1)
"""
# This painter waits until the run is published, either inside its folder or before it enters.
LATE = """
import os, time
from driftline.engine import painter
entered = painter._entered

def late(folder):
    inside = {early} and entered(folder)
    while os.path.exists(folder):
        time.sleep(0.01)
    return inside or entered(folder)

painter._entered = late
from driftline.engine.catalog import load_flow
if len(os.sched_getaffinity(0)) > 1:
    painter.start(load_flow("network-flow"))
"""


def test_a_direct_run_imports_neither_dask_nor_zarr_and_leaves_them_importable():
    program = (
        "import sys; from driftline.cli import main; assert main() == 0; "
        "assert not {'dask', 'zarr', 'cupy', 'prefect'} & sys.modules.keys(); import dask"
    )
    subprocess.run([sys.executable, "-c", program, *STEER], check=True, capture_output=True)


@pytest.mark.parametrize(
    "before",
    ["", LATE.format(early=True), LATE.format(early=False)],
    ids=["as it comes", "renamed while it reads", "renamed before it starts"],
)
def test_the_painter_makes_the_page_that_the_command_would(tmp_path, command, before):
    files = load_flow("network-flow").write_example(tmp_path)
    store = ["--store", tmp_path / "store"]
    words = ["run", "network-flow", "--network", files["network"], "--direct", *store]
    printed = subprocess.check_output([sys.executable, "-c", before + PAINTED, *words], text=True)
    (report,) = (tmp_path / "store" / "reports").iterdir()
    painted = report.read_text()
    assert "CERTIFIED" in printed and "image/png" in painted and "image/svg" in painted
    assert command("report", "latest", *store)[0] == 0
    assert report.read_text() == painted


def test_the_exit_keeps_the_output_the_status_and_the_exit_handlers(tmp_path):
    program = """
import atexit, sys
from driftline import cli
atexit.register(sys.stderr.write, "handler ran")
sys.exit(cli.main())
"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}

    def run(*words):
        command = [sys.executable, "-c", program, *STEER, *words]
        return subprocess.run(command, env=buffered, capture_output=True, text=True, check=False)

    done = run("--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "complete")
    assert done.stderr.endswith("handler ran")
    assert run("--no-such-option").returncode == 2
