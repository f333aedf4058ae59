"""Where a broker is, how to sign in to it, and the topics that leadwire uses there."""

import secrets
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from leadwire.dsp.errors import LeadwireError

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
WEBSOCKET_PATH = "/mqtt"  # what most brokers answer on, unless the address names another
ALL_UP = "leadwire/v1/+/up"


def up_topic(device_id: str) -> str:
    return f"leadwire/v1/{device_id}/up"


def down_topic(device_id: str) -> str:
    return f"leadwire/v1/{device_id}/down"


def echo_topic(device_id: str) -> str:
    """Where a device hears what it publishes itself, to measure its link."""
    return f"leadwire/v1/{device_id}/echo"


@dataclass(frozen=True)
class Endpoint:
    """A broker's address, to call or to listen on."""

    scheme: str
    host: str
    port: int
    path: str = ""  # of a WebSocket

    @classmethod
    def parse(cls, url: str) -> "Endpoint":
        try:
            parts = _split(url)
            host, usual_port = parts.hostname or "", PORTS[parts.scheme]
            if not host.encode("idna"):
                raise ValueError(url)
            port = usual_port if parts.port is None else parts.port
        except (KeyError, ValueError):
            raise LeadwireError(
                "a broker's address is mqtt://HOST:PORT, or the same with mqtts://, ws:// or wss://"
            ) from None
        path = parts.path + (f"?{parts.query}" if parts.query else "")
        is_websocket = parts.scheme in ("ws", "wss")
        return cls(parts.scheme, host, port, (path or WEBSOCKET_PATH) if is_websocket else "")

    @property
    def uses_tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    def __str__(self) -> str:
        """Without the query, which may hold a token."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path.partition('?')[0]}"


@dataclass(frozen=True)
class Broker:
    endpoint: Endpoint
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    advice: str = "check --broker-user and --broker-password"  # for when it refuses us

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        user: str | None = None,
        password: str | None = None,
        ca: Path | bytes | None = None,
        cert: Path | None = None,
        key: Path | None = None,
    ) -> "Broker":
        """Read `mqtt://HOST:PORT`, `wss://USER:PASSWORD@HOST/PATH` or a bare `HOST:PORT`.

        `ca` is a PEM file, or a certificate in DER.
        """
        endpoint, parts = Endpoint.parse(url), _split(url)
        if not endpoint.uses_tls and (ca or cert or key):
            raise LeadwireError(
                f"certificates need TLS: start the broker's address with {endpoint.scheme}s://"
            )
        return cls(
            endpoint,
            user or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
            _tls(ca, cert, key) if endpoint.uses_tls else None,
        )

    @property
    def host(self) -> str:
        return self.endpoint.host

    @property
    def port(self) -> int:
        return self.endpoint.port

    def client(self, version: MQTTProtocolVersion = paho.MQTTv311) -> paho.Client:
        """A client for one connection, ready for `connect`."""
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"lw{secrets.token_hex(8)}",
            protocol=version,
            transport="websockets" if self.endpoint.path else "tcp",
            reconnect_on_failure=False,
        )
        if self.endpoint.path:
            client.ws_set_options(self.endpoint.path)
        if self.user:
            client.username_pw_set(self.user, self.password)
        if self.tls:
            client.tls_set_context(self.tls)
        return client

    def __str__(self) -> str:
        return str(self.endpoint)


def _split(url: str) -> SplitResult:
    return urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")


def _tls(ca: Path | bytes | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        if isinstance(ca, bytes):
            context = ssl.create_default_context(cadata=ca)
        else:
            context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")  # never prompt for one
    except OSError as error:
        given = ", ".join(str(path) for path in (ca, cert, key) if isinstance(path, Path))
        raise LeadwireError(f"cannot load {given} as PEM files: {error.strerror}") from None
    return context
