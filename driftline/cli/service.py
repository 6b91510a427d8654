"""`driftline serve` and `driftline backfill`."""

import datetime
import sys
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.options import ClusterOption, DirectOption, StoreOption
from driftline.cli.run import BAD_INPUT, SHORT_OF_CERTIFICATE
from driftline.report.summary import printable
from driftline.storage.store import open_store


def serve(
    store: StoreOption = None,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. An address that other machines can reach needs a password: "
            "set PREFECT_SERVER_API_AUTH_STRING to user:password.",
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Port of the Prefect UI and API; 0 for any.")
    ] = 4200,
    cluster: ClusterOption = None,
    schedules: Annotated[
        Path | None, typer.Option(metavar="FILE", help="YAML file of scheduled runs.")
    ] = None,
    site_port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Port of the site. [default: the one after --port]"),
    ] = None,
    site_url: Annotated[
        str, typer.Option(metavar="URL", help="The site's address behind a proxy, or under another name.")
    ] = "",
    upload_limit: Annotated[
        int, typer.Option(metavar="MB", min=1, help="Largest file that the site takes.")
    ] = 2000,
    webhook: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="DRIFTLINE_WEBHOOK",
            help="Call this when a scheduled run fails, falls short or is overdue.",
        ),
    ] = None,
) -> None:
    """Serve the site of results, the Prefect UI, a cluster and a deployment for every flow."""
    from driftline.service import serve as service
    from driftline.service.schedules import read_schedules

    scheduled = read_schedules(schedules) if schedules else []
    site = service.SiteOptions(site_port, site_url, upload_limit)
    service.serve(open_store(store), host, port, cluster, scheduled, site, webhook or None)


def backfill(
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM", help="First month.")],
    last: Annotated[
        str | None,
        typer.Option("--to", metavar="YYYY-MM", help="Last month. [default: the month before this]"),
    ] = None,
    service: Annotated[str, typer.Option(metavar="NAME", help="yellow, green, fhv or fhvhv.")] = "yellow",
    store: StoreOption = None,
    direct: DirectOption = False,
    cluster: ClusterOption = None,
) -> None:
    """Ingest the past months of New York's TLC trips that the store lacks, one run each."""
    from driftline.engine.launch import session
    from driftline.service.months import ingest_months, months_due

    months = months_due(datetime.date.today(), first, last)
    opened = open_store(store)
    with session(opened, direct, cluster) as start:
        outcome = ingest_months(start, opened, months, service, {})
    for result in outcome.results:
        print(f"{result.attributes['month']} stored as {result.id} ({result.status})")
    for reason in outcome.skipped:
        print(reason)
    for reason in outcome.refused:
        print(f"Error: {printable(reason)}", file=sys.stderr)
    if outcome.refused or any(result.status != "complete" for result in outcome.results):
        raise typer.Exit(SHORT_OF_CERTIFICATE if outcome.results else BAD_INPUT)
