"""The four frames of pairing. They travel in the clear and hold nothing secret."""

import hashlib
import struct
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import ClassVar, Self

from leadwire.codecs.wire.envelope import HEADER_BYTES, Kind, header, kind_of
from leadwire.dsp.errors import FormatError


class Reason(IntEnum):
    UNKNOWN = 1
    EXPIRED = 2
    USED = 3


@dataclass(frozen=True)
class _Fixed:
    """A frame whose fields have fixed sizes."""

    KIND: ClassVar[Kind]
    LAYOUT: ClassVar[struct.Struct]

    def encode(self) -> bytes:
        return header(self.KIND) + self.LAYOUT.pack(*astuple(self))

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        if kind_of(frame) != cls.KIND or len(frame) != HEADER_BYTES + cls.LAYOUT.size:
            raise FormatError(f"the frame is not a pairing {cls.KIND.name.lower()}")
        return cls(*cls.LAYOUT.unpack_from(frame, HEADER_BYTES))


@dataclass(frozen=True)
class Offer(_Fixed):
    KIND = Kind.OFFER
    LAYOUT = struct.Struct(">H32s33s")

    invite: int
    public_key: bytes
    spake_message: bytes

    @property
    def tag(self) -> bytes:
        """Names this offer in the reply, so that a reply to an earlier one is ignored."""
        return hashlib.sha256(self.encode()).digest()[:8]


@dataclass(frozen=True)
class Answer(_Fixed):
    KIND = Kind.ANSWER
    LAYOUT = struct.Struct(">8s33s32s")

    offer_tag: bytes
    spake_message: bytes
    proof: bytes


@dataclass(frozen=True)
class Confirmation(_Fixed):
    KIND = Kind.CONFIRMATION
    LAYOUT = struct.Struct(">H32s64s")

    invite: int
    proof: bytes
    signature: bytes


@dataclass(frozen=True)
class Refusal(_Fixed):
    KIND = Kind.REFUSAL
    LAYOUT = struct.Struct(">8sB")

    offer_tag: bytes
    reason: int
