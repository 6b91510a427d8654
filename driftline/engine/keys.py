"""The part of a piece's key that stands for the code that computes it."""

import hashlib
import importlib.metadata
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import driftline
from driftline._digests import digest_of, source_files, top_package, with_imports

COMPUTING_PACKAGES = ("ingest", "methods", "storage", "tasks")
"""The parts of Driftline that a task's result can depend on."""
LIBRARIES = (
    "clarabel",
    "cvxpy",
    "highspy",
    "holidays",
    "networkx",
    "numba",
    "numpy",
    "openpyxl",
    "pandas",
    "pyarrow",
    "pyproj",
    "pyshp",
    "python-calamine",
    "scipy",
    "shapely",
    "tzdata",
    "xarray",
)
"""The libraries that a task's result can depend on."""

_DRIFTLINE = Path(driftline.__file__).parent


def has_source_file(function: Callable[..., Any]) -> bool:
    """False for a function typed into a notebook or a prompt."""
    return Path(function.__code__.co_filename).is_file()


def code_key(function: Callable[..., Any]) -> list[str]:
    """Digests that change with the function's module, its package, Driftline and the numerical libraries.

    This errs on the safe side: an edit that changes no result also makes the pieces be computed again.
    """
    if not has_source_file(function):
        import cloudpickle

        # The pickle holds the function's code, and that of the notebook's functions which it calls.
        return [_driftline_key(), hashlib.sha256(cloudpickle.dumps(function)).hexdigest()]
    file = Path(function.__code__.co_filename).absolute()
    package = top_package(file)
    keys = [_driftline_key(), digest_of([file])]
    if package != _DRIFTLINE:
        keys.append(digest_of(source_files(package) if package else with_imports(file)))
    return keys


def _driftline_key() -> str:
    return " ".join(installation().values())


@cache
def installation() -> dict[str, str]:
    """The versions that a task's result can depend on. A worker must have those of the submitter."""
    files = [file for name in COMPUTING_PACKAGES for file in source_files(_DRIFTLINE / name)]
    files.append(_DRIFTLINE / "_lazy.py")
    versions = {name: version_of(name) for name in LIBRARIES}
    return {"driftline": driftline.__version__, "source code": digest_of(files), **versions}


@cache
def version_of(package: str) -> str:
    """As `importlib.metadata.version`, which takes far longer because it parses the whole description."""
    metadata = importlib.metadata.distribution(package).read_text("METADATA") or ""
    found = re.search(r"^Version: *(\S+)", metadata, re.MULTILINE)
    return found[1] if found else importlib.metadata.version(package)
