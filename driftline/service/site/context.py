"""What all the site's pages share: the store, the Prefect server, and the templates."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import jinja2
from starlette.requests import Request
from starlette.responses import HTMLResponse

from driftline.engine.addresses import in_url
from driftline.engine.parameters import option_name
from driftline.report.html import cell
from driftline.service.site.flow_runs import FlowRuns
from driftline.service.site.uploads import Uploads
from driftline.storage.store import Store

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("driftline.service.site"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters.update(
    cell=cell,
    flag=option_name,
    kind=lambda block: type(block).__name__,
    minute=lambda moment: moment[:16].replace("T", " "),
)


@dataclass(frozen=True)
class Site:
    """What the pages draw on."""

    store: Store
    uploads: Uploads
    flow_runs: FlowRuns
    prefect_url: str
    """The address of Prefect's UI. Without a host, as `http://:4200`, it has that of the request."""
    apart: Callable[..., Any]
    """Calls a function with its arguments in another process, whose death does not end the service."""
    seal_key: str = field(default_factory=secrets.token_hex)
    """The secret in a form's seal, which proves that the user was shown how these very files are read."""

    def prefect_link(self, request: Request, flow_run: str | None = None) -> str:
        """The address of Prefect's UI for this browser, or that of a flow run in it."""
        address = self.prefect_url.rstrip("/")
        if not urlsplit(address).hostname:
            address = address.replace("//", "//" + in_url(request.url.hostname or ""))
        return f"{address}/v2/runs/flow-run/{flow_run}" if flow_run else address


def site_of(request: Request) -> Site:
    """The site that received the request."""
    site: Site = request.app.state.site
    return site


def rendered(request: Request, template: str, **values: Any) -> str:
    """A template filled in, with all text escaped."""
    return _TEMPLATES.get_template(template).render(prefect=site_of(request).prefect_link(request), **values)


def page(request: Request, template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    """A template as a response."""
    # A name from a file system may hold bytes that are no text.
    return HTMLResponse(rendered(request, template, **values).encode(errors="replace"), status_code)
