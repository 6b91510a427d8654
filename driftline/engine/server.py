"""A real Prefect server in a child process, which ends with its parent however that ends."""

import contextlib
import json
import logging
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from driftline import settings
from driftline.engine.addresses import EVERY_ADDRESS, in_url, listening_socket
from driftline.errors import DriftlineError, InputError

START_SECONDS = 300
"""A first start creates the database, which is slow on a busy machine."""
STOP_SECONDS = 10
ANSWER_SECONDS = 5
POLL_SECONDS = 0.1
WATCH_SECONDS = 1
DATABASE_FILE = "prefect.db"
"""The SQLite database that Prefect keeps in its home, unless `DATABASE_VARIABLE` names another."""
DATABASE_VARIABLE = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_API_HOST": "127.0.0.1",
}

_PROGRAM = "driftline.engine.server_process"
_BEING_MADE = "database-being-made"
"""A file that is there from the first start until the server has answered once."""
_SERVICE_NOTE = "serve.json"


def set_prefect_defaults() -> None:
    """Turn off Prefect's telemetry and console log, unless the user has set them. Call before its import."""
    # Driftline prints its own progress and errors; Prefect's go to the UI.
    quiet = {
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
    }
    for name, value in {**NO_TELEMETRY, **quiet}.items():
        os.environ.setdefault(name, value)


def is_up(api_url: str) -> bool:
    """Whether a Prefect server of our own answers at this address."""
    import httpx

    from driftline.engine.api import plain_client

    try:
        with plain_client(timeout=ANSWER_SECONDS) as client:
            return client.get(f"{api_url}/health").is_success
    except httpx.HTTPError:
        return False


@dataclass(frozen=True)
class Service:
    """The note by which commands find a running `driftline serve`."""

    api_url: str
    cluster: str
    pid: int
    site_url: str = ""
    store: str = ""
    """The store whose runs the site shows."""

    @contextlib.contextmanager
    def announced(self) -> Iterator[None]:
        """Leave the note in place while the block lasts."""
        note = settings.home() / _SERVICE_NOTE
        note.write_text(json.dumps(asdict(self)))
        try:
            yield
        finally:
            note.unlink(missing_ok=True)

    @classmethod
    def find(cls) -> "Service | None":
        """The running service, if its note is there, its process lives and its server answers."""
        import psutil

        try:
            service = cls(**json.loads((settings.home() / _SERVICE_NOTE).read_text()))
        except (OSError, ValueError, TypeError):
            return None
        return service if psutil.pid_exists(service.pid) and is_up(service.api_url) else None


def page_on_site(store_url: str, run_id: str) -> str:
    """The address of a run's report, if a running `driftline serve` shows its store; else nothing."""
    service = Service.find()
    return f"{service.site_url}/runs/{run_id}" if service and service.store == store_url else ""


@contextlib.contextmanager
def started(host: str = "127.0.0.1", port: int = 0, *, full: bool = False) -> Iterator[Callable[[], str]]:
    """Start a server, and give a function that waits until it answers and returns its API address.

    A `full` one also has the UI and the scheduler. All keep their history in the same database.
    """
    from filelock import FileLock

    home = settings.home() / "prefect"
    home.mkdir(parents=True, exist_ok=True)
    settings.heartbeat_seconds()  # A wrong value is named here, and not only in the server's log.
    # Two first starts would race on the database's migration.
    lock = FileLock(home / "start.lock")
    log = home / "server.log"
    with contextlib.ExitStack() as stack:
        stack.callback(lock.release)
        lock.acquire()
        port = _free_port(host, port)
        api_url = _api_url(host, port)
        _discard_half_made_database(home)
        log.write_text("")
        child = _Child(lambda: _spawn(host, port, full, home, log))
        stack.callback(child.stop)

        def wait() -> str:
            deadline = time.monotonic() + START_SECONDS
            while not is_up(api_url):
                if child.has_ended or time.monotonic() > deadline:
                    raise DriftlineError(
                        f"the Prefect server did not start{_last_error(log)}; see {log}, or run with --direct"
                    )
                time.sleep(POLL_SECONDS)
            (home / _BEING_MADE).unlink(missing_ok=True)
            lock.release()
            child.keep_alive()
            return api_url

        yield wait


class _Child:
    """The server's process."""

    def __init__(self, spawn: Callable[[], subprocess.Popen[bytes]]) -> None:
        self._spawn = spawn
        self._process = spawn()
        self._stopping = threading.Event()
        self._lock = threading.Lock()

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def keep_alive(self) -> None:
        """From now on, start the server again whenever it dies."""
        threading.Thread(target=self._restart_when_dead, name="driftline-server", daemon=True).start()

    def _restart_when_dead(self) -> None:
        while not self._stopping.wait(WATCH_SECONDS):
            with self._lock:
                if self.has_ended and not self._stopping.is_set():
                    logging.getLogger("driftline").warning("the Prefect server died; starting it again")
                    self._process.communicate()
                    self._process = self._spawn()

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        try:
            self._process.communicate(timeout=STOP_SECONDS)  # Closing its standard input tells it to stop.
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self._process.kill()
            self._process.wait()


def _discard_half_made_database(home: Path) -> None:
    """Remove the database of a first start that was killed. It holds no run, and its migration would fail."""
    if (home / _BEING_MADE).exists():
        for file in home.glob(f"{DATABASE_FILE}*"):
            file.unlink()
    if not (home / DATABASE_FILE).exists():
        (home / _BEING_MADE).touch()


def _last_error(log: Path) -> str:
    """The last exception in the server's log, such as a database that refuses the connection."""
    errors = re.findall(r"^[\w.]+(?:Error|Exception)\w*: .*", log.read_text(errors="replace"), re.MULTILINE)
    if not errors:
        return ""
    without_passwords = re.sub(r"://\S*@", "://", errors[-1])
    return f" ({without_passwords})"


def _api_url(host: str, port: int) -> str:
    """The address at which a client on this machine reaches the server."""
    reachable = "127.0.0.1" if host in EVERY_ADDRESS else in_url(host)
    return f"http://{reachable}:{port}/api"


def _free_port(host: str, port: int) -> int:
    """`port` if it is free, or for 0 any port that is."""
    try:
        with listening_socket(host, port) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}); give another --port or --host"
        ) from None


def _environment(port: int, home: Path) -> dict[str, str]:
    """The server's environment: our defaults, overridden by the user's, and then by what must hold."""
    defaults = {
        **NO_TELEMETRY,
        # The UI asks the address it was loaded from, whatever name the browser used.
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        # A web page open in the user's browser must not be able to start runs.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://127.0.0.1:{port}",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    }
    fixed = {"PREFECT_HOME": str(home), "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    if database := os.environ.get(DATABASE_VARIABLE):
        # Prefect needs its driver in the address, which Postgres's own form lacks.
        fixed[DATABASE_VARIABLE] = re.sub(r"^postgres(ql)?://", "postgresql+asyncpg://", database)
    return {**defaults, **os.environ, **fixed}


def _spawn(host: str, port: int, full: bool, home: Path, log: Path) -> subprocess.Popen[bytes]:
    arguments = [host, str(port), _api_url(host, port), "full" if full else "recording"]
    # With -P, no file of the user's working folder is imported in place of a module.
    command = [sys.executable, "-P", "-m", _PROGRAM, *arguments]
    # In a session of its own, so that Ctrl-C reaches the command, which records the run's end first.
    with log.open("a") as output:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=_environment(port, home),
            start_new_session=True,
        )
