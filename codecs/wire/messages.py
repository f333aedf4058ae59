"""The bodies of sealed frames. Integers are big-endian."""

import hashlib
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import cached_property
from typing import NamedTuple

from leadwire.dsp.errors import FormatError

TOKEN_BYTES = 8  # streams and runs are named at random, so a restored backup repeats no name

PROGRESS = struct.Struct(">IBI")  # age in tenths of a second, doubt, backlog
SEGMENT = struct.Struct(">8sI8sQB")  # stream, number, run, first sample, flags
RECEIPT = struct.Struct(">8sIB")  # stream, number, verdict
SPAN = struct.Struct(">8sII")  # stream, first number, last number
LARGEST_COUNT = 2**32 - 1


class Name(NamedTuple):
    """With the device ID, this names a segment everywhere."""

    stream: bytes
    number: int


class Flags(IntFlag):
    ALARM = 1
    LIVE = 2  # acquired in real time
    LAST = 4  # the source has ended
    EDGE_CLOCK = 8  # the start time was read off the edge's clock, not out of a file


class Verdict(IntEnum):
    STORED = 0
    UNUSABLE = 1
    NAME_TAKEN = 2
    INCOMPLETE = 3  # some of its pieces are not here after all


@dataclass(frozen=True)
class Segment:
    """What stays the same each time a segment is sent."""

    name: Name
    run: bytes
    first_sample: int
    flags: Flags
    bundle: bytes

    def encode(self) -> bytes:
        return SEGMENT.pack(*self.name, self.run, self.first_sample, self.flags) + self.bundle

    @classmethod
    def decode(cls, body: bytes) -> "Segment":
        if len(body) < SEGMENT.size:
            raise FormatError("the segment is cut short")
        stream, number, run, first_sample, flags = SEGMENT.unpack_from(body)
        return cls(Name(stream, number), run, first_sample, Flags(flags), body[SEGMENT.size :])

    @classmethod
    def unreadable(cls, name: Name, body: bytes) -> "Segment":
        return cls(name, bytes(TOKEN_BYTES), 0, Flags(0), body)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self.encode()).digest()


@dataclass(frozen=True)
class Sending:
    """One attempt to deliver a segment, with how the edge stands at that moment."""

    segment: Segment
    age_s: float  # since its last sample was acquired
    backlog: int  # other segments that are not settled
    age_in_doubt: bool = False  # the edge has been switched off since, and cannot tell how long

    def encode(self) -> bytes:
        tenths = min(max(round(self.age_s * 10), 0), LARGEST_COUNT)
        return PROGRESS.pack(tenths, self.age_in_doubt, self.backlog) + self.segment.encode()

    @classmethod
    def decode(cls, body: bytes) -> "Sending":
        segment = Segment.decode(body[PROGRESS.size :])
        tenths, doubt, backlog = PROGRESS.unpack_from(body)
        return cls(segment, tenths / 10, backlog, bool(doubt))


class Receipt(NamedTuple):
    name: Name
    verdict: Verdict


class Span(NamedTuple):
    """Segments `first` to `last` of a stream, both included."""

    stream: bytes
    first: int
    last: int


def encode_receipts(receipts: Iterable[Receipt]) -> bytes:
    return b"".join(RECEIPT.pack(*name, verdict) for name, verdict in receipts)


def decode_receipts(body: bytes) -> list[Receipt]:
    try:
        rows = RECEIPT.iter_unpack(body)
        return [Receipt(Name(stream, number), Verdict(said)) for stream, number, said in rows]
    except (struct.error, ValueError):
        raise FormatError("the receipts are malformed") from None


def encode_spans(spans: Iterable[Span]) -> bytes:
    return b"".join(SPAN.pack(*span) for span in spans)


def decode_spans(body: bytes) -> list[Span]:
    if len(body) % SPAN.size:
        raise FormatError("the list of segments is malformed")
    return [Span(*row) for row in SPAN.iter_unpack(body)]
