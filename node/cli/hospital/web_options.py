"""The receiver's flags for its web page."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

if TYPE_CHECKING:
    from leadwire.node.store.database import Store
    from leadwire.node.web.site import Health

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8750

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WebOptions:
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT|off",
            help=f"Where to serve the ward view.  [default: {DEFAULT_HOST}:{DEFAULT_PORT}]",
        ),
    ] = None
    http_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None
    http_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its private key, if in a file of its own.")
    ] = None
    http_proxy_address: Annotated[
        str | None,
        typer.Option(metavar="IP", help="A reverse proxy whose X-Forwarded headers are believed."),
    ] = None
    max_upload_mb: Annotated[
        int, typer.Option(metavar="N", min=1, help="The largest upload that the page accepts.")
    ] = 50

    def __post_init__(self) -> None:
        if self.http not in (None, "off"):
            self._address()
        if self.http_key and not self.http_cert:
            raise typer.BadParameter("needs --http-cert too", param_hint="--http-key")

    @contextmanager
    def serve(self, store: "Store", health: "Health") -> Iterator[str | None]:
        """Serve the page from a thread while the block runs. Yields its address, if it has one."""
        if self.http == "off":
            yield None
            return
        from leadwire.node.web import server
        from leadwire.node.web.app import create_app

        tls = server.Certificate(self.http_cert, self.http_key) if self.http_cert else None
        try:
            listener = server.listen(*self._address())
        except server.CannotListen as error:
            if self.http is not None:
                raise
            log.warning("going on without the web page: %s", error)
            yield None
            return
        app = create_app(store, health, upload_limit_bytes=self.max_upload_mb * 10**6)
        with server.serving(app, listener, tls, self.http_proxy_address) as address:
            log.info("the ward view is at %s", address)
            yield address

    def _address(self) -> tuple[str, int]:
        if self.http is None:
            return DEFAULT_HOST, DEFAULT_PORT
        try:
            parts = urlsplit("//" + (f":{self.http}" if self.http.isdigit() else self.http))
            if parts.port is not None and not parts.path:
                return parts.hostname or DEFAULT_HOST, parts.port
        except ValueError:
            pass
        raise typer.BadParameter(
            f"takes HOST:PORT, like {DEFAULT_HOST}:{DEFAULT_PORT}, or off", param_hint="--http"
        )
