"""A message as numbered, checksummed blocks, one for each burst."""

import hashlib
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from leadwire.dsp.errors import FormatError

PREFIX = struct.Struct(">I8sH")  # the message's length and digest, and the block's index
CHECKSUM_BYTES = 4
MOST_PIECE_BYTES = 2048  # a longer code gains under 0.1 dB, and the clock must hold for longer
FEWEST_BYTES = 64  # a shorter code would need a better channel than the long ones
MOST_BYTES = PREFIX.size + MOST_PIECE_BYTES + CHECKSUM_BYTES
MOST_MESSAGE_BYTES = MOST_PIECE_BYTES << 16


@dataclass(frozen=True)
class Label:
    """What all blocks of a message have in common."""

    length: int
    digest: bytes

    @classmethod
    def of(cls, message: bytes) -> "Label":
        return cls(len(message), hashlib.sha256(message).digest()[:8])

    @property
    def blocks(self) -> int:
        return max(1, -(-self.length // MOST_PIECE_BYTES))

    @property
    def piece_bytes(self) -> int:
        """The pieces are equal, since a short last one would be the weakest."""
        return -(-self.length // self.blocks)


@dataclass(frozen=True)
class Block:
    label: Label
    index: int
    piece: bytes

    def pack(self) -> bytes:
        body = PREFIX.pack(self.label.length, self.label.digest, self.index) + self.piece
        body = body.ljust(max(len(body) + len(body) % 2, FEWEST_BYTES - CHECKSUM_BYTES), b"\0")
        return body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES)


def unpack(packed: bytes) -> Block | None:
    """The block in `packed`, or None if it is damaged."""
    body, checksum = packed[:-CHECKSUM_BYTES], packed[-CHECKSUM_BYTES:]
    if zlib.crc32(body) != int.from_bytes(checksum):
        return None
    length, digest, index = PREFIX.unpack_from(body)
    label = Label(length, digest)
    piece = body[PREFIX.size :][: label.piece_bytes]
    return Block(label, index, piece) if index < label.blocks else None


def split(message: bytes) -> Iterator[Block]:
    if len(message) > MOST_MESSAGE_BYTES:
        raise FormatError(f"one sound holds at most {MOST_MESSAGE_BYTES >> 20} MiB; split the file")
    label = Label.of(message)
    size = label.piece_bytes
    for index in range(label.blocks):
        yield Block(label, index, message[index * size : (index + 1) * size].ljust(size, b"\0"))


def join(label: Label, pieces: Mapping[int, bytes]) -> bytes | None:
    """The message, if every piece is there and the whole has the digest that was sent."""
    message = b"".join(pieces[index] for index in sorted(pieces))[: label.length]
    return message if Label.of(message) == label else None
