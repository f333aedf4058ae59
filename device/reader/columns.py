"""Which of several numbers on a line is the ECG: `48211,1852`, `ecg:1852 bpm:72`, JSON.

The rules are those for a table in a file, applied to the first lines.
"""

import logging
import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from leadwire.codecs.files.names import shortest, volt_unit
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.exports import Export
from leadwire.codecs.files.table.headings import parse_heading
from leadwire.codecs.files.table.roles import FLAG_LEVELS, Roles, assign
from leadwire.codecs.files.text import Layout, cells
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import best_lead, is_ecg, look_of

log = logging.getLogger(__name__)

ROWS_TO_BELIEVE = 8  # boot text has lines of several numbers too, but never so many alike
ROWS_TO_JUDGE = 64
ROWS_OF_FLAT = 512  # until then a flat column may be a heart rate beside a rising wave
RATES_TRIED_HZ = (125, 250, 500, 1000)  # the rate is measured only once there are samples
MOST_HELD = 4096
LONGEST_ROW = 256  # bounds the time that a line can take

TIMED_LEADS_OFF = re.compile(rb"[\d.]+[,;\s]+!")


@dataclass(frozen=True)
class Form:
    """The labels of a row's numbers (blank where it has none), and what the numbers are."""

    labels: tuple[str, ...]
    signal: int
    flags: tuple[int, ...]  # not 0 while an electrode is off

    def reading(self, line: bytes) -> bytes:
        """What a sketch with one number a line would have printed; nothing if it is no row."""
        row = _row(line)
        if tuple(row) != self.labels:
            return b"!" if TIMED_LEADS_OFF.fullmatch(line) else b""
        values = [*row.values()]
        off = any(values[at] for at in self.flags)
        return b"!" if off else shortest(values[self.signal]).encode()

    def was_a_row(self, line: bytes) -> bool:
        """Whether a line that is no row is a damaged one, and not a message."""
        text = line.decode("ascii", "replace")
        for label in self.labels:
            text = text.replace(label.partition("(")[0].strip(), "")
        return any(map(str.isdigit, text)) and not cells.has_words(text)


class Columns:
    """Holds a board's first lines until they show their form. `asked` is what --column gave."""

    def __init__(self, asked: Sequence[str] = ()) -> None:
        self.doubt = ""  # why the rows are not being read
        self.steady = False  # whether the latest line was one of many rows alike
        self._request = Request(Path("The board"), columns=tuple(asked))
        self._held: deque[tuple[bytes, dict[str, float]]] = deque(maxlen=MOST_HELD)
        self._counts: Counter[tuple[str, ...]] = Counter()
        self._labels: tuple[str, ...] = ()  # of the commonest row, once it is believed

    @property
    def holding(self) -> bool:
        """Whether the latest line is a row, or lies among rows, and so may be read later."""
        return bool(self._labels or (self._held and self._held[-1][1]))

    def add(self, line: bytes) -> Form | None:
        row = _row(line)
        if len(self._counts) > MOST_HELD:  # endless messages, no two alike
            self._counts.clear()
        self._held.append((line, row))
        labels = tuple(row)
        self._counts[labels] += bool(row)
        if self._counts[labels] >= max(ROWS_TO_BELIEVE, self._counts[self._labels]):
            self._labels = labels
        self.steady = bool(row) and labels == self._labels
        rows = self._counts[labels]
        return self._judge() if self.steady and rows % ROWS_TO_JUDGE == 0 else None

    def lines(self) -> list[bytes]:
        """What was held, from the first row on."""
        first = next(at for at, (_, row) in enumerate(self._held) if tuple(row) == self._labels)
        return [line for line, _ in self._held][first:]

    def _judge(self) -> Form | None:
        head = np.array([[*row.values()] for _, row in self._held if tuple(row) == self._labels])
        headings = [parse_heading(label.strip()) for label in self._labels]
        try:
            roles = assign(headings, head, Layout(len(headings)), Export(), self._request)
        except FormatError as error:
            self.doubt = str(error).removesuffix(", once for each lead")
            return None
        if len(roles.signals) > 1:
            return self._one_of(roles, head)
        lively = len(np.unique(head[:, roles.signals[0]])) > FLAG_LEVELS
        named = self._request.columns or is_ecg(self._labels[roles.signals[0]])
        if not (lively or named or len(head) >= ROWS_OF_FLAT):
            return None
        return Form(self._labels, roles.signals[0], tuple(roles.flags))

    def _one_of(self, roles: Roles, head: Floats) -> Form | None:
        """Lead II of several leads. Of unnamed numbers, the first in which there are heartbeats."""
        names = [self._labels[at].strip() for at in roles.signals]
        beating = [
            row
            for row, at in enumerate(roles.signals)
            if not roles.in_doubt
            or any(look_of([head[:, at]], rate_hz) == "ecg" for rate_hz in RATES_TRIED_HZ)
        ]
        choices = [f"{at} {name}".strip() for at, name in zip(roles.signals, names, strict=True)]
        if not beating:
            self.doubt = (
                f"{len(names)} columns could be the signal ({listed(choices)}); pick with --column,"
                " by name or number"
            )
            return None
        row = best_lead(names, beating)
        log.warning(
            "Of the columns %s, %s is read; --column picks another.", listed(choices), choices[row]
        )
        return Form(self._labels, roles.signals[row], tuple(roles.flags))


def _row(line: bytes) -> dict[str, float]:
    """A line's numbers by their labels. A lone number must be called an ECG or a voltage."""
    text = cells.tidy(line.decode("ascii", "replace"))
    if "\ufffd" in text or len(text) > LONGEST_ROW:
        return {}
    row, rest = cells.labelled(text)
    lone = len(row) == 1 and not any(
        is_ecg(label) or volt_unit(parse_heading(label).unit) for label in row
    )
    return {} if lone or cells.has_words(rest) else row
