"""Which flows there are: Driftline's own, and those that other packages add. Listing them imports none."""

import ast
import difflib
import importlib
import importlib.metadata
import importlib.util
import os
from pathlib import Path
from typing import TYPE_CHECKING

from driftline.errors import InputError

if TYPE_CHECKING:
    from driftline.engine.flow import Flow

BUILT_IN = (
    "assign-traffic",
    "call-center",
    "cautious",
    "city",
    "fleet-caps",
    "fleet-plan",
    "forecast",
    "ingest-calls",
    "ingest-trips",
    "network-flow",
    "network-headroom",
    "recover",
    "reproduce",
    "safe-region",
    "steer",
    "track-plant",
    "worst-case",
)
"""Each is the `FLOW` of the module of that name in `driftline.flows`."""
RECURRING = ("tlc-month", "inbox")
"""Prefect flows that start other flows on what is new. They have no recipe of their own."""

ENTRY_POINT_GROUP = "driftline.flows"
FLOWS_VARIABLE = "DRIFTLINE_FLOWS"


def flow_names() -> list[str]:
    """The name of every flow, in alphabetical order."""
    return sorted(_places())


def flow_summary(name: str) -> str:
    """The first line of the docstring of the flow's module, read without running the module."""
    module = _place(name).partition(":")[0]
    try:
        spec = importlib.util.find_spec(module)
        source = Path(spec.origin).read_bytes() if spec and spec.origin else b""
        docstring = ast.get_docstring(ast.parse(source))
    except (ImportError, OSError, SyntaxError, ValueError):
        return ""  # A broken flow must not break the list. Loading it names the cause.
    return (docstring or "").partition("\n")[0]


def load_flow(name: str) -> "Flow":
    """The flow of this name. An unknown name, or a flow that cannot be imported, raises `InputError`."""
    from driftline.engine.flow import Flow

    place = _place(name)
    module, _, attribute = place.partition(":")
    try:
        flow = getattr(importlib.import_module(module), attribute or "FLOW")
    except Exception as error:
        if name in BUILT_IN:
            raise
        raise InputError(
            f"the flow {name} cannot be loaded from {place} ({type(error).__name__}: {error}); "
            "install its package, or put its folder on PYTHONPATH"
        ) from error
    if not isinstance(flow, Flow) or flow.name != name:
        raise InputError(f"{place} is not a driftline.extend.Flow named {name!r}; list it under its own name")
    return flow


def _place(name: str) -> str:
    if name in BUILT_IN and FLOWS_VARIABLE not in os.environ:
        return _module_of(name)  # Searching the installed packages takes a fiftieth of a second.
    places = _places()
    if name in places:
        return places[name]
    if near := difflib.get_close_matches(name, places, n=1):
        raise InputError(f"there is no flow {name!r}; did you mean {near[0]}?")
    raise InputError(
        f"there is no flow {name!r}; the flows are {', '.join(sorted(places))}. "
        f"For one of your own, install its package or set {FLOWS_VARIABLE}={name}=MODULE"
    )


def _places() -> dict[str, str]:
    """Each flow's name with its `module` or `module:attribute`. A built-in name always wins."""
    installed = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    added = {point.name: point.value for point in installed if point.name not in RECURRING}
    own = {name: _module_of(name) for name in BUILT_IN}
    return {**added, **_named_in_environment(), **own}


def _module_of(built_in: str) -> str:
    return f"driftline.flows.{built_in.replace('-', '_')}"


def _named_in_environment() -> dict[str, str]:
    places = {}
    for entry in filter(str.strip, os.environ.get(FLOWS_VARIABLE, "").split(",")):
        name, _, place = (part.strip() for part in entry.partition("="))
        if not (name and place):
            raise InputError(f"{FLOWS_VARIABLE} holds {entry!r}; write each flow as NAME=MODULE, with commas")
        if name in (*BUILT_IN, *RECURRING):
            raise InputError(f"{FLOWS_VARIABLE}: Driftline has a flow {name} already; rename yours")
        places[name] = place
    return places
