"""Who may use the site: the checks that every request passes before it is routed."""

import base64
import binascii
import hmac
import ipaddress
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

SAFE_METHODS = ("GET", "HEAD")
RESPONSE_HEADERS = {
    # No inline script runs, so markup that got into a page could do nothing.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach the address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Access:
    """Where the site listens, and what it asks of a client."""

    host: str = "127.0.0.1"
    secret: str = ""
    """`user:password`; empty for none."""
    public_url: str = ""
    """The address under which users reach the site, if that is a proxy's or another name."""

    def refusal(self, method: str, headers: Headers) -> Response | None:
        """The answer to a request that must not be served; None for one that may be."""
        if not self._is_own_name(headers.get("host", "")):
            return PlainTextResponse(
                "This is not the site's host name. Give it to `serve` as --site-url.", 400
            )
        if self._is_from_elsewhere(method, headers):
            return PlainTextResponse("Requests from other sites are refused.", 403)
        if self.secret and not hmac.compare_digest(_credentials(headers), self.secret.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="Driftline", charset="UTF-8"'}
            return PlainTextResponse("Give the user and password of the Prefect server.", 401, challenge)
        return None

    def _is_own_name(self, authority: str) -> bool:
        """Whether the Host header is one of the site's names.

        This stops DNS rebinding: another site could point its name at this machine, and a browser would
        then let that site's pages use ours.
        """
        try:
            name = urlsplit(f"//{authority}").hostname
        except ValueError:
            return False
        if not name or set(authority) & set("@/\\?#"):
            return False
        if is_loopback(name) or name in (self.host.lower(), urlsplit(self.public_url).hostname):
            return True
        is_on_the_network = not is_loopback(self.host)
        return is_on_the_network and (_is_address(name) or name == socket.gethostname().lower())

    def _is_from_elsewhere(self, method: str, headers: Headers) -> bool:
        """Whether a page of another origin sent the request. Following a link to the site is allowed."""
        public = urlsplit(self.public_url)
        own_origins = [f"http://{headers['host']}", f"{public.scheme}://{public.netloc}"]
        if "origin" in headers and headers["origin"].lower() not in map(str.lower, own_origins):
            return True
        if headers.get("sec-fetch-site", "none") in ("same-origin", "none"):
            return False
        follows_a_link = method in SAFE_METHODS and headers.get("sec-fetch-dest") == "document"
        return not follows_a_link


def _credentials(headers: Headers) -> bytes:
    scheme, _, encoded = headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(encoded.encode()) if scheme.lower() == "basic" else b""
    except binascii.Error:
        return b""


class Guard:
    """Middleware that refuses what `Access` does not admit, and limits what a browser does with the rest."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(RESPONSE_HEADERS)
            await send(message)

        answer = self._access.refusal(scope["method"], Headers(scope=scope)) or self._app
        await answer(scope, receive, send_with_headers)
