"""Where a broker is, how to sign in to it, and the topics that leadwire uses there."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from leadwire.dsp.errors import LeadwireError

PORTS = {"mqtt": 1883, "mqtts": 8883}
ALL_UP = "leadwire/v1/+/up"
_UP = re.compile(r"leadwire/v1/([a-z2-7]{16})/up")


def up_topic(device_id: str) -> str:
    return f"leadwire/v1/{device_id}/up"


def down_topic(device_id: str) -> str:
    return f"leadwire/v1/{device_id}/down"


def sender_of(topic: str) -> str | None:
    """The device that an upward topic names, if it is a well-formed one."""
    match = _UP.fullmatch(topic)
    return match[1] if match else None


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        user: str | None = None,
        password: str | None = None,
        ca: Path | None = None,
        cert: Path | None = None,
        key: Path | None = None,
    ) -> "Broker":
        """Read `mqtt://HOST:PORT`, `mqtts://USER:PASSWORD@HOST` or a bare `HOST:PORT`."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname or "", parts.port or PORTS[parts.scheme]
            if parts.scheme not in PORTS or not host.encode("idna"):
                raise ValueError(url)
        except (KeyError, ValueError):
            raise LeadwireError("--broker takes mqtt://HOST:PORT or mqtts://HOST:PORT") from None
        if parts.scheme == "mqtt" and (ca or cert or key):
            raise LeadwireError("certificates need TLS: start the broker's address with mqtts://")
        return cls(
            host,
            port,
            user or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
            _tls(ca, cert, key) if parts.scheme == "mqtts" else None,
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _tls(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key)
    except OSError as error:
        given = ", ".join(str(path) for path in (ca, cert, key) if path)
        raise LeadwireError(f"cannot load {given} as PEM files: {error.strerror}") from None
    return context
