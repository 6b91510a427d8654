"""Stored pieces and compiled kernels follow the code that makes them, and not where that code lies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import driftline
from driftline._digests import with_imports
from driftline.engine import keys
from driftline.engine.task import Job, task

TASK = """
import xarray as xr
from driftline.tasks import task
from {helper} import FACTOR

@task(version=1)
def scaled(x):
    return xr.Dataset({{"y": FACTOR * x}})
"""


@pytest.fixture
def key_of(tmp_path, monkeypatch):
    """Writes the files anew, imports the module, and gives the key of its task's piece."""

    def key_of(module, files):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        before = set(sys.modules)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            key = Job(__import__(module, fromlist=["scaled"]).scaled, [2], "").key
        for name in set(sys.modules) - before:
            if str(folder) in str(getattr(sys.modules[name], "__file__", "")):
                del sys.modules[name]
        return key

    return key_of


def package(name="mine", module="steps", helper="numbers", factor=3, task_text=TASK):
    folders = {f"{folder}/__init__.py": "" for folder in Path(name, module).parents if folder.name}
    files = {
        f"{name}/{module}.py": task_text.format(helper=f"{name}.{helper}"),
        f"{name}/{helper}.py": f"FACTOR = {factor}\n",
    }
    return f"{name}.{module.replace('/', '.')}", {**folders, **files}


def test_a_key_does_not_depend_on_where_the_code_lives(key_of):
    moved = package(name="ours", module="deep/work", helper="constants")
    assert key_of(*package()) == key_of(*moved)


def test_a_key_changes_with_the_code_although_the_version_was_forgotten(key_of):
    other_helper = package(factor=4)
    other_task = package(task_text=TASK.replace("FACTOR * x", "FACTOR + x"))
    other_version = package(task_text=TASK.replace("version=1", "version=2"))
    assert len({key_of(*each) for each in (package(), other_helper, other_task, other_version)}) == 4


def test_a_scripts_key_follows_the_modules_beside_it_that_it_imports(key_of):
    def key(factor, unrelated):
        files = {"job.py": TASK.format(helper="mine"), "mine.py": f"FACTOR = {factor}", "other.py": unrelated}
        return key_of("job", files)

    assert key(3, "a = 1") == key(3, "a = 2") != key(4, "a = 1")


def test_a_notebooks_key_follows_the_functions_that_the_task_calls():
    cells = {"__name__": "__main__", "task": task}
    exec("def factor(): return 3\n@task()\ndef scaled(x): return factor() * x", cells)
    first = Job(cells["scaled"], [2], "").key
    assert Job(cells["scaled"], [2], "").key == first
    exec("def factor(): return 4", cells)
    assert Job(cells["scaled"], [2], "").key != first


def test_our_keys_change_with_a_method_a_release_or_a_library_but_not_with_a_report(tmp_path, monkeypatch):
    copy = tmp_path / "driftline"
    shutil.copytree(Path(driftline.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    current = keys._driftline_key
    installed = current()
    monkeypatch.setattr(keys, "installation", keys.installation.__wrapped__)
    monkeypatch.setattr(keys, "_DRIFTLINE", copy)
    (copy / "report" / "steer.py").write_text("edited = True")
    assert current() == installed

    seen = {installed}
    (copy / "methods" / "disc_control" / "_newton.py").write_text("edited = True")
    seen.add(current())
    monkeypatch.setattr(driftline, "__version__", "99")
    seen.add(current())
    monkeypatch.setattr(keys, "version_of", lambda name: "99")
    seen.add(current())
    assert len(seen) == 4


def test_the_flow_solvers_kernels_are_keyed_by_their_step_constants():
    folder = Path(driftline.__file__).parent / "methods" / "network_flow"
    assert {folder / "_steps.py", folder.parent / "_graph/lanes.py"} <= with_imports(folder / "_kernels.py")


def test_editing_a_constant_in_another_file_compiles_a_kernel_again(tmp_path):
    (tmp_path / "loop.py").write_text(
        "import steps\nfrom driftline.methods._jit import kernel\n\n"
        "@kernel()\ndef size():\n    return steps.SIZE\n"
    )
    code = "from loop import size; print(size(), sum(size.stats.cache_hits.values()))"
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}

    def value_and_hits(size):
        (tmp_path / "steps.py").write_text(f"SIZE = {size}\n")
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment).split()

    assert [value_and_hits(size) for size in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_versions_are_those_that_python_reports():
    for name in keys.LIBRARIES:
        assert keys.version_of(name) == keys.importlib.metadata.version(name)
