"""`driftline serve`: the Prefect server and UI, the site, a cluster, and a deployment for every flow."""

import contextlib
import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import psutil

from driftline import settings
from driftline.engine import server
from driftline.engine.catalog import RECURRING, flow_names
from driftline.engine.cluster import Cluster, cores
from driftline.engine.task import log
from driftline.errors import InputError
from driftline.service import alerts
from driftline.service.schedules import Schedule
from driftline.service.site.access import Access, is_loopback
from driftline.service.site.hosting import Listener, hosted
from driftline.storage.store import Store

POLL_SECONDS = 2
"""How often the server is asked for runs that are due."""
LEAST_RUNS_AT_ONCE = 2
"""Even on one core, a long run must not hold up all the others."""
FLOW_RUN_MODULE = "prefect.engine"
"""Prefect's runner starts each flow run as `python -m` this module."""


@dataclass(frozen=True)
class SiteOptions:
    """How the site is served."""

    port: int | None
    """None for the one after Prefect's; 0 for any that is free."""
    url: str
    """Its address as users reach it, if that is a proxy's or another name."""
    upload_limit: float
    """The largest file that can be uploaded, in MB."""


def check_access(host: str) -> str:
    """The server's `user:password`, or an empty text. Our own Prefect clients are given it too.

    Any client can run flows, so a host that other machines can reach is refused without a password.
    """
    secret = os.environ.get("PREFECT_SERVER_API_AUTH_STRING", "")
    user, _, password = secret.partition(":")
    if not is_loopback(host) and not (user and password):
        raise InputError(
            f"--host {host} would let others on the network run flows here; "
            "set PREFECT_SERVER_API_AUTH_STRING to user:password, or keep the default 127.0.0.1"
        )
    if secret:
        os.environ["PREFECT_API_AUTH_STRING"] = secret
    return secret


def _deployment(flow_name: str, schedule: Schedule | None) -> Any:
    """The flow's deployment: the one started by hand, or that of a schedule."""
    from prefect.types.entrypoint import EntrypointType

    from driftline.flows import deployed

    flow = getattr(deployed, flow_name.replace("-", "_"))
    options: dict[str, Any] = {"entrypoint_type": EntrypointType.MODULE_PATH, "tags": ["driftline"]}
    if schedule is None:
        return flow.to_deployment(flow_name, **options)
    try:
        return flow.to_deployment(schedule.name, **_scheduled(flow, schedule), **options)
    except Exception as error:
        raise InputError(f"schedule {schedule.name!r}: {' '.join(str(error).split())}") from None


def _scheduled(flow: Any, schedule: Schedule) -> dict[str, Any]:
    """The settings that a schedule adds to a deployment."""
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.schedules import Cron, Interval

    if schedule.flow in RECURRING:
        parameters = schedule.parameters
        flow.validate_parameters(parameters)
    else:
        parameters = {"parameters": schedule.parameters}
    if schedule.cron:
        timing = Cron(schedule.cron, timezone=schedule.timezone)
    else:
        pause = datetime.timedelta(seconds=schedule.every_seconds or 0)
        timing = Interval(pause, timezone=schedule.timezone)
    # A run that is due while the last is still going is dropped: they neither collide nor pile up.
    limit = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)
    return {"schedule": timing, "parameters": parameters, "concurrency_limit": limit}


def serve(
    store: Store,
    host: str,
    port: int,
    cluster: str | None,
    schedules: Sequence[Schedule],
    site: SiteOptions,
    webhook: str | None,
) -> None:
    """Serve until interrupted, then stop everything that was started.

    Args:
        store: Where the runs go.
        host: The address to listen on. Beyond loopback it needs a password.
        port: The port of the UI and the API; 0 for any that is free.
        cluster: Where tasks run, as `--cluster`.
        schedules: The runs to start by the clock.
        site: The port, address and upload limit of the site.
        webhook: The address to call when a scheduled run fails, falls short or is overdue.
    """
    access = Access(host, check_access(host), site.url.rstrip("/"))
    if webhook:
        alerts.check_webhook(webhook)
    chosen = Cluster.parse(cluster or settings.default_cluster())
    if running := server.Service.find():
        raise InputError(
            f"`driftline serve` is already running at {running.api_url.removesuffix('/api')} as process "
            f"{running.pid}; use that one, or stop it first"
        )
    store.prepare()
    server.set_prefect_defaults()
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        listener = Listener.open(access, _site_port(site, port))
        stack.enter_context(listener.socket)
        log.info("starting the Prefect server and the cluster")
        wait_for_server = stack.enter_context(server.started(host, port, full=True))
        # Importing Prefect and starting the workers take seconds, which the server uses to start.
        from driftline.engine import on_dask, on_prefect

        deployments = [_deployment(name, None) for name in (*flow_names(), *RECURRING)]
        scheduled = [(schedule, _deployment(schedule.flow, schedule)) for schedule in schedules]
        address = stack.enter_context(on_dask.started(chosen)).address
        api_url = wait_for_server()
        # Each flow run is a child process that reads these.
        os.environ.update(PREFECT_API_URL=api_url, DRIFTLINE_STORE=store.url, DRIFTLINE_CLUSTER=address)
        stack.enter_context(on_prefect.connected(api_url))
        runner = _runner_of(deployments)
        watched = {runner.add_deployment(deployment): schedule for schedule, deployment in scheduled}
        alerts.install(webhook, watched, listener.url)
        stack.enter_context(hosted(listener, store, api_url, int(site.upload_limit * 1e6)))
        service = server.Service(api_url, address, os.getpid(), listener.url, store.url)
        stack.enter_context(service.announced())
        stack.callback(_stop_flow_runs)

        print(f"Prefect UI  {api_url.removesuffix('/api')}")
        print(f"Site        {listener.url}")
        print(f"Cluster     {address}")
        print(f"Store       {store.url}")
        total = len(deployments) + len(scheduled)
        print(f"Serving {total} deployments, {len(scheduled)} of them scheduled. Ctrl-C stops.", flush=True)
        _poll(runner)
    log.info("stopped")


def _site_port(site: SiteOptions, prefect_port: int) -> int:
    if site.port is None:
        return prefect_port + 1 if prefect_port else 0
    return site.port


def _runner_of(deployments: Sequence[Any]) -> Any:
    """The Prefect runner that starts a process for each run of these deployments."""
    from prefect.runner import Runner

    limit = max(LEAST_RUNS_AT_ONCE, cores())
    runner = Runner("driftline", query_seconds=POLL_SECONDS, prefetch_seconds=POLL_SECONDS, limit=limit)
    for deployment in deployments:
        runner.add_deployment(deployment)
    return runner


def _poll(runner: Any) -> None:
    """Start the runs that fall due, until the process is told to stop."""
    import asyncio

    from prefect.exceptions import TerminationSignal

    with contextlib.suppress(TerminationSignal, SystemExit):
        asyncio.run(runner.start())


def _stop_flow_runs() -> None:
    """End the flow runs that this process started and that are still going; their pieces are kept."""
    running = []
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if FLOW_RUN_MODULE in child.cmdline():
                child.terminate()
                running.append(child)
    _, still_running = psutil.wait_procs(running, timeout=server.STOP_SECONDS)
    for child in still_running:
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
