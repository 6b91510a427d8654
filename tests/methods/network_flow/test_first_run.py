"""What a fresh process imports, says and compiles on its way to a first solve."""

import os
import subprocess
import sys

import pytest

SOLVE = """
import logging, sys
logging.basicConfig(level=logging.INFO, format="%(name)s: %(message)s")
from driftline.methods.network_flow import Network, Problem, _engine, solve, verify
problem = Problem(Network([0, 1], [1, 0], [1.0, 2.0], [True, True]), [[0, 1], [1, 0]])
print(verify(problem, solve(problem)).status)
"""


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_a_solve_of_300_nodes_and_its_check_import_no_part_of_scipy_and_no_cupy():
    grid = """
from driftline.methods.network_flow import awkward_instance
problem = awkward_instance("grid", 300)
print(verify(problem, solve(problem)).status)
print([name for name in ("scipy.sparse", "scipy.linalg", "cupy") if name in sys.modules])
"""
    run(SOLVE)  # numba imports SciPy if it has to compile.
    assert run(SOLVE + grid).stdout.split() == ["certified", "certified", "[]"]


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    (tmp_path / "probe.py").write_text(
        "from driftline.methods._jit import kernel\n\n"
        "@kernel()\ndef one():\n    return 1\n\n@kernel()\ndef two():\n    return 2\n"
    )
    code = (
        f"import logging, sys; sys.path.append({str(tmp_path)!r}); import probe; "
        "logging.basicConfig(level=logging.INFO, format='%(name)s: %(message)s'); probe.one(); probe.two()"
    )
    (line,) = run(code).stderr.splitlines()
    assert line.startswith("driftline: compiling")
    assert not run(code).stderr


@pytest.mark.slow
def test_a_second_process_compiles_the_iteration(tmp_path):
    code = SOLVE + "print(sum(_engine.run_passes.stats.cache_hits.values()))"
    ran = run(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="2")
    assert ran.stdout.split() == ["certified", "1"]
    assert ran.stderr.count("compiling") == 1
