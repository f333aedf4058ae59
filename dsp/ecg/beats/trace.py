"""The ECG as the beat network sees it: 125 Hz, without hum or wander, and of unit height."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.network import GRAIN
from leadwire.dsp.ecg.resample import Resampler, low_pass

RATE_HZ = 125.0
CUTOFF_HZ = 40.0  # keeps the QRS, and nothing of either mains frequency
BASELINE_GRAINS = np.array([1, 2, 2, 2, 1], np.float32) / 8  # a second: slower waves are wander
HEIGHT_GRAINS = 25  # 6.4 s, which holds a few beats at any living rate
HEIGHT_RANK = 21  # the fourth tallest grain of those: a beat or its T wave, but no lone spike
_RAMP = (np.arange(GRAIN, dtype=np.float32) + 0.5) / GRAIN


def grain_samples(rate_hz: float) -> int:
    """Samples of the source in one grain. Rounding bends time by less than the network minds."""
    return round(GRAIN * rate_hz / RATE_HZ)


@lru_cache(maxsize=8)
def resampler(rate_hz: float) -> Resampler:
    """Turns the samples that follow an anchor into one grain."""
    return low_pass(rate_hz, np.arange(GRAIN) * grain_samples(rate_hz) / GRAIN, CUTOFF_HZ)


def level(grains: Floats) -> Floats:
    """Consecutive grains, one a row, less their baseline."""
    means = _mirror(grains @ np.full(GRAIN, 1 / GRAIN, np.float32), len(BASELINE_GRAINS) // 2)
    return grains - _glide(np.convolve(means, BASELINE_GRAINS, "valid"))


def normalise(grains: Floats, least: float = 1e-20) -> Floats:
    """Levelled grains over the height of the beats nearby, with outliers compressed.

    No height is taken to be under `least`.
    """
    peaks = _mirror(np.abs(grains.T, order="C").max(axis=0), HEIGHT_GRAINS // 2)
    ranked = np.sort(sliding_window_view(peaks, HEIGHT_GRAINS), axis=1)
    # Beside a silence the floor keeps what little is there from being blown up to a beat.
    heights = np.maximum(ranked[:, HEIGHT_RANK], 0.15 * ranked[:, -1]) + np.float32(least)
    scaled = grains / _glide(heights)
    compressed: Floats = 2 * scaled / np.sqrt(0.5 + np.abs(scaled))
    return compressed


def _mirror(values: Floats, count: int) -> Floats:
    return np.pad(values, count, "symmetric")


def _glide(values: Floats) -> Floats:
    """One value a grain, spread over its samples with no step between grains."""
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    spread: Floats = np.stack([edges[:-1], edges[1:]], axis=1) @ np.stack([1 - _RAMP, _RAMP])
    return spread
