"""Driftline's tasks as Prefect tasks, for a user's own flow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import prefect
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.states import State
from pydantic import BaseModel

from driftline.engine.retries import RETRY_DELAYS_SECONDS, TRANSIENT_ERRORS
from driftline.ingest.objects import is_data_object


def prefect_task(function: Callable[..., Any], name: str, stage: str) -> prefect.Task[..., Any]:
    """`function` under the name of one of our tasks, with that task's stage as the tag.

    Prefect's cache is off. A recipe's cache is the store, and Prefect's would not notice an edited file.
    """
    return prefect.Task(
        function,
        name=name.replace("_", "-"),
        tags=[stage],
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_SECONDS),
        retry_delay_seconds=RETRY_DELAYS_SECONDS,
        retry_condition_fn=_is_transient,
    )


def _is_transient(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), TRANSIENT_ERRORS)


def whole_unless_listed(argument: Any) -> Any:
    """The argument, marked so that `map` does not iterate over it if it is a dataset, table or graph."""
    value = argument.result(raise_on_failure=False) if isinstance(argument, PrefectFuture) else argument
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1
    if isinstance(value, BaseModel) or (is_data_object(value) and not is_vector):
        return prefect.unmapped(argument)
    return argument
