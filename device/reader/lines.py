"""The plain-text protocol: a line for each sample, and `!` while an electrode is off.

Text has no checksum, so a line is trusted when it looks like its neighbours.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby

import numpy as np

from leadwire.codecs.files.text.cells import says_leads_off
from leadwire.codecs.recording import GapReason
from leadwire.device.reader.block import Block
from leadwire.device.reader.columns import Columns, Form
from leadwire.dsp.leads import is_ecg, is_other

LINES_TO_BELIEVE = 8  # garbage at a wrong baud rate yields a number now and then, never so many
LINES_TO_DOUBT = 64  # so many unreadable lines in a row, and the board is no longer the same
LONGEST_LINE = 256
MOST_DECIMALS = 6
INT16_LIMIT, INT32_LIMIT = 2**15, 2**31

MARKS: dict[bytes, GapReason] = {b"!": "leads_off", b"nan": "lost", b"inf": "lost", b"ovf": "lost"}
DAMAGED = b"0?"  # stands for a row that cannot be trusted, however sound its numbers look

# A label is what the Arduino plotter and Teleplot put before a value: `ecg:1846`, `>ecg:1846`.
READING = re.compile(rb"(>?[A-Za-z][\w ]{0,23}[:=][ \t]*)?([-+]?\d{1,10}(?:\.\d{1,20})?)[,;]?")
NOT_PLAIN = re.compile(rb"[^-\d\r\n]|\d{5}|[-\d]-|-[\r\n]")  # in lines of short whole numbers
# Marks that were printed with no line end: many, or any before a number.
BARE_MARKS = re.compile(rb"(?<![^\r\n])(?:!{8,}|!+(?=-?\d))")
SYMPTOM_LINE = b"symptom"
NOT_TEXT = re.compile(rb"[^\t\r\n\x1b -~]")
BOOT_BANNER = re.compile(rb"rst:0x|rst cause:|ESP-ROM:|ets [A-Z][a-z]{2} +\d")


class LineParser:
    """Turns text into blocks. A None among them says that the board started afresh."""

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self._asked = columns
        self.last_unread = self.last_other = b""
        self.symptoms = 0  # presses of the button; the caller sets it back
        self.other_readings = 0  # lines that are labelled as something else, such as a heart rate
        self._partial = b""
        self._slots: list[int | GapReason] = []  # samples that are not yet in a block
        self._blocks: list[Block | None] = []
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.columns = Columns(self._asked)
        self._form: Form | None = None  # if a line has more in it than a label and a number
        self._candidates: list[bytes] = []
        self._label: bytes | None = None  # None until the stream is believed
        self._previous = b""  # the last number taken
        self._longest = 0  # of the numbers taken
        self._overlong = False  # whether the last number seemed to be two
        self._unread = 0  # lines in a row that were not taken
        self._broken = False  # whether the last line may have taken the start of this one
        self._count = 0
        self._decimals = 0

    def feed(self, data: bytes) -> list[Block | None]:
        data = self._partial + data
        if b"!" in data:
            data = BARE_MARKS.sub(lambda marks: b"!\n" * len(marks[0]), data)
        whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        data, self._partial = data[:whole], data[whole:][-LONGEST_LINE:]
        steady = self._label == b"" and self._previous and not (self._unread or self._decimals)
        if steady and not self._form and not NOT_PLAIN.search(data) and (words := data.split()):
            self._previous = words[-1]
            self._longest = max(self._longest, len(words[-1]))
            self._add_block([*map(int, words)], None)
        else:
            for line in filter(None, map(bytes.strip, data.splitlines())):
                if line.lower() == SYMPTOM_LINE:
                    self.symptoms += 1
                else:
                    self._take(b"!" if _says_leads_off(line) else line)
            self._close_blocks()
        blocks, self._blocks = self._blocks, []
        return blocks

    def _take(self, line: bytes) -> None:
        if self._label is not None:
            if BOOT_BANNER.search(line) or self._unread >= LINES_TO_DOUBT:
                self._close_blocks()
                self._blocks.append(None)
                self._start_afresh()
            elif not (self._previous or self._form) and READING.fullmatch(line):
                self._label = None  # only `!` has come, which says nothing of the numbers' form
        if not (self._previous or self._form) and self._hold(line):
            return
        if self._label is None:
            self._consider(line)
        else:
            self._read(line)

    def _hold(self, line: bytes) -> bool:
        """Collect rows of several numbers until it is plain which is the ECG; then read them."""
        if BOOT_BANNER.search(line):
            self.columns = Columns(self._asked)
        elif form := self.columns.add(line):
            lines, self.columns = self.columns.lines(), Columns(self._asked)
            self._form, self._label, self._unread = form, b"", 0
            numbers = [*filter(READING.fullmatch, map(form.reading, lines))]
            self._widen(max(map(_decimals, numbers), default=0))
            if form.signal == 0 and len(numbers) > 1 and _unlike(*numbers[:2]):
                lines = lines[form.reading(lines[0]) == numbers[0] :]  # it may have been cut
            for held in lines:
                self._read(held)
            return True
        elif self.columns.holding and not READING.fullmatch(line):
            self.last_unread = line
            return True
        return False

    def _consider(self, line: bytes) -> None:
        """Collect lines until enough of them agree on a form; then read them all."""
        if line != b"!" and not READING.fullmatch(line):
            self.last_unread = line
            # A stray number or two amid garbage is more garbage.
            if BOOT_BANNER.search(line) or (NOT_TEXT.search(line) and len(self._candidates) <= 2):
                self._candidates = []
            return
        if _is_other(_split(line)[0]) and not self._asked:
            self.last_other, self.other_readings = line, self.other_readings + 1
            return
        self._candidates = [*self._candidates[-LINES_TO_DOUBT:], line]
        labels = [_split(line)[0] for line in self._candidates]
        if labels.count(b"") >= LINES_TO_BELIEVE:
            self._label = b""
        elif labels[-LINES_TO_BELIEVE:] == labels[-1:] * LINES_TO_BELIEVE:
            self._label = labels[-1]
        elif labels.count(labels[-1]) >= LINES_TO_BELIEVE and is_ecg(labels[-1].decode()):
            self._label = labels[-1]  # its lines take turns with others, such as a heart rate's
        else:
            self.last_unread = line
            return
        lines = [line for line in self._candidates if line == b"!" or self._number(line)]
        numbers = [number for line in lines if (number := self._number(line))]
        if len(numbers) > 1 and lines[0] != b"!" and _unlike(numbers[0], numbers[1]):
            del lines[0]  # the port was opened in the middle of it
        self._widen(max(map(_decimals, numbers), default=0))
        self._longest = sorted(map(len, numbers))[-2] if len(numbers) > 1 else 0
        self._candidates = []
        for line in lines:
            self._read(line)

    def _read(self, line: bytes) -> None:
        if self._form and line not in MARKS:
            line = self._form.reading(line) or (DAMAGED if self._form.was_a_row(line) else b"?")
        if line in MARKS:
            self._slots.append(MARKS[line])
            self._unread, self._broken = 0, False
        elif number := self._number(line):
            self._slots.append(self._value(number))
            self._previous, self._unread, self._broken = number, 0, False
        else:
            self._slots += ["lost"] if _was_a_sample(line) else []
            self._unread += 1
            self._broken = not (self._form or READING.fullmatch(line))
            self.last_unread = line

    def _value(self, number: bytes) -> int | GapReason:
        previous = self._previous or number
        cut = self._broken and _unlike(number, previous)
        longest = max(self._longest, len(previous))
        overlong = abs(float(number)) >= INT16_LIMIT and len(number) > longest + 2
        run_together, self._overlong = overlong and not self._overlong, overlong
        stray_point = _decimals(number) and not self._decimals and _far(number, previous)
        if cut or run_together or stray_point:
            return "lost"
        self._longest = max(longest, len(number))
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


def _says_leads_off(line: bytes) -> bool:
    return not line[-1:].isdigit() and says_leads_off(line[:LONGEST_LINE].decode("latin-1"))


def _is_other(label: bytes) -> bool:
    return bool(label) and is_other(label.decode().strip(">:= \t"))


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
