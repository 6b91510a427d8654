"""What makes the command's own process start sooner. A program that imports Driftline is left alone."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator, Sequence

from driftline.engine.catalog import BUILT_IN, load_flow

OBJECTS_BETWEEN_COLLECTIONS = 250_000
"""Python's default of 700 has it search the libraries' objects for garbage again and again as they load."""
OTHER_ARRAYS = ("dask", "cupy")


def prepare(arguments: Sequence[str]) -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    name = _built_in_flow(arguments)
    if name is None or "xarray" in sys.modules:
        return
    with _kept_for_good():
        _import_xarray_for_numpy_alone()
        flow = load_flow(name)
        from driftline.engine import painter
    if _gains_from_a_painter(arguments):
        painter.start(flow)


@contextlib.contextmanager
def _kept_for_good() -> Iterator[None]:
    """What is made in this block lasts as long as the process, so it is never searched for garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _built_in_flow(arguments: Sequence[str]) -> str | None:
    """The flow whose files the command will read, if it is one of ours."""
    match arguments:
        case [*words] if {"--help", "-h"} & set(words):
            return None
        case ["demo", *_]:
            return "city"
        case ["run" | "inspect", flow, *_] if flow in BUILT_IN:
            return flow
    return None


def _gains_from_a_painter(arguments: Sequence[str]) -> bool:
    writes_a_report = arguments[0] != "inspect" and "--no-report" not in arguments
    has_a_spare_core = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    return writes_a_report and has_a_spare_core


def _import_xarray_for_numpy_alone() -> None:
    """Save the second that xarray takes to import Dask's and CuPy's arrays, which no flow of ours uses.

    xarray looks for each of them once and remembers what it found, so they are hidden for that moment.
    """
    hidden = [name for name in OTHER_ARRAYS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import xarray as xr

        xr.DataArray([0.0]).to_numpy()
        xr.DataArray([0.0]).where(True)
    finally:
        for name in hidden:
            del sys.modules[name]
