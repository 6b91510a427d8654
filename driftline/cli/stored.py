"""Commands on stored runs: `runs`, `show`, `verify`, `report` and `export`."""

import itertools
import json
import sys
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.options import JsonOption, RunArgument, StoreOption
from driftline.cli.run import REFUSED, SHORT_OF_CERTIFICATE
from driftline.cli.selection import FlowsOption, StatusesOption, moment, selection_of
from driftline.engine.catalog import load_flow
from driftline.errors import InputError
from driftline.methods._text import counted
from driftline.report import summary
from driftline.storage.listing import inputs_in_brief, newest_first
from driftline.storage.store import StoredRun, open_store, report_name

MOST_SHOWN_INPUTS = 10


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"
    GEOJSON = "geojson"
    OMX = "omx"


def runs(
    store: StoreOption = None,
    as_json: JsonOption = False,
    flow: FlowsOption = None,
    status: StatusesOption = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Only runs from this day or time (UTC) on, or newer than an age such as 7d."
        ),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Only runs up to this day (inclusive) or time, or older than an age."
        ),
    ] = None,
    limit: Annotated[
        int | None, typer.Option("--limit", "-n", metavar="N", min=1, help="Only the newest N.")
    ] = None,
) -> None:
    """List the finished runs, oldest first."""
    opened = open_store(store)
    start = moment("--since", since) if since else None
    end = moment("--until", until, end_of_day=True) if until else None
    selection = selection_of(opened, flow, status, start, end)
    newest = newest_first(opened, selection, lambda error: print(f"Note: {error}", file=sys.stderr))
    found = list(itertools.islice(newest, limit))[::-1]
    if as_json:
        print(json.dumps([run.record() for run in found]))
    elif found:
        width = max(len(run.id) for run in found)
        print(f"{'RUN':<{width}}  {'STATUS':<8}  INPUTS")
        for run in found:
            print(summary.printable(f"{run.id:<{width}}  {run.status:<8}  {inputs_in_brief(run)}".rstrip()))
    elif stored := len(opened.run_ids()):
        print(f"No run matches. {opened.url} holds {counted(stored, 'run')}.")
    else:
        print(f"No runs in {opened.url}. Name another store with --store, or try `driftline demo`.")


def show(run: RunArgument, store: StoreOption = None, as_json: JsonOption = False) -> None:
    """Show a run's answer, metrics and stored groups."""
    stored = open_store(store).find(run)
    if as_json:
        print(json.dumps({**stored.attributes, **stored.record()}))
        return
    from driftline.engine.stored import page_of, recorded_certificates

    page = page_of(load_flow(stored.flow), stored)
    answer = summary.text(page, recorded_certificates(stored), stored.accounts)
    print(summary.printable("\n".join([answer, "", *_contents(stored)])))


def _contents(run: StoredRun) -> list[str]:
    """A line for the run, its place, each input, each metric and each group."""
    lines = [f"Run     {run.id} ({run.status})", f"Data    {run.path}"]
    inputs = run.attributes["inputs"]
    lines += [f"Input   {source['origin']}" for source in inputs[:MOST_SHOWN_INPUTS]]
    if len(inputs) > MOST_SHOWN_INPUTS:
        lines.append(f"Input   and {len(inputs) - MOST_SHOWN_INPUTS:,} more, which --json lists")
    lines += [f"Metric  {name} = {value}" for name, value in run.metrics.items()]
    tree = run.open()
    for name in run.attributes["groups"]:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in tree[name].sizes.items())
        lines.append(f"Group   {name} ({sizes or 'single values'})")
    return lines


def verify(run: RunArgument, store: StoreOption = None, as_json: JsonOption = False) -> None:
    """Recompute a run's certificates and metrics from its stored data.

    Exit status: 0 if they hold, 3 if they hold but are short of what was asked, 1 if one is refused.
    """
    from driftline.engine.verification import recheck, run_status

    stored = open_store(store).find(run)
    certificates = recheck(load_flow(stored.flow), stored)
    status = run_status(certificates)
    if status == "complete" and stored.status == "partial":
        status = "partial"
    if as_json:
        listed = [{"status": certificate.status, **asdict(certificate)} for certificate in certificates]
        print(json.dumps({**stored.record(), "status": status, "certificates": listed}))
    else:
        print("\n\n".join(summary.certificate_text(c, every_check=True) for c in certificates))
        verdict = "verified" if status == "complete" else status
        print(f"\nRun {stored.id}: {verdict}")
    if status != "complete":
        raise typer.Exit(REFUSED if status == "refused" else SHORT_OF_CERTIFICATE)


def report(
    run: RunArgument,
    store: StoreOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the page here, not in the store."),
    ] = None,
    item: Annotated[int | None, typer.Option(metavar="N", help="Of a batch, the page of this item.")] = None,
) -> None:
    """Write a run's HTML page, with its certificates recomputed, and print its path."""
    from driftline.engine.stored import fresh_report

    if output and output.is_dir():
        raise InputError(f"--output {output} is a folder; name the file, such as {output / 'report.html'}")
    opened = open_store(store)
    stored = opened.find(run)
    content = fresh_report(load_flow(stored.flow), stored, item)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(content)
        print(output)
    else:
        print(opened.backend.put(report_name(stored.id, item), content))


def export(
    run: RunArgument,
    store: StoreOption = None,
    kind: Annotated[Format, typer.Option("--format", help="Format of the files.")] = Format.CSV,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write. [default: ./RUN]")
    ] = None,
    group: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this group; may be repeated.")
    ] = None,
) -> None:
    """Write a run as CSV, Parquet or Excel tables, GeoJSON links or OMX skims, and print the paths."""
    from driftline.engine.stored import export_run

    stored = open_store(store).find(run)
    for path in export_run(load_flow(stored.flow), stored, output or Path(stored.id), kind, group):
        print(path)
