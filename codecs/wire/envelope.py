"""The sealed envelope: ChaCha20-Poly1305 under a key for one direction of one pairing."""

import os
from dataclasses import dataclass
from enum import IntEnum

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from leadwire.dsp.errors import FormatError

VERSION = 1
HEADER_BYTES = 2  # version, kind
NONCE_BYTES = 12
TAG_BYTES = 16
MAX_FRAME_BYTES = 2**20  # well under the 2 MB at which Mosquitto refuses a packet


class Kind(IntEnum):
    """The second byte of every frame."""

    SEGMENT = 1
    RECEIPTS = 2
    INVENTORY = 3
    WANTED = 4
    HELLO = 5
    REVOKED = 6
    UP = 7
    DOWN = 8
    # Pairing comes before any key, so these four are not sealed.
    OFFER = 16
    ANSWER = 17
    CONFIRMATION = 18
    REFUSAL = 19


def derive_key(secret: bytes, purpose: str) -> bytes:
    """A key for one labelled purpose, which says nothing about the key for any other."""
    return HKDF(SHA256(), 32, salt=None, info=f"leadwire v1 {purpose}".encode()).derive(secret)


def header(kind: Kind) -> bytes:
    return bytes([VERSION, kind])


def kind_of(frame: bytes) -> Kind:
    """What a frame claims to be."""
    if not HEADER_BYTES <= len(frame) <= MAX_FRAME_BYTES:
        raise FormatError(f"a frame of {len(frame)} bytes is not allowed")
    if frame[0] != VERSION:
        raise FormatError(f"the frame is of version {frame[0]}, not {VERSION}")
    try:
        return Kind(frame[1])
    except ValueError:
        raise FormatError(f"the frame is of unknown kind {frame[1]}") from None


def nonce_of(frame: bytes) -> bytes:
    return frame[HEADER_BYTES : HEADER_BYTES + NONCE_BYTES]


@dataclass(frozen=True)
class Envelope:
    """Seals and opens the frames that travel one way for one device."""

    device_id: str
    cipher: ChaCha20Poly1305

    @classmethod
    def keyed(cls, secret: bytes, device_id: str, purpose: str) -> "Envelope":
        return cls(device_id, ChaCha20Poly1305(derive_key(secret, purpose)))

    def seal(self, kind: Kind, body: bytes = b"", nonce: bytes | None = None) -> bytes:
        """A nonce that is given must never come again, even after a backup is restored."""
        nonce = nonce or os.urandom(NONCE_BYTES)
        return header(kind) + nonce + self.cipher.encrypt(nonce, body, self._covered(kind))

    def open(self, frame: bytes) -> tuple[Kind, bytes]:
        kind, start = kind_of(frame), HEADER_BYTES + NONCE_BYTES
        if len(frame) < start + TAG_BYTES:
            raise FormatError("the frame is too short to be sealed")
        try:
            body = self.cipher.decrypt(
                frame[HEADER_BYTES:start], frame[start:], self._covered(kind)
            )
        except InvalidTag:
            raise FormatError("the frame was altered, or sealed with another key") from None
        return kind, body

    def _covered(self, kind: Kind) -> bytes:
        return header(kind) + self.device_id.encode()


@dataclass(frozen=True)
class Session:
    """Both directions of one pairing."""

    up: Envelope
    down: Envelope

    @classmethod
    def keyed(cls, secret: bytes, device_id: str) -> "Session":
        return cls(
            Envelope.keyed(secret, device_id, "edge to receiver"),
            Envelope.keyed(secret, device_id, "receiver to edge"),
        )
