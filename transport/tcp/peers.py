"""Where a hospital system is, who may connect to us, and how talking to a peer can fail."""

import re
import ssl
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from leadwire.dsp.errors import FormatError, LeadwireError

LOOPBACK = "127.0.0.1"
DEFAULT_AE_TITLE = "LEADWIRE"
TIMEOUT_S = 20.0  # for a peer to connect, to answer, or to go on with what it has begun

_HOST_PORT = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):)?([0-9]{1,5})")


class PeerUnavailable(LeadwireError):
    """The peer cannot be reached, or will not talk to us. The same may work later."""


class NotTaken(PeerUnavailable):
    """The peer was reached, but went silent, hung up or ran out of room over one message."""


class Rejected(LeadwireError):
    """The peer answered that it will not take a message. Repeating it will not help."""


@dataclass(frozen=True)
class Address:
    """`HOST:PORT`, or for DICOM `AE@HOST:PORT`."""

    host: str
    port: int
    ae_title: str = ""

    @classmethod
    def parse(cls, text: str) -> "Address":
        """A port alone means this machine."""
        match = _HOST_PORT.fullmatch(text.strip())
        if not match or not 0 < int(match[3]) < 2**16 or not _is_host(match[2] or LOOPBACK):
            raise FormatError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:2575")
        return cls(match[1] or match[2] or LOOPBACK, int(match[3]))

    @classmethod
    def parse_dicom(cls, text: str) -> "Address":
        title, at, place = text.rpartition("@")
        if not at:
            raise FormatError(f"{text!r} is not AE@HOST:PORT, such as ORTHANC@127.0.0.1:4242")
        address = cls.parse(place)
        return cls(address.host, address.port, ae_title(title))

    @property
    def is_loopback(self) -> bool:
        return self.host in ("localhost", "::1") or self.host.startswith("127.")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.ae_title}@{host}:{self.port}" if self.ae_title else f"{host}:{self.port}"


@dataclass(frozen=True)
class AllowList:
    """The addresses that may connect. An empty list allows all."""

    networks: tuple[IPv4Network | IPv6Network, ...] = ()

    @classmethod
    def parse(cls, texts: Iterable[str]) -> "AllowList":
        try:
            return cls(tuple(ip_network(text.strip(), strict=False) for text in texts))
        except ValueError as error:
            raise FormatError(f"{error}; write it like 10.1.2.3 or 10.1.0.0/16") from None

    def admits(self, host: str) -> bool:
        address = ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return not self.networks or any(address in network for network in self.networks)


def ae_title(text: str) -> str:
    if not re.fullmatch(r"[ -\[\]-~]{1,16}", title := text.strip()):
        raise FormatError(f"{text!r} is not an AE title: 1 to 16 ASCII characters, no backslash")
    return title


def cause_of(error: OSError) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({(error.reason or 'no handshake').replace('_', ' ').lower()})"
    return "timed out" if isinstance(error, TimeoutError) else error.strerror or str(error)


def printable(text: str, limit: int = 200) -> str:
    """A peer's words, made safe for one line of a log or a terminal."""
    return "".join(mark if mark.isprintable() else " " for mark in text[:limit]).strip()


def _is_host(name: str) -> bool:
    try:
        return bool(name.encode("idna"))
    except UnicodeError:
        return False
