"""Simulated breath sounds, after the published model.

A cycle is three waves in a row, each A·sin(πt/T)·e^(−Kt) scaled to peak at A, with A and T drawn
afresh for every cycle. That envelope multiplies white Gaussian noise, and a wheeze adds a tone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

Waves = tuple[float, float, float]  # breathing in, breathing out, and the lull before the next
BREATHING_OUT = 1
MOST_VARIATION = 0.3
DRAW_LIMIT = 3.0  # standard deviations; with MOST_VARIATION it keeps every A and T above zero


@dataclass(frozen=True)
class Breathing:
    """The parameters of the model. The defaults are quiet, normal breathing."""

    rate_per_min: float = 15.0
    amplitudes: Waves = (1.0, 0.5, 0.1)  # the mean A
    shares: Waves = (0.38, 0.42, 0.2)  # the mean T, in proportion
    decays_per_s: Waves = (0.3, 1.2, 1.0)  # K
    variation: float = 0.05  # the standard deviation of each A and T over its mean
    wheeze_db: float | None = None  # tone over breath noise while breathing out; None for no tone
    pitch_hz: float = 400.0
    background: float = 0.02  # the room's steady noise, in the unit of A

    def __post_init__(self) -> None:
        positive = (self.rate_per_min, self.pitch_hz, *self.shares, max(self.amplitudes))
        others = (self.background, *self.amplitudes, *self.decays_per_s)
        if not all(map(math.isfinite, (*positive, *others, self.wheeze_db or 0))):
            raise SignalError("every parameter of the breathing must be a finite number")
        if min(positive) <= 0 or min(others) < 0:
            raise SignalError(
                "the rate, the pitch, every share and one amplitude must be above 0, "
                "and no amplitude, decay or background below 0"
            )
        if not 0 <= self.variation <= MOST_VARIATION:
            raise SignalError(f"the variation must lie between 0 and {MOST_VARIATION}")


# Obstructed airways: fast and uneven, with a long, loud breath out and hardly a lull.
_ABNORMAL = Breathing(26.0, (0.7, 1.0, 0.15), (0.3, 0.58, 0.12), (1.0, 1.5, 1.0), 0.1)
PRESETS = {
    "normal": Breathing(),
    "abnormal": _ABNORMAL,
    "wheezing": replace(_ABNORMAL, rate_per_min=20.0, wheeze_db=5.0),
}


@dataclass(frozen=True, eq=False)
class Breaths:
    """A simulated sound and the truth about it."""

    sound: Floats
    rate_hz: float
    rate_per_min: float  # of the cycles as they were drawn
    out_s: Floats  # the start and end of each breath out, where a wheeze sounds


def simulate(
    breathing: Breathing, seconds: float, rate_hz: float, rng: np.random.Generator
) -> Breaths:
    if breathing.wheeze_db is not None and breathing.pitch_hz >= rate_hz / 2:
        raise SignalError(f"a pitch of {breathing.pitch_hz:g} Hz needs over twice that sample rate")
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    envelope, wheezing = np.zeros((2, len(times_s)))
    means_s = np.array(breathing.shares) / sum(breathing.shares) * 60 / breathing.rate_per_min
    start_s, cycles, out_s = 0.0, 0, []
    while start_s < seconds:
        draws = 1 + breathing.variation * rng.standard_normal((2, 3)).clip(-DRAW_LIMIT, DRAW_LIMIT)
        for wave, (peak, length_s) in enumerate((draws * [breathing.amplitudes, means_s]).T):
            during = slice(*np.searchsorted(times_s, (start_s, start_s + length_s)))
            shape = _wave(times_s[during] - start_s, length_s, breathing.decays_per_s[wave])
            envelope[during] = peak * shape
            if wave == BREATHING_OUT and start_s < seconds:
                wheezing[during] = envelope[during]
                out_s.append((start_s, min(start_s + length_s, seconds)))
            start_s += length_s
        cycles += 1
    sound = np.hypot(envelope, breathing.background) * rng.standard_normal(len(times_s))
    if breathing.wheeze_db is not None:
        tone = np.sin(2 * np.pi * (breathing.pitch_hz * times_s + rng.uniform()))
        sound += math.sqrt(2) * 10 ** (breathing.wheeze_db / 20) * wheezing * tone
    return Breaths(sound, rate_hz, float(60 * cycles / start_s), np.reshape(out_s, (-1, 2)))


def _wave(times_s: Floats, length_s: float, decay_per_s: float) -> Floats:
    """sin(πt/T)·e^(−Kt), scaled to peak at 1."""
    turn = math.pi / length_s
    peak_s = math.atan2(turn, decay_per_s) / turn
    shape: Floats = np.sin(turn * times_s) * np.exp(decay_per_s * (peak_s - times_s))
    return shape / math.sin(turn * peak_s)
