"""Listens to a sound without end, and reads each burst as soon as it is over."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.carrier import GUARD_SYMBOLS, OVERSAMPLING
from leadwire.codecs.modem.profiles import Profile
from leadwire.codecs.modem.schemes import Symbols
from leadwire.codecs.modem.stream import bursts, reading
from leadwire.codecs.modem.stream.bursts import MARK_SYMBOLS, SYNC, SYNC_SYMBOLS, Header
from leadwire.codecs.modem.stream.equaliser import AFTER, Equaliser, Line
from leadwire.dsp.arrays import Floats

REACH = 32  # symbols either side in which a sync word must be the best
LOOK_AHEAD = MARK_SYMBOLS + GUARD_SYMBOLS
FEWEST_SEARCHED = 96  # symbols at a time: less than the shortest burst has after its mark
MOST_SEARCHED = 4096
TAIL = GUARD_SYMBOLS - 6  # a pipe may fall silent after a burst, so no more can be waited for
PARTS = 4  # of the sync word, which are matched one by one and added up for each of the `TURNS`
TURNS = np.arange(-3, 4) / (2 * SYNC_SYMBOLS)  # cycles a symbol: up to 33 Hz by telephone
THRESHOLD = 13.0  # noise scores 1 on average, and a clean sync word 128
LEAST_FIT, SURE_FIT = 0.45, 0.6  # of a header; noise fits 0.34 on average
TONE = 12.0  # times the median power of the band, above which a frequency is turned down


@dataclass(frozen=True)
class Begun:
    """A burst is on the air. `ends_in_s` counts from the last sample given."""

    header: Header
    ends_in_s: float


@dataclass(frozen=True)
class Ended:
    """A burst for us is over. Its payload is None if it could not be repaired."""

    header: Header
    payload: bytes | None
    snr_db: float
    drift_ppm: float


@dataclass(frozen=True)
class _Mark:
    time: float  # in symbols since listening began
    turn: float
    header: Header
    sure: bool

    @property
    def end(self) -> float:
        return self.time + self.header.symbols


class Listener:
    """Reads the bursts that go `upward`, or those that go down. It keeps one burst of sound.

    Of a burst in the other direction, it only tells that it has begun.
    """

    def __init__(self, profile: Profile, rate_hz: float, *, upward: bool) -> None:
        self.upward = upward
        self._profile, self._rate_hz, self._pace = profile, rate_hz, rate_hz / profile.baud
        self._sound: Floats = np.zeros(0, np.float32)
        self._dropped = 0  # samples before `_sound`
        self._searched = 0  # symbols
        self._marks: list[_Mark] = []
        self._lines: dict[int, Line] = {}

    def hear(self, samples: Floats) -> Iterator[Begun | Ended]:
        self._sound = np.concatenate([self._sound, samples], dtype=np.float32)
        now = (self._dropped + len(self._sound)) / self._pace
        while (
            count := min(int(now) - LOOK_AHEAD - self._searched, MOST_SEARCHED)
        ) >= FEWEST_SEARCHED:
            for mark in self._search(count):
                if mark.sure:
                    yield Begun(mark.header, (mark.end - now) / self._profile.baud)
                if mark.header.upward == self.upward:
                    self._marks.append(mark)
            self._searched += count
        for mark in [mark for mark in self._marks if mark.end + TAIL <= now]:
            self._marks.remove(mark)
            ended = self._read(mark)
            if ended.payload is not None or mark.sure:
                yield ended
        needed = min([self._searched, *(mark.time for mark in self._marks)]) - 2 * AFTER
        if (surplus := int(needed * self._pace) - self._dropped) > 0:
            self._sound, self._dropped = self._sound[surplus:], self._dropped + surplus

    def _search(self, count: int) -> Iterator[_Mark]:
        lead = REACH + GUARD_SYMBOLS
        baseband, origin = self._baseband(self._searched - lead, lead + count + LOOK_AHEAD)
        first = round((self._searched - origin) * 2)
        for upward, sync in SYNC.items():
            scores = _sync_scores(baseband, sync)
            best = scores.max(axis=0)
            # One place more, since rounding may put a peak on the border into neither search.
            for place in first + np.flatnonzero(best[first : first + 2 * count + 1] > THRESHOLD):
                time = origin + place / 2
                highest = best[place] >= best[place - 2 * REACH : place + 2 * REACH].max()
                known = (each.time for each in self._marks if each.header.upward == upward)
                if highest and not any(abs(other - time) < REACH for other in known):
                    turn = float(TURNS[scores[:, place].argmax()])
                    if mark := _read_mark(baseband, place / 2, turn, upward):
                        yield replace(mark, time=time)

    def _read(self, mark: _Mark) -> Ended:
        header = mark.header
        baseband, origin = self._baseband(mark.time - AFTER, header.symbols + AFTER + 2 * REACH)
        sender = header.station if self.upward else 0  # each edge has a line of its own
        line = self._lines.get(sender, Line())
        if not line.symbols or abs(line.turn - mark.turn) > 2 * (TURNS[1] - TURNS[0]):
            line = Line(turn=mark.turn)
        result = reading.read(baseband, mark.time - origin, header, line)
        if result.payload is not None or mark.sure:
            self._lines[sender] = result.line
        if result.payload is not None:  # what looked like a mark inside it was data, or an echo
            self._marks = [other for other in self._marks if other.time > mark.end - REACH]
        return Ended(header, result.payload, result.snr_db, result.line.drift * 1e6)

    def _baseband(self, start: float, symbols: float) -> tuple[Symbols, float]:
        """The baseband from the time `start` on, and the exact time of its first sample."""
        offset = self._dropped / self._pace
        part, origin = carrier.excerpt(
            self._sound, self._profile, self._rate_hz, start - offset, symbols
        )
        baseband = carrier.to_baseband(part - part.mean(), self._profile, self._rate_hz)
        return _without_tones(baseband), origin + offset


def _without_tones(baseband: Symbols) -> Symbols:
    spectrum = np.fft.fft(baseband, carrier.fast_length(len(baseband)))
    power = np.abs(spectrum) ** 2
    edge = len(spectrum) // (2 * OVERSAMPLING)
    limit = TONE * np.median(power[np.arange(-edge, edge)]) + 1e-30
    loud = power > 2 * limit
    if not loud.any():
        return baseband
    spectrum[loud] *= limit / power[loud]
    return np.fft.ifft(spectrum)[: len(baseband)]


def _sync_scores(baseband: Symbols, sync: Symbols) -> Floats:
    """How well the sync word fits: a row for each of the `TURNS`, a column every half symbol."""
    halves = baseband[:: OVERSAMPLING // 2]
    size, count = carrier.fast_length(len(halves)), len(halves) - 2 * SYNC_SYMBOLS
    parts = np.zeros((PARTS, size), np.complex64)
    places = np.arange(SYNC_SYMBOLS)
    parts[places * PARTS // SYNC_SYMBOLS, 2 * places] = sync
    matches = np.fft.ifft(np.fft.fft(halves, size) * np.fft.fft(parts).conj())[:, :count]
    unwind = np.exp(-2j * np.pi * np.outer(TURNS, places[:: SYNC_SYMBOLS // PARTS]))
    running = np.cumsum(np.abs(halves) ** 2, dtype=np.float64) / 2
    energy = running[2 * SYNC_SYMBOLS :] - running[:count] + 1e-3 * running[-1] + 1e-30
    return np.asarray(np.abs(unwind.astype(np.complex64) @ matches) ** 2 / energy)


def _read_mark(baseband: Symbols, time: float, turn: float, upward: bool) -> _Mark | None:
    equaliser = Equaliser(baseband, time, MARK_SYMBOLS, Line(turn=turn))
    equaliser.fit_mark(SYNC[upward])
    received = equaliser.equalise()[0][SYNC_SYMBOLS:]
    # The carrier may be off by half a step of the `TURNS`, and by now that has added up.
    since = np.arange(SYNC_SYMBOLS, MARK_SYMBOLS) - SYNC_SYMBOLS / 2
    best, best_fit = None, LEAST_FIT
    for error in np.array([-1, 0, 1]) * (TURNS[1] - TURNS[0]) / 3:
        header, fit = bursts.read_header(upward, received * np.exp(-2j * math.pi * error * since))
        if header and fit > best_fit:
            best, best_fit = _Mark(time, turn + error, header, fit > SURE_FIT), fit
    return best
