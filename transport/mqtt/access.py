"""Accounts at a broker, the topics that each may use, and the link that hands one over."""

import base64
import json
import re
import secrets
import zlib
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal

from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.wire.envelope import derive_key
from leadwire.dsp.errors import FormatError
from leadwire.transport.mqtt.address import Broker, Endpoint, down_topic, echo_topic, up_topic
from leadwire.transport.pairing import DEVICE_ID_BYTES

RECEIVER = "leadwire-receiver"
PASSWORD_BYTES = 16
LINK_PREFIX = "leadwire:"
LINK_VERSION = 1
MAX_LINK_BYTES = 16_384

Role = Literal["device", "gateway", "receiver"]


@dataclass(frozen=True)
class Account:
    """A device's account is named by its ID."""

    name: str
    password: str = field(repr=False)
    role: Role = "device"

    @classmethod
    def draw(cls, name: str, role: Role) -> "Account":
        return cls(name, secrets.token_hex(PASSWORD_BYTES), role)

    @classmethod
    def for_invite(cls) -> "Account":
        """An edge's ID is unknown until it pairs, so it pairs on the topics of a made-up one."""
        name = base64.b32encode(secrets.token_bytes(DEVICE_ID_BYTES)).decode().lower()
        return cls.draw(name, "device")

    @property
    def publishes(self) -> tuple[str, ...]:
        return self._topics()[0]

    @property
    def subscribes(self) -> tuple[str, ...]:
        return self._topics()[1]

    def _topics(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        whose = self.name if self.role == "device" else "+"
        upward, downward = ((topic(whose), echo_topic(whose)) for topic in (up_topic, down_topic))
        return (downward, upward) if self.role == "receiver" else (upward, downward)


@lru_cache(maxsize=16384)
def device_account(device_id: str, secret: bytes) -> Account:
    """Both ends work this out from their pairing, so it is never sent to the edge."""
    return Account(device_id, derive_key(secret, "broker password")[:PASSWORD_BYTES].hex())


def covers(allowed: tuple[str, ...], topic: str) -> bool:
    """Whether a topic, or all that a filter matches, lies within the allowed filters."""
    levels = topic.split("/")
    return "#" not in levels and any(
        len(pattern) == len(levels)
        and all(want in ("+", got) for want, got in zip(pattern, levels, strict=True))
        for pattern in (each.split("/") for each in allowed)
    )


@dataclass(frozen=True)
class Invitation:
    """Where a broker is, how to trust it and how to sign in; for an edge, a pairing code too."""

    url: str
    authority: bytes = field(repr=False)  # the certificate that signed the broker's, in DER
    account: Account
    code: PairingCode | None = None
    expires_at: datetime | None = None

    def broker(self) -> Broker:
        advice = "the gateway was revoked, or has been given a newer link"
        if self.code:
            advice = "the link has expired, or its receiver has yet to start"
        return signed_in(self.url, self.authority, self.account, advice)

    @property
    def link(self) -> str:
        """One word, with nothing in it that a shell would take for its own."""
        fields = [
            LINK_VERSION,
            self.url,
            self.account.name,
            self.account.password,
            self.code and self.code.number,
            self.expires_at and int(self.expires_at.timestamp()),
        ]
        packed = zlib.compress(json.dumps(fields).encode() + b"\n" + self.authority, 9)
        return LINK_PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")

    @classmethod
    def parse(cls, link: str) -> "Invitation":
        """Read a link, even one that a mail program has wrapped or put in brackets."""
        if not is_link(link):
            raise FormatError(
                f"a link starts with {LINK_PREFIX}; get one from `leadwire invite --link`"
            )
        try:
            unpacking = zlib.decompressobj()
            packed = base64.urlsafe_b64decode(_bare(link)[len(LINK_PREFIX) :] + "==")
            head, _, authority = unpacking.decompress(packed, MAX_LINK_BYTES).partition(b"\n")
            if not unpacking.eof:  # only there is its checksum compared
                raise ValueError("cut short")
            version, *fields = json.loads(head)
            if version > LINK_VERSION:
                raise FormatError("the link was made by a newer leadwire; upgrade this one")
            url, name, password, code, expires = fields
            Endpoint.parse(url)
            return cls(
                url,
                authority,
                Account(str(name), str(password), "gateway" if code is None else "device"),
                None if code is None else PairingCode.from_number(code),
                None if code is None else datetime.fromtimestamp(expires, UTC),
            )
        except FormatError:
            raise
        except (ValueError, TypeError, OverflowError, zlib.error):
            raise FormatError("the link is cut short or altered; copy the whole of it") from None


def signed_in(url: str, authority: bytes, account: Account, advice: str) -> Broker:
    broker = Broker.parse(url, user=account.name, password=account.password, ca=authority)
    return replace(broker, advice=advice)


def is_link(text: str) -> bool:
    """A broker on a host called leadwire has a port after the colon, and is no link."""
    return bool(re.match(rf"(?i){LINK_PREFIX}(?!\d+/?$)", _bare(text)))


def _bare(text: str) -> str:
    return re.sub(r"""[\s\ufeff\u200b\u00ad<>"'`“”]""", "", text).rstrip(".")
