"""Finds the marks of bursts in a sound, whatever their level and phase."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.modem import burst, carrier
from leadwire.codecs.modem.burst import MARK_SYMBOLS, SYNC, WORD, Header
from leadwire.codecs.modem.carrier import GUARD_SYMBOLS, OVERSAMPLING, Sound
from leadwire.codecs.modem.profiles import Profile
from leadwire.codecs.modem.schemes import Symbols
from leadwire.dsp.arrays import Floats, spans

# Each word of the sync scores about 1 on noise, 24 on the weakest signal that the code can repair,
# and 64 on a clean one. Noise passes this sum about once in 10^10 tries.
THRESHOLD = 32.0
FIRST_STRETCH, LONGEST_STRETCH = 1024, 32_768  # symbols; the next burst is usually close by
SILENCE = 1e-8  # of the loudest energy; below it lies only the rounding of the FFT


@dataclass(frozen=True)
class Mark:
    time: float  # of its first symbol, in symbols from the beginning of the sound
    header: Header

    @property
    def burst_start(self) -> float:
        return self.time - self.header.offset

    def opens(self, other: "Mark") -> bool:
        """Whether `other` closes the same burst, even if a good part of it has gone missing."""
        return (
            not self.header.closing
            and replace(self.header, closing=True) == other.header
            and abs(other.burst_start - self.burst_start) < self.header.symbols / 2
        )


def find_marks(
    sound: Sound, profile: Profile, rate_hz: float, start: float
) -> Iterator[Mark | int]:
    """Every mark from the time `start` on, in order; only its version, if that is not ours."""
    stretch = FIRST_STRETCH
    while start < len(sound) * profile.baud / rate_hz:
        length = stretch + MARK_SYMBOLS + 2 * GUARD_SYMBOLS
        part, origin = carrier.excerpt(sound, profile, rate_hz, start - GUARD_SYMBOLS, length)
        baseband = carrier.to_baseband(part, profile, rate_hz)
        for time in _peaks(_sync_scores(baseband, stretch + 2 * GUARD_SYMBOLS)):
            header = burst.read_header(carrier.sample(baseband, time + np.arange(MARK_SYMBOLS)))
            if header is not None:
                yield Mark(origin + time, header) if isinstance(header, Header) else header
        start += stretch
        stretch = min(2 * stretch, LONGEST_STRETCH)


def _sync_scores(baseband: Symbols, symbols: int) -> Floats:
    """How well the sync word fits at each sample.

    Its words are matched one by one, so that a carrier which is off by 0.5 % of the baud rate
    does not cancel itself, and a click spoils only one of them.
    """
    phases = baseband.reshape(-1, OVERSAMPLING).T
    size = carrier.fast_length(phases.shape[1])
    spectrum = np.fft.fft(phases, size)
    running = np.cumsum(np.abs(np.pad(phases, ((0, 0), (1, 0)))) ** 2, axis=1, dtype=np.float64)
    energy = running[:, WORD:] - running[:, :-WORD]
    energy += SILENCE * energy.max() + np.finfo(np.float32).tiny
    scores = np.zeros((OVERSAMPLING, symbols))
    for number, word in enumerate(SYNC):
        match = np.fft.ifft(spectrum * np.fft.fft(word, size).conj())
        place = slice(number * WORD, number * WORD + symbols)
        scores += np.abs(match[:, place]) ** 2 / energy[:, place]
    return scores.T.ravel()


def _peaks(scores: Floats) -> Iterator[float]:
    """The times of the peaks that pass the threshold, between samples, and without their echoes."""
    reach = WORD * OVERSAMPLING
    for first, stop in spans(scores > THRESHOLD):
        top = int(first + scores[first:stop].argmax())
        highest = scores[top] >= scores[max(top - reach, 0) : top + reach].max()
        if highest and 0 < top < len(scores) - 1:
            before, peak, after = scores[top - 1 : top + 2]
            yield float(top + (after - before) / (2 * (2 * peak - before - after))) / OVERSAMPLING
