"""Trying a request again inside the server, when another one had locked the SQLite database."""

import asyncio
from collections.abc import Awaitable, Callable, MutableMapping
from http import HTTPStatus
from typing import Any

# The types of ASGI.
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]

PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


def retried_while_busy(app: App) -> App:
    """The ASGI app, asked again when it answers 503. Prefect's client retries itself, but its UI does not."""

    async def patient(scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        received: list[Message] = []
        for pause in PAUSES_SECONDS:
            if await _answered(app, dict(scope), _replaying(received, receive), send):
                return None
            await asyncio.sleep(pause)
        return await app(scope, _replaying(received, receive), send)

    return patient


def _replaying(received: list[Message], receive: Receive) -> Receive:
    """A `receive` that gives what earlier attempts have read of the request, and then the rest."""
    earlier = list(received)

    async def replay() -> Message:
        if earlier:
            return earlier.pop(0)
        received.append(await receive())
        return received[-1]

    return replay


async def _answered(app: App, scope: Message, receive: Receive, send: Send) -> bool:
    """Pass the app's answer on and return True, unless it answers that it is busy."""
    busy = False

    async def send_unless_busy(message: Message) -> None:
        nonlocal busy
        busy = busy or message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
        if not busy:
            await send(message)

    try:
        await app(scope, receive, send_unless_busy)
    except Exception:
        if not busy:  # Starlette raises the error again after it has answered.
            raise
    return not busy
