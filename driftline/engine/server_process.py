"""The Prefect server's process. It serves until its parent closes its standard input, or dies."""

import asyncio
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

from driftline import settings
from driftline.engine.busy import App, Message, Receive, Send, retried_while_busy
from driftline.engine.server import STOP_SECONDS

OPEN_REQUEST_SECONDS = 2
"""How long a stopping server waits for the requests that are under way."""


def _follow_parent(serving: threading.Event, stop: threading.Event) -> None:
    """Stop the server when standard input closes. One that is still starting, or hangs, is ended outright."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    stop.set()
    if serving.is_set():
        signal.raise_signal(signal.SIGTERM)  # Uvicorn shuts down in good order on this.
        time.sleep(STOP_SECONDS)
    os._exit(1)


def _keep_marking_lost_runs(api_url: str, stop: threading.Event) -> None:
    import httpx

    from driftline.engine.api import of_own_server
    from driftline.engine.lost_runs import mark_lost_runs

    with of_own_server(api_url) as api:
        # Pausing first gives the runs that outlived an earlier server the time to send a heartbeat.
        while not stop.wait(2 * settings.heartbeat_seconds()):
            try:
                mark_lost_runs(api)
            except httpx.HTTPError as error:
                print(f"lost runs could not be marked: {error}", flush=True)


def _calling_once_started(app: App, on_start: Callable[[], None]) -> App:
    """The ASGI app, which calls `on_start` when it reports that its startup is complete."""

    async def watched(scope: Message, receive: Receive, send: Send) -> None:
        async def send_and_watch(message: Message) -> None:
            if message["type"] == "lifespan.startup.complete":
                on_start()
            await send(message)

        await app(scope, receive, send_and_watch if scope["type"] == "lifespan" else send)

    return watched


def serve(host: str, port: int, api_url: str, full: bool) -> None:
    """Run the server, and end the process with it. A `full` one also has the UI and the scheduler."""
    serving = threading.Event()
    stop = threading.Event()
    threading.Thread(target=_follow_parent, args=(serving, stop), daemon=True).start()
    # The objects made while starting live as long as the process, so collecting them only takes time.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    def on_start() -> None:
        gc.freeze()
        gc.enable()
        serving.set()
        threading.Thread(target=_keep_marking_lost_runs, args=(api_url, stop), daemon=True).start()

    app = _calling_once_started(retried_while_busy(create_app(ephemeral=not full)), on_start)
    config = uvicorn.Config(
        app, host, port, log_level="warning", timeout_graceful_shutdown=OPEN_REQUEST_SECONDS
    )
    asyncio.run(uvicorn.Server(config).serve())
    os._exit(0)  # Everything is committed; tearing down the interpreter would only take time.


if __name__ == "__main__":
    serve(host=sys.argv[1], port=int(sys.argv[2]), api_url=sys.argv[3], full=sys.argv[4] == "full")
