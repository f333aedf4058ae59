"""Running the app under uvicorn, in a thread of the receiver's process."""

import ipaddress
import logging
import os
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from leadwire.dsp.errors import LeadwireError

GRACE_S = 3  # how long requests under way may hold up a stop

log = logging.getLogger(__name__)


class CannotListen(LeadwireError):
    """The address is taken, or is not this machine's."""


@dataclass(frozen=True)
class Certificate:
    """PEM files that are known to load and to belong together."""

    chain: Path
    key: Path | None

    def __post_init__(self) -> None:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.chain, self.key, password="")  # never prompt
        except OSError as error:
            raise LeadwireError(
                f"cannot serve HTTPS with {self.chain}: {error.strerror}; --http-cert and "
                "--http-key take a PEM certificate and its key, without a passphrase"
            ) from error


def listen(host: str, port: int) -> socket.socket:
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        bound = socket.create_server(address[:2], family=family)
    except UnicodeError:
        raise CannotListen(f"{host!r} is no host name; check --http") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise CannotListen(
            f"cannot listen on {host}:{port} ({cause}); choose another address with --http"
        ) from error
    # asyncio turns off Nagle's 40 ms delay only on sockets that name their protocol.
    return socket.socket(family, kind, protocol, bound.detach())


@contextmanager
def serving(
    app: FastAPI, listener: socket.socket, tls: Certificate | None, proxy_address: str | None
) -> Iterator[str]:
    """Serve while the block runs, and yield the address to open."""
    host, port = listener.getsockname()[:2]
    if not (tls or proxy_address or ipaddress.ip_address(host).is_loopback):
        log.warning("passwords and ECGs cross the network unencrypted; give --http-cert")
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            ws="none",
            log_config=None,
            access_log=False,  # addresses hold patient IDs
            server_header=False,
            proxy_headers=proxy_address is not None,
            forwarded_allow_ips=proxy_address,
            ssl_certfile=tls.chain if tls else None,
            ssl_keyfile=tls.key if tls else None,
            timeout_graceful_shutdown=GRACE_S,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        yield f"http{'s' if tls else ''}://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        app.state.site.closing.set()
        server.should_exit = True
        thread.join()
        listener.close()
