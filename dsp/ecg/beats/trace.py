"""The ECG as the beat network sees it: 125 Hz, without hum or wander, and of unit height."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.network import GRAIN
from leadwire.dsp.ecg.resample import Resampler, low_pass

RATE_HZ = 125.0
CUTOFF_HZ = 40.0  # keeps the QRS, and nothing of either mains frequency
BASELINE_GRAINS = np.array([1, 2, 2, 2, 1], np.float32) / 8  # a second: slower waves are wander
HEIGHT_GRAINS = 25  # 6.4 s, which holds a few beats at any living rate
HEIGHT_AHEAD = 3  # of them lie ahead
MEMORY_LAGS = np.arange(8, 96, 8)  # the heights of so many grains ago are remembered
MEMORY_SHARE = 0.5  # of their median is the least height, so that P waves stay small in standstill
HISTORY = int(MEMORY_LAGS[-1]) + HEIGHT_GRAINS  # all the grains that a height looks back on
HEIGHT_RANK = 21  # the fourth tallest grain of those: a beat or its T wave, but no lone spike
_RAMP = (np.arange(GRAIN, dtype=np.float32) + 0.5) / GRAIN
_GLIDE = np.stack([1 - _RAMP, np.ones_like(_RAMP), _RAMP]) / 2


def grain_samples(rate_hz: float) -> int:
    """Samples of the source in one grain. Rounding bends time by less than the network minds."""
    return round(GRAIN * rate_hz / RATE_HZ)


@lru_cache(maxsize=32)
def resampler(size: int) -> Resampler:
    """Turns the `size` samples that follow an anchor into one grain."""
    return low_pass(RATE_HZ * size / GRAIN, np.arange(GRAIN) * size / GRAIN, CUTOFF_HZ)


def level(grains: Floats) -> Floats:
    """Consecutive grains, as (lead, grain, sample), less their baseline."""
    means, reach = grains @ np.full(GRAIN, 1 / GRAIN, np.float32), len(BASELINE_GRAINS) // 2
    return grains - _glide(_around(means, reach, reach) @ BASELINE_GRAINS)


def heights(peaks: Floats) -> Floats:
    """How tall the beats are at each grain, from the greatest size in each, as (lead, grain)."""
    ranked = np.sort(_around(peaks, HEIGHT_GRAINS - HEIGHT_AHEAD - 1, HEIGHT_AHEAD), axis=2)
    # Beside a silence the floor keeps what little is there from being blown up to a beat.
    recent = np.maximum(ranked[..., HEIGHT_RANK], 0.15 * ranked[..., -1])
    earlier = recent[:, np.maximum(np.arange(peaks.shape[1])[:, None] - MEMORY_LAGS, 0)]
    remembered = np.sort(earlier, axis=2)[..., len(MEMORY_LAGS) // 2]
    tall: Floats = np.maximum(recent, MEMORY_SHARE * remembered)
    return tall


def normalise(grains: Floats, tall: Floats) -> Floats:
    """Levelled grains over their heights, with outliers compressed."""
    scaled = grains / _glide(tall + np.float32(1e-20))
    compressed: Floats = 2 * scaled / np.sqrt(0.5 + np.abs(scaled))
    return compressed


def _around(values: Floats, before: int, after: int) -> Floats:
    """The neighbours of each value of each row, mirrored at the row's ends."""
    return values[:, _mirrored(values.shape[1], before, after)]


@lru_cache(maxsize=64)
def _mirrored(count: int, before: int, after: int) -> Integers:
    padded = np.pad(np.arange(count), (before, after), "symmetric")
    return sliding_window_view(padded, before + after + 1)


def _glide(values: Floats) -> Floats:
    """One value a grain, spread over its samples with no step between grains."""
    spread: Floats = _around(values, 1, 1) @ _GLIDE
    return spread
