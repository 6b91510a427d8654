"""`driftline run`, `demo` and `example`."""

import contextlib
import inspect
import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from driftline import flows
from driftline.cli import live, options
from driftline.cli.options import ClusterOption, DirectOption, JsonOption, StoreOption
from driftline.engine.catalog import flow_names, flow_summary, load_flow
from driftline.errors import InputError
from driftline.report import summary

if TYPE_CHECKING:
    from driftline.engine.flow import Flow
    from driftline.engine.result import RunResult

# Exit statuses.
REFUSED = 1
BAD_INPUT = 2
SHORT_OF_CERTIFICATE = 3


def new_app(**settings: Any) -> typer.Typer:
    """A group of commands with plain help and plain errors."""
    return typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        **settings,
    )


def flow_commands(verb: str, arguments: list[str]) -> tuple[typer.Typer, list[str]]:
    """The command `run` or `inspect`, with a subcommand for every flow, and the arguments made ready for it.

    Only the flow that `arguments` name is imported and gets its options.
    """
    description, make_command = _VERBS[verb]
    app = new_app(help=description, subcommand_metavar="FLOW [OPTIONS]")
    if arguments[:1] != [verb]:
        return app, arguments
    chosen = None
    if len(arguments) > 1 and not arguments[1].startswith("-"):
        chosen = load_flow(arguments[1])
        arguments = [*arguments[:2], *_name_every_value(chosen, arguments[2:])]
    for name in [chosen.name] if chosen else flow_names():
        line = flow_summary(name)
        command = make_command(chosen) if chosen else lambda: None  # Without a flow, only help is shown.
        app.command(name, help=line, short_help=line)(command)
    return app, arguments


def _name_every_value(flow: "Flow", words: list[str]) -> list[str]:
    """Let `--trips a b`, which a shell makes of a glob, mean `--trips a --trips b`.

    A bare first word is the value of the flow's first option, as in `driftline run reproduce filters`.
    """
    from driftline.engine.parameters import option_name, ordered_fields, takes_many

    fields = ordered_fields(flow.parameters)
    many = {option_name(name) for name, field in fields.items() if takes_many(field)}
    if fields and words and not words[0].startswith("-"):
        words = [option_name(next(iter(fields))), *words]
    named: list[str] = []
    for word in words:
        is_value = word == "-" or not word.startswith("-")
        if is_value and len(named) > 1 and named[-2] in many:
            named.append(named[-2])
        named.append(word)
    return named


def _run_options(
    *,
    store: StoreOption = None,
    direct: DirectOption = False,
    as_json: JsonOption = False,
    cluster: ClusterOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION=A,B", help="Run a batch over these values; repeat it for a grid."),
    ] = None,
    paired: Annotated[
        bool, typer.Option("--paired", help="Take the swept values in step, not crossed.")
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Leave the HTML page to `driftline report`.")
    ] = False,
) -> None:
    """Holds the signature of the options that every flow has."""


def _inspect_options(
    *,
    store: StoreOption = None,
    as_json: JsonOption = False,
    direct: Annotated[bool, typer.Option("--direct", hidden=True)] = False,
) -> None:
    """Holds the signature of the options of `inspect`. It ignores `--direct`, so a run's options fit it."""


def _run_command(flow: "Flow") -> Callable[..., None]:
    def run(parameters: dict[str, Any], shared: dict[str, Any]) -> None:
        start = partial(
            flows.run,
            flow,
            parameters,
            store=shared["store"],
            direct=shared["direct"],
            cluster=shared["cluster"],
            sweep=_parse_sweep(shared["sweep"] or []),
            paired=shared["paired"],
            report=not shared["no_report"],
        )
        _finish(start, shared["as_json"])

    return _with_options(flow, _run_options, run)


