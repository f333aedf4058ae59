"""Clean test signals. The periodic ones swing between -1 and 1."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.random import Generator

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

__all__ = ["ecg", "four_harmonics", "harmonics", "sawtooth", "sine", "square", "triangle"]

# The P, Q, R, S and T of a lead II, each a bell: centre (s after R), width (s) and height (mV).
NORMAL_BEAT = (
    (-0.160, 0.022, 0.14),
    (-0.028, 0.008, -0.10),
    (0.000, 0.010, 1.10),
    (0.028, 0.009, -0.22),
    (0.260, 0.048, 0.30),
)
RR_SPREAD = 0.03  # of a resting heart, as a share of the interval
BREATHING_HZ, BREATHING_DEPTH = 0.25, 0.05  # breathing turns the heart, which scales the waves


def sine(seconds: float, rate_hz: float, frequency_hz: float) -> Floats:
    """A sine that starts at 0."""
    return np.asarray(np.sin(2 * np.pi * _cycles(seconds, rate_hz, frequency_hz)))


def triangle(seconds: float, rate_hz: float, frequency_hz: float) -> Floats:
    """A triangle wave in phase with `sine`."""
    return np.asarray(4 * np.abs((_cycles(seconds, rate_hz, frequency_hz) - 0.25) % 1 - 0.5) - 1)


def square(seconds: float, rate_hz: float, frequency_hz: float) -> Floats:
    """A square wave in phase with `sine`."""
    return np.where(_cycles(seconds, rate_hz, frequency_hz) % 1 < 0.5, 1.0, -1.0)


def sawtooth(seconds: float, rate_hz: float, frequency_hz: float) -> Floats:
    """A ramp that rises from -1 in each period."""
    return 2 * (_cycles(seconds, rate_hz, frequency_hz) % 1) - 1


def harmonics(
    seconds: float, rate_hz: float, frequency_hz: float, terms: Iterable[tuple[int, float, float]]
) -> Floats:
    """The sum of `a sin(k ωt) + b cos(k ωt)` for each `(k, a, b)` of `terms`."""
    phase = 2 * np.pi * _cycles(seconds, rate_hz, frequency_hz)
    total = np.zeros(len(phase))
    for order, of_sine, of_cosine in terms:
        total += of_sine * np.sin(order * phase) + of_cosine * np.cos(order * phase)
    return total


def four_harmonics(seconds: float, rate_hz: float, frequency_hz: float = 25.0) -> Floats:
    """0.2 sin ωt + sin 3ωt + 0.5 cos 5ωt + 1.5 cos 7ωt, a published test of blind filters."""
    terms = [(1, 0.2, 0.0), (3, 1.0, 0.0), (5, 0.0, 0.5), (7, 0.0, 1.5)]
    return harmonics(seconds, rate_hz, frequency_hz, terms)


def ecg(seconds: float, rate_hz: float, rng: Generator, heart_rate_bpm: float = 70.0) -> Floats:
    """A sinus rhythm in mV, with the slight changes of interval and height that breathing makes."""
    time_s = _cycles(seconds, rate_hz, 1.0)
    if not 0 < heart_rate_bpm < math.inf:
        raise SignalError(f"the heart rate must be above 0, not {heart_rate_bpm}")
    rr_s = 60 / heart_rate_bpm
    intervals_s = rr_s * (1 + RR_SPREAD * rng.standard_normal(math.ceil(1.2 * seconds / rr_s) + 1))
    trace = beats(len(time_s), rate_hz, np.cumsum(intervals_s) - rr_s / 2)
    return np.asarray(trace * (1 + BREATHING_DEPTH * np.sin(2 * np.pi * BREATHING_HZ * time_s)))


def beats(
    length: int,
    rate_hz: float,
    times_s: Iterable[float],
    waves: Sequence[tuple[float, float, float]] = NORMAL_BEAT,
) -> Floats:
    """A beat made of `waves`, in the form of `NORMAL_BEAT`, at each of `times_s`."""
    trace = np.zeros(length)
    for time_s in times_s:
        for delay_s, width_s, height in waves:
            centre, width = (time_s + delay_s) * rate_hz, width_s * rate_hz
            near = np.arange(max(int(centre - 6 * width), 0), min(int(centre + 6 * width), length))
            trace[near] += height * np.exp(-0.5 * ((near - centre) / width) ** 2)
    return trace


def _cycles(seconds: float, rate_hz: float, frequency_hz: float) -> Floats:
    if not all(0 < value < math.inf for value in (seconds, rate_hz, frequency_hz)):
        raise SignalError("a signal's duration, sampling rate and frequency must be above 0")
    return np.arange(round(seconds * rate_hz)) * frequency_hz / rate_hz
