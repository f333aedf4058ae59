"""Measures a link: one end sends frames as fast as they go, and the other says what has come."""

import os
import statistics
import struct
from dataclasses import dataclass, field

from leadwire.transport.link import Link

TRIAL_DEVICE = "a" * 16  # all zeros, which no key hashes to
QUESTION = struct.Struct(">HI")  # the trial, and the frame's number in it
ANSWER = struct.Struct(">HIII")  # the same, and how many frames and bytes of it have come
FEWEST_IN_FLIGHT = 4
IN_FLIGHT_S = 6.0  # of what the link has been seen to carry: a radio's turn and its answer
LOST_AFTER_S = 10.0
CALL_AGAIN_S = 3.0
FRAME_S, FIRST_FRAME_BYTES = 1.0, 128  # of a link that takes frames of any size
MOST_BYTES = 1_000_000  # of one trial, since a mobile link is paid for by the byte
PINGS = 3  # small frames, one at a time, before the link is filled


@dataclass
class Tally:
    """The far end."""

    trial: int = -1
    frames: int = 0
    size: int = 0

    def answer(self, frame: bytes) -> bytes:
        trial, number = QUESTION.unpack_from(frame.ljust(QUESTION.size))
        if trial != self.trial:
            self.trial, self.frames, self.size = trial, 0, 0
        self.frames, self.size = self.frames + 1, (self.size + len(frame)) % 2**32
        return ANSWER.pack(trial, number, self.frames, self.size)


@dataclass(frozen=True)
class _Answer:
    at_s: float
    number: int
    frames: int
    size: int


@dataclass
class Trial:
    """The near end. It is told the time, and does no waiting itself."""

    link: Link
    device_id: str = TRIAL_DEVICE
    round_trips_s: list[float] = field(default_factory=list)
    _name: int = field(default_factory=lambda: int.from_bytes(os.urandom(2)))
    _sent: list[tuple[float, int]] = field(default_factory=list)  # when, and how many bytes
    _first: _Answer | None = None
    _start: _Answer | None = None  # the last before the link was filled
    _last: _Answer | None = None
    _filled: list[_Answer] = field(default_factory=list)  # those since

    @property
    def filling_since_s(self) -> float | None:
        return self._start.at_s if self._start else None

    @property
    def exhausted(self) -> bool:
        """The link is so fast that all that a trial may send has crossed it."""
        return bool(self._last and self._last.size >= MOST_BYTES)

    @property
    def bit_per_s(self) -> float | None:
        """Once there are enough answers, their slope, which the delay does not lower."""
        start, filled = self._start, self._filled
        if not (start and filled and filled[-1].at_s > start.at_s):
            return None
        times_s, sizes = [each.at_s for each in filled], [each.size for each in filled]
        if times_s[-1] - times_s[0] > IN_FLIGHT_S:
            return 8 * statistics.linear_regression(times_s, sizes).slope
        return 8 * (sizes[-1] - start.size) / (times_s[-1] - start.at_s)

    @property
    def lost_share(self) -> float | None:
        """Of the frames that were sent since the far end first answered."""
        first, last = self._first, self._last
        if not (first and last and last.number > first.number):
            return None
        return 1 - (last.frames - first.frames) / (last.number - first.number)

    @property
    def round_trip_s(self) -> float | None:
        return statistics.median(self.round_trips_s) if self.round_trips_s else None

    def hear(self, frame: bytes, now_s: float) -> None:
        if len(frame) != ANSWER.size:
            return
        trial, *counts = ANSWER.unpack(frame)
        answer = _Answer(now_s, *counts)
        if trial != self._name or answer.number >= len(self._sent):
            return
        self._first, self._last = self._first or answer, answer
        if self._start:
            self._filled.append(answer)
        else:
            self.round_trips_s.append(now_s - self._sent[answer.number][0])
            if len(self.round_trips_s) == PINGS:
                self._start = answer

    def speak(self, now_s: float) -> None:
        link = self.link
        if not self._start:
            if not self._in_flight(now_s - CALL_AGAIN_S) and not link.queued_bytes:
                self._send(QUESTION.size, now_s)
            return
        bytes_per_s = (link.bit_per_s or self.bit_per_s or 0) / 8
        size = max(link.frame_bytes, QUESTION.size)
        if not link.bit_per_s:
            size = min(size, max(round(bytes_per_s * FRAME_S), FIRST_FRAME_BYTES))
        window = max(FEWEST_IN_FLIGHT * size, bytes_per_s * IN_FLIGHT_S)
        window = min(window, MOST_BYTES - self._last.size if self._last else window)
        for _ in range(64):  # a bare cable would keep us here for ever
            if link.queued_bytes > 3 * size or self._in_flight(now_s - LOST_AFTER_S) >= window:
                return
            self._send(size, now_s)

    def _in_flight(self, since_s: float) -> int:
        unanswered = self._sent[self._last.number + 1 if self._last else 0 :]
        return sum(size for at_s, size in unanswered if at_s > since_s)

    def _send(self, size: int, now_s: float) -> None:
        question = QUESTION.pack(self._name, len(self._sent))
        self.link.send(self.device_id, question + os.urandom(size - len(question)))
        self._sent.append((now_s, size))
