"""Flows as `prefect.Flow` objects, which are deployed, or called from a user's own Prefect flow."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
import prefect
from prefect.states import State

from driftline.engine import forms, on_dask
from driftline.engine.catalog import flow_summary, load_flow
from driftline.engine.flow_runs import run_in_flow
from driftline.engine.launch import Start, find_server_and_cluster
from driftline.engine.on_prefect import ending_when_cancelled, final_state, recorded, returned_by
from driftline.engine.parameters import Parameters, without_secrets
from driftline.engine.request import Request
from driftline.engine.result import RunResult
from driftline.engine.values import plain
from driftline.ingest.objects import is_data_object
from driftline.storage.store import RUN_PREFIX, Store, StoredRun, open_store

MODULE = "driftline.flows.deployed"
"""Where deployments find these flows."""
MOST_SHOWN_VALUES = 1000
"""For an array with more values than this, the UI shows only its type."""

Returned = TypeVar("Returned")


class DeployedFlow(prefect.Flow[..., Any], Generic[Returned]):
    """A Prefect flow that returns what it stored, even when that is `short`, `refused` or `partial`.

    The flow run still ends as failed then, under that name. Bad input raises `InputError`.
    """

    def __call__(self, *args: Any, return_state: bool = False, **kwargs: Any) -> Returned:  # type: ignore[override]
        """Run the flow, as a subflow if it is called inside another."""
        if not args and "parameters" in inspect.signature(self.fn).parameters:
            kwargs.setdefault("parameters", {})  # A sweep may give all that the flow needs.
        state: Any = super().__call__(*args, return_state=True, **kwargs)
        returned: Returned = state if return_state else returned_by(state)
        return returned

    def with_options(self, **options: Any) -> "DeployedFlow[Returned]":
        """The same flow with other Prefect settings, such as `name` or `retries`."""
        changed: Any = super().with_options(**options)
        changed.__class__ = type(self)  # Prefect makes the copy a plain `Flow`.
        return changed

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters as the server records them, without users' tables or the passwords in addresses."""
        return super().serialize_parameters(_described(parameters))


def _described(value: Any) -> Any:
    """A parameter's value as short JSON that is safe to show."""
    if isinstance(value, StoredRun):
        return RUN_PREFIX + value.id
    if isinstance(value, Parameters):
        return _described(value.model_dump(mode="json"))
    if isinstance(value, Mapping):
        return {name: _described(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_described(each) for each in value]
    is_short_vector = isinstance(value, np.ndarray) and value.size <= MOST_SHOWN_VALUES
    if is_data_object(value) and not is_short_vector:
        return f"<{type(value).__name__}>"
    return without_secrets(plain(value))


@contextlib.contextmanager
def workplace(store: Store) -> Iterator[Start]:
    """A function that runs requests inside the current Prefect flow run, on the default cluster."""
    store.prepare()
    cluster = find_server_and_cluster(None).cluster
    with (
        recorded() as record,
        on_dask.started(cluster) as workers,
        on_dask.executor_on(workers, store, record) as executor,
    ):
        yield lambda request: run_in_flow(request, store, executor)


def deployed(function: Callable[..., State[Any]], **settings: Any) -> DeployedFlow[Any]:
    """`function` as a Prefect flow that deployments load from `driftline.flows.deployed`."""
    function.__module__ = MODULE
    name = function.__name__.replace("_", "-")
    return DeployedFlow(ending_when_cancelled(function), name=name, persist_result=False, **settings)


def subflow_of(name: str) -> DeployedFlow[RunResult]:
    """The flow of this name in the catalog, as a Prefect flow."""

    def run(
        parameters: Any,
        sweep: forms.JsonObject = None,
        paired: bool = False,
        more_options: Any = {},  # noqa: B006 - Prefect's form would refuse None for this type
    ) -> State[Any]:
        store = open_store()
        values = forms.merged(parameters, more_options)
        request = Request.of(load_flow(name), values, sweep, paired).with_inputs_found(store)
        with workplace(store) as start:
            result = start(request)
        return final_state([result], result)

    summary = flow_summary(name)
    # Prefect builds the form from the function's name, annotations and docstring.
    run.__name__ = name.replace("-", "_")
    model = load_flow(name).parameters
    run.__annotations__ |= {"parameters": forms.main_form(model), "more_options": forms.further_form(model)}
    run.__doc__ = f"""{summary}

    Args:
        parameters: The main options of `driftline run {name}`. Paths are those of the machine that runs it.
        sweep: For a batch, a list of values for each swept option, as {{"OPTION": [1, 2]}}.
        paired: Take the swept values in step, not crossed.
        more_options: The options that are rarely needed. From Python, `parameters` takes them too.

    Returns:
        The stored run, also when it is `short` or `refused`.

    Example:
        >>> deployed.{run.__name__}(parameters).status  # doctest: +SKIP
        'complete'
    """
    # `Request` does the checking, because it knows which options a sweep will supply.
    return deployed(run, description=summary, validate_parameters=False)
