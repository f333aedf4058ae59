"""Version 1 of the frame: which chips the motor runs for. docs/vibration.md specifies it.

After the sync word a 1 is sent as a change, on to off or off to on. A slow accelerometer can alias
the motor's hum to 0 Hz and then sees only its starts and stops, which are thus the bits themselves.
"""

import hashlib
import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leadwire.device.vibration import convolutional
from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.errors import FormatError

LABEL = b"leadwire vibration 1"  # seeds the check and the scrambler: no other version passes
CHECK_BYTES = 4
BITS_PER_MARK = 9  # a forced change this often lets the receiver count chips through a long run
SYNC_CHIPS = 31


@dataclass(frozen=True)
class Layout:
    """The frame for one size of payload. The sync word tells the receiver which it is."""

    payload_bytes: int
    sync_word: str

    @cached_property
    def sync(self) -> Integers:
        return np.array([int(chip) for chip in self.sync_word])

    @property
    def coded_bits(self) -> int:
        return convolutional.coded_length(8 * (self.payload_bytes + CHECK_BYTES))

    @property
    def chips(self) -> int:
        return SYNC_CHIPS + self.coded_bits + math.ceil(self.coded_bits / BITS_PER_MARK)

    @cached_property
    def places(self) -> Integers:
        """The chip that carries each coded bit. A golden-ratio stride spreads neighbours widest."""
        count = self.coded_bits
        stride = round(0.382 * count)
        while math.gcd(stride, count) != 1:
            stride += 1
        slots = np.arange(count) * stride % count
        return SYNC_CHIPS + slots + slots // BITS_PER_MARK + 1

    @cached_property
    def scrambler(self) -> Integers:
        """Flips coded bits, so that a payload of zeros buzzes as busily as any other."""
        return _bits(hashlib.shake_128(LABEL).digest(self.coded_bits // 8))

    def encode(self, payload: bytes) -> Integers:
        """1 for each chip in which the motor is on."""
        changes = np.ones(self.chips, int)
        changes[:SYNC_CHIPS] = np.diff(self.sync, prepend=0) % 2
        coded = convolutional.encode(_bits(payload + _check(payload)))
        changes[self.places] = coded ^ self.scrambler
        chips: Integers = np.cumsum(changes) % 2
        return chips

    def decode(self, changes: Floats) -> tuple[bytes | None, Floats]:
        """The payload if it passes its check, and what the code says of the chips at `places`.

        Both `changes`, one for each chip, and the answer are ln P(change)/P(no change).
        """
        signs = 1 - 2 * self.scrambler
        bits, advice = convolutional.decode(changes[self.places] * signs)
        data = np.packbits(bits).tobytes()
        payload, check = data[:-CHECK_BYTES], data[-CHECK_BYTES:]
        return payload if check == _check(payload) else None, advice * signs


# Three maximal-length sequences, each turned to start with a long buzz that gets the motor going.
CODE = Layout(5, "1110001101110101000010010110011")
LAYOUTS = (
    CODE,
    Layout(16, "1110010011000010110101000111011"),
    Layout(32, "1110110011100001101010010001011"),
)


def chips_for(payload: bytes) -> Integers:
    for layout in LAYOUTS:
        if layout.payload_bytes == len(payload):
            return layout.encode(payload)
    sizes = ", ".join(str(layout.payload_bytes) for layout in LAYOUTS)
    raise FormatError(f"a vibration frame holds one of {sizes} bytes, not {len(payload)}")


def run_lengths(chips: Integers) -> Integers:
    """How many chips the motor is on, off, on... The first and the last run are on."""
    return np.diff(np.flatnonzero(np.diff(chips, prepend=0, append=0)))


def _bits(data: bytes) -> Integers:
    return np.unpackbits(np.frombuffer(data, np.uint8)).astype(int)


def _check(payload: bytes) -> bytes:
    return zlib.crc32(LABEL + payload).to_bytes(CHECK_BYTES)
