"""Prefect's REST API, reached without importing Prefect, which takes over a second."""

import base64
import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import httpx

from driftline.errors import DriftlineError
from driftline.ingest.sources import public_url

ANSWER_SECONDS = 30
OPEN_STATES = ["SCHEDULED", "PENDING", "RUNNING", "CANCELLING"]
"""The types of state in which a run of ours has not ended."""
FINAL_STATES = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]


@dataclass(frozen=True)
class Api:
    """A Prefect server. A request that fails raises `httpx.HTTPError`."""

    request: Callable[..., httpx.Response]
    """Takes the method, the path and `json`. Prefect's own client has such a method too."""

    def __call__(self, method: str, path: str, body: Any = None) -> Any:
        """The JSON answer to a request, or None if the answer is empty."""
        response = self.request(method, path, json=body)
        response.raise_for_status()
        return response.json() if response.content else None

    def set_state(self, run: str, name: str, message: str | None = None, kind: str | None = None) -> None:
        """Put a run, as `flow_runs/ID`, into a state. `kind` is the state's type, if that is not its name."""
        state = {"type": kind or name.upper(), "name": name, "message": message}
        self("POST", f"/{run}/set_state", {"state": state, "force": True})


@contextlib.contextmanager
def of_own_server(api_url: str) -> Iterator[Api]:
    """The API of a server that Driftline started on this machine."""
    headers = {}
    secret = os.environ.get("PREFECT_API_AUTH_STRING") or os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    if secret:
        headers["Authorization"] = f"Basic {base64.b64encode(secret.encode()).decode()}"
    with plain_client(base_url=api_url, headers=headers, timeout=ANSWER_SECONDS) as client:

        def request(method: str, path: str, json: Any) -> httpx.Response:
            response = client.request(method, path, json=json)
            if response.status_code == httpx.codes.FORBIDDEN and "CSRF" in response.text:
                _renew_csrf_token(client)
                response = client.request(method, path, json=json)
            return response

        yield Api(request)


def plain_client(**options: Any) -> httpx.Client:
    """A client for plain HTTP on this machine. It uses no proxy, and spends no time loading certificates."""
    import ssl

    return httpx.Client(trust_env=False, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), **options)


def _renew_csrf_token(client: httpx.Client) -> None:
    """A server with CSRF protection takes changes only from a client that has fetched a token."""
    name = uuid.uuid4().hex
    token = client.get("/csrf-token", params={"client": name}).raise_for_status().json()["token"]
    client.headers.update({"Prefect-Csrf-Client": name, "Prefect-Csrf-Token": token})


def unusable(api_url: str, error: Exception) -> DriftlineError:
    """The error for a server that does not answer, or does not let us in."""
    return DriftlineError(
        f"the Prefect server at {public_url(api_url)} cannot be used ({cause_of(error)}); "
        "check PREFECT_API_URL and PREFECT_API_AUTH_STRING, or run with --direct"
    )


def cause_of(error: BaseException) -> str:
    """The first line of the error's message, or its type if it has none."""
    return str(error).partition("\n")[0] or type(error).__name__
