"""The plain-text protocol: one number a line, and `!` while an electrode is off.

Text has no checksum, so a line is trusted when it looks like its neighbours.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby

import numpy as np

from leadwire.codecs.recording import GapReason
from leadwire.device.reader.block import Block

LINES_TO_BELIEVE = 8  # garbage at a wrong baud rate yields a number now and then, never so many
LINES_TO_DOUBT = 64  # so many unreadable lines in a row, and the board is no longer the same
LONGEST_LINE = 256
MOST_DECIMALS = 6
INT16_LIMIT, INT32_LIMIT = 2**15, 2**31

MARKS: dict[bytes, GapReason] = {b"!": "leads_off", b"nan": "lost", b"inf": "lost", b"ovf": "lost"}

# A label is what the Arduino plotter and Teleplot put before a value: `ecg:1846`, `>ecg:1846`.
READING = re.compile(rb"(>?[A-Za-z][\w ]{0,23}[:=][ \t]*)?([-+]?\d{1,10}(?:\.\d{1,20})?)[,;]?")
PLAIN_LINES = re.compile(rb"(?:[\r\n]*-?\d{1,4}[\r\n])*[\r\n]*")
NOT_TEXT = re.compile(rb"[^\t\r\n\x1b -~]")
BOOT_BANNER = re.compile(rb"rst:0x|rst cause:|ESP-ROM:|ets [A-Z][a-z]{2} +\d")


class LineParser:
    """Turns text into blocks. A None among them says that the board started afresh."""

    def __init__(self) -> None:
        self.last_unread = b""
        self._partial = b""
        self._slots: list[int | GapReason] = []  # samples that are not yet in a block
        self._blocks: list[Block | None] = []
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._candidates: list[bytes] = []
        self._label: bytes | None = None  # None until the stream is believed
        self._previous = b""  # the last number taken
        self._unread = 0  # lines in a row that were not taken
        self._count = 0
        self._decimals = 0

    def feed(self, data: bytes) -> list[Block | None]:
        data = self._partial + data
        whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        data, self._partial = data[:whole], data[whole:][-LONGEST_LINE:]
        steady = self._label == b"" and self._previous and not (self._unread or self._decimals)
        if steady and PLAIN_LINES.fullmatch(data) and (words := data.split()):
            self._previous = words[-1]
            self._add_block([*map(int, words)], None)
        else:
            for line in filter(None, map(bytes.strip, data.splitlines())):
                self._take(line)
            self._close_blocks()
        blocks, self._blocks = self._blocks, []
        return blocks

    def _take(self, line: bytes) -> None:
        if self._label is not None:
            if BOOT_BANNER.search(line) or self._unread >= LINES_TO_DOUBT:
                self._close_blocks()
                self._blocks.append(None)
                self._start_afresh()
            elif not self._previous and READING.fullmatch(line):
                self._label = None  # only `!` has come, which says nothing of the numbers' form
        if self._label is None:
            self._consider(line)
        else:
            self._read(line)

    def _consider(self, line: bytes) -> None:
        """Collect lines until enough of them agree on a form; then read them all."""
        if line != b"!" and not READING.fullmatch(line):
            self.last_unread = line
            # A stray number or two amid garbage is more garbage.
            if BOOT_BANNER.search(line) or (NOT_TEXT.search(line) and len(self._candidates) <= 2):
                self._candidates = []
            return
        self._candidates = [*self._candidates[-LINES_TO_DOUBT:], line]
        labels = [_split(line)[0] for line in self._candidates]
        if labels.count(b"") >= LINES_TO_BELIEVE:
            self._label = b""
        elif labels[-LINES_TO_BELIEVE:] == labels[-1:] * LINES_TO_BELIEVE:
            self._label = labels[-1]
        else:
            self.last_unread = line
            return
        lines = [line for line in self._candidates if line == b"!" or self._number(line)]
        numbers = [number for line in lines if (number := self._number(line))]
        if len(numbers) > 1 and lines[0] != b"!" and _unlike(numbers[0], numbers[1]):
            del lines[0]  # the port was opened in the middle of it
        self._widen(max(map(_decimals, numbers), default=0))
        self._candidates = []
        for line in lines:
            self._read(line)

    def _read(self, line: bytes) -> None:
        if line in MARKS:
            self._slots.append(MARKS[line])
            self._unread = 0
        elif number := self._number(line):
            self._slots.append(self._value(number))
            self._previous, self._unread = number, 0
        else:
            self._slots += ["lost"] if _was_a_sample(line) else []
            self._unread += 1
            self.last_unread = line

    def _value(self, number: bytes) -> int | GapReason:
        previous = self._previous or number
        cut = self._unread and _unlike(number, previous)
        run_together = abs(float(number)) >= INT16_LIMIT and len(number) > len(previous) + 2
        stray_point = _decimals(number) and not self._decimals and _far(number, previous)
        if cut or run_together or stray_point:
            return "lost"
        self._widen(_decimals(number))
        value = round(Decimal(number.decode()).scaleb(self._decimals))
        return value if abs(value) < INT32_LIMIT else "lost"

    def _number(self, line: bytes) -> bytes:
        label, number = _split(line)
        return number if label == self._label else b""

    def _widen(self, decimals: int) -> None:
        if decimals > self._decimals:
            self._close_blocks()
            self._decimals = decimals

    def _close_blocks(self) -> None:
        for missing, group in groupby(self._slots, _reason):
            values = [*group]
            self._add_block([0] * len(values) if missing else values, missing)
        self._slots.clear()

    def _add_block(self, values: Sequence[int | str], missing: GapReason | None) -> None:
        samples = np.array(values, np.int32)
        self._blocks.append(Block(self._count, samples, missing, decimals=self._decimals))
        self._count += len(samples)


def _reason(slot: int | GapReason) -> GapReason | None:
    return None if isinstance(slot, int) else slot


def _split(line: bytes) -> tuple[bytes, bytes]:
    """A line's label and number, each empty if there is none."""
    match = READING.fullmatch(line)
    return (match[1] or b"", match[2]) if match else (b"", b"")


def _decimals(number: bytes) -> int:
    return min(len(number.partition(b".")[2].rstrip(b"0")), MOST_DECIMALS)


def _unlike(number: bytes, neighbour: bytes) -> bool:
    """Whether a number has lost or gained digits, to judge by one that came beside it."""
    return _far(number, neighbour) and len(number) != len(neighbour)


def _far(number: bytes, neighbour: bytes) -> bool:
    return abs(float(number) - float(neighbour)) > abs(float(neighbour)) / 4


def _was_a_sample(line: bytes) -> bool:
    """Whether an unreadable line is a damaged number, and not a message or sheer garbage."""
    if NOT_TEXT.search(line):
        return line[:1].isdigit() or line[-1:].isdigit()
    digits = sum(map(line.count, b"0123456789"))
    return len(line) <= min(2 * digits, 12) and not READING.fullmatch(line)
