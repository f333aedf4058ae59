"""The plain-text protocol: one number a line, and `!` while an electrode is off.

Text has no checksum, so a line is trusted when it looks like its neighbours.
"""

import re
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
            return [*self._blocks([*map(int, words)])]

        blocks: list[Block | None] = []
        slots: list[int | GapReason] = []
        for line in filter(None, map(bytes.strip, data.splitlines())):
            if self._label is None:
                slots += self._consider(line)
            elif BOOT_BANNER.search(line) or self._unread >= LINES_TO_DOUBT:
                blocks += [*self._blocks(slots), None]
                self._start_afresh()
                slots = self._consider(line)
            else:
                if (decimals := _decimals(self._number(line))) > self._decimals and (
                    not self._unread and b"." in self._previous
                ):
                    blocks += self._blocks(slots)
                    slots, self._decimals = [], decimals
                slots += self._read(line)
        return blocks + self._blocks(slots)

    def _consider(self, line: bytes) -> list[int | GapReason]:
        """Collect lines until enough of them agree on a form; then read them all."""
        if line != b"!" and not READING.fullmatch(line):
            self.last_unread = line
            if NOT_TEXT.search(line) or BOOT_BANNER.search(line):
                # The start of a real signal may be among them, but a stray digit or two is not.
                stray = len(self._candidates) <= 2 or BOOT_BANNER.search(line)
                self._candidates = [] if stray else self._candidates[-LINES_TO_BELIEVE:]
            return []
        self._candidates = [*self._candidates[-LINES_TO_DOUBT:], line]
        latest = [READING.fullmatch(line) for line in self._candidates[-LINES_TO_BELIEVE:]]
        labels = {match[1] or b"" for match in latest if match}
        if len(latest) < LINES_TO_BELIEVE or len(labels) > 1:
            self.last_unread = line
            return []
        self._label = labels.pop() if labels else b""
        lines = [line for line in self._candidates if line == b"!" or self._number(line)]
        numbers = [number for line in lines if (number := self._number(line))]
        if len(numbers) > 1 and lines[0] != b"!" and _unlike(numbers[0], numbers[1]):
            del lines[0]  # the port was opened in the middle of it
        self._decimals = max(map(_decimals, numbers), default=0)
        return [slot for line in lines for slot in self._read(line)]

    def _number(self, line: bytes) -> bytes:
        match = READING.fullmatch(line)
        if match and not self._previous and not self._label and self._count:
            self._label = match[1] or b""  # nothing but `!` has come so far
        return match[2] if match and (match[1] or b"") == self._label else b""

    def _read(self, line: bytes) -> list[int | GapReason]:
        """The sample that a line stands for, or none if it is a message."""
        if line == b"!":
            self._unread = 0
            return ["leads_off"]
        if not (number := self._number(line)):
            self._unread += 1
            self.last_unread = line
            return ["lost"] if _was_a_sample(line) else []
        value = round(Decimal(number.decode()).scaleb(self._decimals))
        previous, self._previous = self._previous, number
        cut = self._unread and previous and _unlike(number, previous)
        run_together = previous and abs(value) >= INT16_LIMIT and len(number) > len(previous) + 2
        self._unread = 0
        return ["lost" if cut or run_together or abs(value) >= INT32_LIMIT else value]

    def _blocks(self, slots: list[int | GapReason]) -> list[Block]:
        blocks = []
        for missing, group in groupby(slots, lambda slot: slot if isinstance(slot, str) else None):
            values = [*group]
            samples = np.zeros(len(values), np.int32) if missing else np.array(values, np.int32)
            blocks.append(Block(self._count, samples, missing, decimals=self._decimals))
            self._count += len(samples)
        return blocks


def _decimals(number: bytes) -> int:
    return min(len(number.partition(b".")[2].rstrip(b"0")), MOST_DECIMALS)


def _unlike(number: bytes, neighbour: bytes) -> bool:
    """Whether a number has lost or gained digits, to judge by one that came beside it."""
    far = abs(float(number) - float(neighbour)) > abs(float(neighbour)) / 4
    return far and len(number) != len(neighbour)


def _was_a_sample(line: bytes) -> bool:
    """Whether an unreadable line is a damaged number, and not a message or sheer garbage."""
    if NOT_TEXT.search(line):
        return line[:1].isdigit() or line[-1:].isdigit()
    digits = sum(map(line.count, b"0123456789"))
    return line in (b"nan", b"inf", b"ovf") or len(line) <= min(2 * digits, 12)
