"""Options that several commands share, and a flow's options made from its parameter model."""

import inspect
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

StoreOption = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="URL",
        help="Folder or s3:// address of the runs. [default: $DRIFTLINE_STORE, else ./driftline-store]",
    ),
]
DirectOption = Annotated[
    bool, typer.Option("--direct", help="Run in this process, without Prefect and Dask.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value on standard output.")]
ClusterOption = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="CLUSTER",
        help="local, local:N for N workers, cuda, or a Dask scheduler's address. "
        "[default: $DRIFTLINE_CLUSTER, else cuda where there is a GPU, else local]",
    ),
]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's id, a unique part of it, or 'latest'.")
]


def metavar(field: "FieldInfo") -> str:
    """What stands for the option's value in the help."""
    from driftline.engine.parameters import choices_of, holds, names_files, takes_many

    if choices := choices_of(field.annotation):
        return "|".join(choices)
    if names_files(field):
        return "FILE..." if takes_many(field) else "FILE"
    if holds(field.annotation, lambda part: part is float):
        word = "X"
    elif holds(field.annotation, lambda part: part is int):
        word = "N"
    else:
        word = "TEXT"
    return f"{word},..." if takes_many(field) else word


def field_option(name: str, field: "FieldInfo") -> inspect.Parameter:
    """An option that passes on what was typed; the model does all validation and holds the defaults."""
    from driftline.engine.parameters import default_text, is_flag, option_name, takes_many

    flag = option_name(name)
    text = field.description or ""
    if field.is_required():
        text += " [required]"
    elif default := default_text(field):
        text += f" [default: {default}]"
    if is_flag(field):
        kind: Any = bool | None
        option = typer.Option(None, f"{flag}/--no-{flag[2:]}", help=text, show_default=False)
    else:
        kind = list[str] | None if takes_many(field) else str | None
        option = typer.Option(None, flag, metavar=metavar(field), help=text, show_default=False)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind)


def command_line(flow: str, parameters: Mapping[str, Any], fields: "Mapping[str, FieldInfo]") -> str:
    """The command that runs `flow` with these parameters."""
    from driftline.engine.parameters import names_files, option_name

    words = ["driftline", "run", flow]
    for name, value in parameters.items():
        flag = option_name(name)
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif isinstance(value, list | tuple):
            values = list(map(str, value))
            words += [flag, *values] if names_files(fields[name]) else [flag, ",".join(values)]
        elif value is not None:
            words += [flag, str(value)]
    return shlex.join(words)
