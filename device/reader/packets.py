"""The binary packets of other makers' boards. To read another, add a row to FRAMINGS."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leadwire.device.reader.block import Block

PACKETS_TO_BELIEVE = 8
PACKETS_TO_DOUBT = 64  # so many missed in a row, and the board is no longer the same
LONGEST_PACKET = 64
COUNTER_WRAP = 256


@dataclass(frozen=True)
class Framing:
    """A packet of `size` bytes. From byte `at` it holds values of numpy's type `dtype`.

    Of several `channels`, those in which there are heartbeats are read.
    """

    name: str
    head: bytes
    tail: bytes
    size: int
    at: int
    dtype: str
    channels: int = 1
    counter_at: int | None = None  # of a byte that counts the packets
    samples: int = 1  # of each channel

    @cached_property
    def pattern(self) -> re.Pattern[bytes]:
        between = b".{%d}" % (self.size - len(self.head) - len(self.tail))
        return re.compile(re.escape(self.head) + between + re.escape(self.tail), re.S)

    def found_in(self, data: bytes) -> bool:
        in_a_row = b"(?:%s){%d}" % (self.pattern.pattern, PACKETS_TO_BELIEVE)
        return self.head in data and bool(re.search(in_a_row, data, re.S))


def _protocentral(
    name: str, payload: int, dtype: str, channels: int = 1, kind: int = 2, samples: int = 1
) -> Framing:
    head = bytes([0x0A, 0xFA, payload, 0, kind])
    return Framing(
        f"Protocentral {name}", head, b"\x0b", payload + 7, 5, dtype, channels, None, samples
    )


FRAMINGS = (
    _protocentral("MAX86150", 6, "<i2"),
    _protocentral("ADS1292R", 8, "<i4"),
    _protocentral("ADS1292R", 9, "<i2"),
    # The MAX3000x sends its ECG and two other figures where the ADS1293 sends three leads.
    _protocentral("MAX30001, MAX30003 or ADS1293", 12, "<i4", channels=3),
    _protocentral("ADS1293", 16, "<i4", channels=3),
    _protocentral("HealthyPi 4", 20, "<i2"),
    _protocentral("HealthyPi 5", 22, "<i4"),
    _protocentral("HealthyPi 5", 50, "<i4", kind=3, samples=8),
    # Its last byte is the state of the switches.
    Framing("Olimex", b"\xa5\x5a\x02", b"", 17, 4, ">u2", 6, counter_at=3),
    *(
        Framing("Chords", b"\xc7\x7c", b"\x01", 4 + 2 * count, 3, ">u2", count, counter_at=2)
        for count in range(1, 17)
    ),
)
CHORDS_START = b"\nSTART\n"  # its firmware is silent until it is sent this
CHORDS_BAUDS = (230_400, 115_200)


class PacketParser:
    """Turns packets into blocks with a column for each channel. A None says that they ended."""

    def __init__(self) -> None:
        self.framing: Framing | None = None
        self._waiting = b""
        self._count = self._skipped = 0
        self._counter: int | None = None  # what the next packet's should be

    def feed(self, data: bytes) -> list[Block | None]:
        data = self._waiting + data
        if self.framing is None:
            self.framing = next((each for each in FRAMINGS if each.found_in(data)), None)
            self._count, self._skipped, self._counter = 0, 0, None
        if not (framing := self.framing):
            self._waiting = data[-(PACKETS_TO_BELIEVE + 1) * LONGEST_PACKET :]
            return []
        blocks: list[Block | None] = []
        packets: list[bytes] = []
        done = 0
        # With no checksum, a packet is judged by the start of the next, so the last one waits.
        while (match := framing.pattern.search(data, done)) and match.end() + framing.size <= len(
            data
        ):
            following = data[match.end() : match.end() + framing.size]
            if not framing.tail and not following.startswith(framing.head[:1]):
                self._skipped, done = self._skipped + match.start() + 1 - done, match.start() + 1
                continue
            self._skipped += match.start() - done
            if lost := self._lost_before(framing, match[0], following):
                blocks += self._blocks(framing, packets, lost)
                packets = []
            packets.append(match[0])
            self._skipped, done = 0, match.end()
        blocks += self._blocks(framing, packets, 0)
        self._waiting = data[max(done, len(data) - 2 * framing.size) :]
        self._skipped += len(data) - len(self._waiting) - done
        if self._skipped > PACKETS_TO_DOUBT * framing.size:
            self.framing = None
            blocks.append(None)
        return blocks

    def _lost_before(self, framing: Framing, packet: bytes, following: bytes) -> int:
        first = self._counter is None
        lost, expected = round(self._skipped / framing.size), self._counter or 0
        # A counter that was damaged must not make a gap, so the next has to agree with it.
        at = framing.counter_at
        if at is not None and (first or (following[at] - packet[at]) % COUNTER_WRAP == 1):
            lost = (packet[at] - expected) % COUNTER_WRAP
        self._counter = (expected + lost + 1) % COUNTER_WRAP
        return 0 if first else lost

    def _blocks(self, framing: Framing, packets: list[bytes], lost: int) -> list[Block]:
        """These packets, and then a gap for the `lost` ones."""
        size = np.dtype(framing.dtype).itemsize * framing.channels * framing.samples
        data = b"".join(packet[framing.at : framing.at + size] for packet in packets)
        samples = np.frombuffer(data, framing.dtype).astype(np.int32).reshape(-1, framing.channels)
        zeros = np.zeros((lost * framing.samples, framing.channels), np.int32)
        blocks = [Block(self._count, samples), Block(self._count + len(samples), zeros, "lost")]
        self._count += len(samples) + len(zeros)
        return [block for block in blocks if len(block.samples)]
