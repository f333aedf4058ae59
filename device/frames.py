"""The binary serial protocol, version 1. docs/serial-protocol.md is its specification."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Integers

SYNC = b"\xa5\xc3\x01"  # two marker bytes and the version
HEADER = struct.Struct("<3sBIHHHHH")
IDENTITY_SYNC = b"\xa5\xc3I"
IDENTITY = struct.Struct("<3sH6s")  # with the boot number, and the identity itself
CRC = struct.Struct("<I")
FRAMES_PER_S = 50
MIN_RATE_HZ, MAX_RATE_HZ = 125, 20_000
FULL_SCALE, MID_SCALE = 4095, 2048
LEADS_OFF, CLIPPED, SYMPTOM = 0x01, 0x02, 0x04
TCP_PORT = 3333
SAMPLE_MARK = 0x8000  # set in every sample, so that no run of them can pass for lines of text


@dataclass(frozen=True, eq=False)
class Frame:
    """The samples of the `sequence`th 20 ms since the board started."""

    sequence: int
    rate_hz: int
    samples: Integers
    boot: int = 0  # drawn afresh at each start
    leads_off: bool = False
    clipped: bool = False
    overflows: int = 0
    top_rate_hz: int = MAX_RATE_HZ
    counts_per_mv: int = 0  # 0 if the board does not know
    symptom: bool = False  # the wearer has just pressed the button
    board: str = ""  # the identity that the board has stated since this start, in hexadecimal

    def encode(self) -> bytes:
        flags = LEADS_OFF * self.leads_off | CLIPPED * self.clipped | SYMPTOM * self.symptom
        fields = self.rate_hz, self.top_rate_hz, self.boot, self.overflows, self.counts_per_mv
        body = HEADER.pack(SYNC, flags, self.sequence, *fields)
        body += bytes(self.samples.astype("<u2") | SAMPLE_MARK)
        return body + CRC.pack(zlib.crc32(body))


def first_sample(sequence: int, rate_hz: int) -> int:
    """The number of a frame's first sample. Sample `n` lies `n / rate_hz` s after the start."""
    return -(-sequence * rate_hz // FRAMES_PER_S)


def usable_bytes_per_s(baud: int) -> int:
    """Nine tenths of a link, at ten bits a byte. The rest lets a board catch up after a stall."""
    return baud * 9 // 100


def top_rate_hz(baud: int) -> int:
    """The highest rate whose frames fit a link."""
    spare = usable_bytes_per_s(baud) - FRAMES_PER_S * (HEADER.size + CRC.size)
    return min(spare // 2, MAX_RATE_HZ)


def rate_command(rate_hz: int) -> bytes:
    # The first line end closes whatever noise the board has collected.
    return b"\nrate %d\n" % rate_hz


class FrameParser:
    """Finds the intact frames in a stream of bytes, however it is cut up or damaged."""

    def __init__(self) -> None:
        self._waiting = b""
        self._boards: dict[int, str] = {}  # by boot number

    def feed(self, data: bytes) -> list[Frame]:
        data = self._waiting + data
        self._note_identities(data)
        frames = []
        done = 0
        while (at := data.find(SYNC, done)) >= 0 and at + HEADER.size <= len(data):
            _, flags, sequence, rate, top, boot, overflows, gain = HEADER.unpack_from(data, at)
            done = at + 1
            if not MIN_RATE_HZ <= rate <= top <= MAX_RATE_HZ:
                continue
            count = first_sample(sequence + 1, rate) - first_sample(sequence, rate)
            end = at + HEADER.size + 2 * count
            if end + CRC.size > len(data):
                break
            if CRC.unpack_from(data, end)[0] == zlib.crc32(data[at:end]):
                samples = np.frombuffer(data, "<i2", count, at + HEADER.size) & (SAMPLE_MARK - 1)
                off, clipped = bool(flags & LEADS_OFF), bool(flags & CLIPPED)
                about = bool(flags & SYMPTOM), self._boards.get(boot, "")
                frames.append(
                    Frame(sequence, rate, samples, boot, off, clipped, overflows, top, gain, *about)
                )
                done = end + CRC.size
        self._waiting = data[at if at >= 0 else max(done, len(data) - IDENTITY.size - CRC.size) :]
        return frames

    def _note_identities(self, data: bytes) -> None:
        at = -1
        while (at := data.find(IDENTITY_SYNC, at + 1)) >= 0:
            end = at + IDENTITY.size
            if data[end : end + CRC.size] == CRC.pack(zlib.crc32(data[at:end])):
                _, boot, identity = IDENTITY.unpack_from(data, at)
                self._boards = dict([*self._boards.items()][-1:]) | {boot: identity.hex()}
