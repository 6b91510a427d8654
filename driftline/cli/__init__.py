"""The `driftline` command. Each subcommand imports what it needs when it runs, so `--help` is quick."""

import atexit
import errno
import gc
import logging
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from driftline import __version__
from driftline.cli import live, prune, run, service, startup, stored
from driftline.errors import DriftlineError, InputError
from driftline.report.summary import printable


def _show_version(asked: bool) -> None:
    if asked:
        print(f"driftline {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Decisions with checkable certificates from noisy, drifting operations data.

    Start with `driftline demo`. `driftline run --help` lists the flows.
    """


def _build(arguments: list[str]) -> tuple[typer.Typer, list[str]]:
    app = run.new_app()
    app.callback()(_root)
    app.command()(run.demo)
    app.command()(run.example)
    for verb in ("run", "inspect"):
        flows, arguments = run.flow_commands(verb, arguments)
        app.add_typer(flows, name=verb)
    for command in (stored.runs, stored.show, stored.verify, stored.report, stored.export, service.serve):
        app.command()(command)
    app.command()(service.backfill)
    app.command()(prune.prune)
    return app, arguments


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    log = logging.getLogger("driftline")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(live.LINES)
    # Termination unwinds as Ctrl-C does, so that servers and workers are stopped.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Collecting the libraries' own objects at exit takes up to a second, and frees nothing that matters.
    atexit.register(gc.freeze)
    try:
        if arguments is None:
            arguments = sys.argv[1:]
            startup.prepare(arguments)
        app, words = _build(list(arguments))
        app(words, prog_name="driftline")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else 1
    except InputError as error:
        return _fail(str(error), 2)
    except DriftlineError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory. Finished pieces are kept; run again with more memory or less data", 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = ". Earlier runs and finished pieces are kept; free some space and run again" if full else ""
        return _fail(f"{str(error) or type(error).__name__}{advice}", 1)
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(live.LINES)
        log.propagate = True
    return 0


def _fail(message: str, status: int) -> int:
    print(f"Error: {printable(message)}", file=sys.stderr)
    return status
