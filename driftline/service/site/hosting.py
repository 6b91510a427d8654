"""Putting the site together for `driftline serve`."""

import contextlib
import os
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import urlsplit

from driftline.engine.addresses import EVERY_ADDRESS, in_url, listening_socket
from driftline.engine.api import of_own_server
from driftline.errors import InputError
from driftline.service.site.access import Access
from driftline.service.site.app import create_app, serving
from driftline.service.site.context import Site
from driftline.service.site.flow_runs import FlowRuns
from driftline.service.site.uploads import Uploads
from driftline.service.site.work import Apart
from driftline.storage import uploads
from driftline.storage.store import Store


@dataclass(frozen=True)
class Listener:
    """The site's socket. It is opened early, so that a port in use is named before anything has started."""

    socket: socket.socket
    access: Access

    @classmethod
    def open(cls, access: Access, port: int) -> "Listener":
        public = urlsplit(access.public_url)
        is_origin = public.scheme in ("http", "https") and public.hostname and not public.path
        if access.public_url and not is_origin:
            raise InputError(f"--site-url {access.public_url}: write it as https://HOST, without a path")
        try:
            return cls(listening_socket(access.host, port), access)
        except (OSError, OverflowError) as error:
            raise InputError(
                f"the site cannot listen on {access.host}:{port} ({error}); give another --site-port"
            ) from None

    @property
    def url(self) -> str:
        """The site's address, as links and alerts give it."""
        host = socket.gethostname() if self.access.host in EVERY_ADDRESS else self.access.host
        return self.access.public_url or f"http://{in_url(host)}:{self.socket.getsockname()[1]}"


@contextlib.contextmanager
def hosted(listener: Listener, store: Store, api_url: str, upload_limit: int) -> Iterator[None]:
    """Serve the store's site while the block lasts. `upload_limit` is in bytes."""
    prefect_url = os.environ.get("PREFECT_UI_URL") or f"http://:{urlsplit(api_url).port}"
    uploaded = Uploads(uploads.upload_root(store) / uploads.FOLDER, upload_limit)
    with of_own_server(api_url) as api, contextlib.closing(Apart()) as apart:
        site = Site(store, uploaded, FlowRuns(api), prefect_url, apart)
        with serving(create_app(site, listener.access), listener.socket):
            yield