def _inspect_command(flow: "Flow") -> Callable[..., None]:
    def show_readings(parameters: dict[str, Any], shared: dict[str, Any]) -> None:
        from driftline.engine.inspection import inspect_files
        from driftline.engine.request import Request
        from driftline.storage.store import open_store

        accounts = inspect_files(Request.of(flow, parameters), open_store(shared["store"]))
        if shared["as_json"]:
            print(json.dumps([account.to_json() for account in accounts]))
        else:
            print(summary.readings_text(accounts, whole=True) or "With these options, no file is read.")

    return _with_options(flow, _inspect_options, show_readings)


def _with_options(
    flow: "Flow", shared: Callable[..., None], act: Callable[[dict[str, Any], dict[str, Any]], None]
) -> Callable[..., None]:
    """A command with the flow's options and those of `shared`. `act` gets the two sets of values."""
    from driftline.engine.parameters import ordered_fields

    fields = ordered_fields(flow.parameters)

    def command(**given: Any) -> None:
        parameters = {name: given[name] for name in fields if given[name] not in (None, [])}
        act(parameters, {name: value for name, value in given.items() if name not in fields})

    # Typer reads a command's options from its signature and annotations.
    own = [options.field_option(name, field) for name, field in fields.items()]
    signature = inspect.Signature([*own, *inspect.signature(shared).parameters.values()])
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    return command


_VERBS = {
    "run": ("Run a flow and store its result.", _run_command),
    "inspect": ("Show how a flow would read its files. Nothing is solved or stored.", _inspect_command),
}


def _parse_sweep(axes: list[str]) -> dict[str, list[str]]:
    parsed: dict[str, list[str]] = {}
    for axis in axes:
        name, equals, values = axis.partition("=")
        if not equals:
            raise InputError(f"--sweep {axis}: write it as OPTION=A,B,C")
        # Values that hold commas themselves, such as positions, are separated by semicolons.
        parts = values.split(";" if ";" in values else ",")
        parsed.setdefault(name.strip(), []).extend(part.strip() for part in parts if part.strip())
    return parsed


def _finish(start: Callable[[], "RunResult"], as_json: bool) -> None:
    """Run with progress shown, print the result, and exit with 3 unless it is complete."""
    # Whatever a library prints must not spoil the one object on standard output.
    with live.bar_on_a_terminal(), contextlib.redirect_stdout(sys.stderr):
        result = start()
    if as_json:
        print(json.dumps(result.record()))
    else:
        print(f"\n{result}")
    if result.status != "complete":
        raise typer.Exit(SHORT_OF_CERTIFICATE)


def demo(
    store: StoreOption = None,
    direct: DirectOption = False,
    as_json: JsonOption = False,
    cluster: ClusterOption = None,
) -> None:
    """Run the city pipeline on a generated sample."""
    from driftline.engine.launch import submit
    from driftline.engine.request import Request
    from driftline.examples.city import example_with_traffic

    flow = load_flow("city")
    print("Running the city pipeline on a generated sample, not real data.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="driftline-demo-") as folder:
        request = Request.of(flow, example_with_traffic(Path(folder))).marked(generated=True)
        _finish(lambda: submit(request, store, direct, cluster), as_json)


def example(
    flow: Annotated[str, typer.Argument(metavar="FLOW", help="One of the flows of `driftline run --help`.")],
    folder: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Where to write. [default: driftline-example/FLOW]")
    ] = None,
) -> None:
    """Write small generated inputs and print the command that runs them."""
    chosen = load_flow(flow)
    folder = folder or Path("driftline-example") / flow
    # The example is first written aside, so that a file which the user has edited is not overwritten.
    with tempfile.TemporaryDirectory() as scratch:
        chosen.write_example(Path(scratch))
        generated = {p.relative_to(scratch): p.read_bytes() for p in Path(scratch).rglob("*") if p.is_file()}
    for name, content in generated.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder / name} exists and differs from the example; remove it, or give --folder"
            )
    if generated:
        folder.mkdir(parents=True, exist_ok=True)
        print(f"Wrote generated files to {folder}: {', '.join(sorted(map(str, generated)))}", file=sys.stderr)
    parameters = chosen.write_example(folder)
    print(f"{options.command_line(flow, parameters, chosen.parameters.model_fields)} --direct")
