"""What a user passes to a task, turned into the pieces and files that its function asks for."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

import xarray as xr

from driftline.errors import InputError
from driftline.ingest.objects import HeldFiles, is_data_object
from driftline.ingest.sources import Source, resolve
from driftline.storage.pieces import InMemory, Piece


@contextlib.contextmanager
def as_task_arguments(
    function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Iterator[inspect.BoundArguments]:
    """The call's arguments, converted as the function's annotations ask.

    A table given for a file is written to a temporary one, which is removed when the block ends.
    """
    signature = inspect.signature(function)
    bound = signature.bind(*args, **kwargs)
    held = HeldFiles()
    with contextlib.closing(held):
        for name, value in bound.arguments.items():
            annotation = signature.parameters[name].annotation
            bound.arguments[name] = _converted(name, value, annotation, held)
        yield bound


def _converted(name: str, value: Any, annotation: Any, held: HeldFiles) -> Any:
    kinds = (annotation, *get_args(annotation))
    takes_many = get_origin(annotation) in (list, Sequence)
    if value is None or get_origin(annotation) is Mapping:
        return value
    if Piece in kinds:
        pieces = [_as_piece(name, each) for each in _listed(value)]
        return pieces if takes_many else _only(name, pieces)
    if Source in kinds:
        sources = [source for each in _listed(value) for source in _as_sources(name, each, held)]
        return sources if takes_many else _only(name, sources)
    return value


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _only(name: str, found: Sequence[Any]) -> Any:
    if len(found) != 1:
        raise InputError(f"{name} takes one input and was given {len(found)}; map the task over them")
    return found[0]


def _as_piece(name: str, value: Any) -> Piece:
    if isinstance(value, xr.DataTree):
        value = value.to_dataset()
    if isinstance(value, xr.Dataset):
        return InMemory("", "", dataset=value)
    if not isinstance(value, Piece):
        raise InputError(
            f"{name} is a {type(value).__name__}; give the dataset of an earlier task, "
            "or a group of a run such as run.open()['demand']"
        )
    return value


def _as_sources(name: str, value: Any, held: HeldFiles) -> list[Source]:
    if isinstance(value, Source):
        return [value]
    if is_data_object(value):
        return [held.source(held.add(name, value))]
    return resolve(str(value))
