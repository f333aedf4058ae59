"""A window round each beat, at one rate and free of hum, whatever the source."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.resample import Resampler, low_pass
from leadwire.dsp.ecg.source import Source

RATE_HZ = 250.0
LENGTH = 288
ANCHOR = 112  # 448 ms before the beat holds any P wave, and 704 ms after it any T wave
CUTOFF_HZ = 70.0  # complete below the second harmonic of the mains
MAINS_HZ = (50.0, 60.0)
BATCH = 48  # beats at a time: their arrays then stay in the cache
BATCH_S = 600.0  # and never more signal than this, however far apart they are


def span(start_s: float, stop_s: float, step: int = 1) -> slice:
    """The columns of a window between two times, counted from its beat."""
    return slice(ANCHOR + round(start_s * RATE_HZ), ANCHOR + round(stop_s * RATE_HZ), step)


def cut(source: Source, beats: Integers) -> Floats:
    """One window a row, about its own median."""
    rows = source.cut(_resampler(round(source.rate_hz)), beats)
    coarse = np.sort(rows[:, ::8], axis=1)
    rows -= coarse[:, coarse.shape[1] // 2, None]
    return rows


def batches(beats: Integers, rate_hz: float, context: int) -> Iterator[tuple[slice, slice]]:
    """Runs of beats with `context` more either side, and where each run lies in its slice."""
    reach = BATCH_S * rate_hz
    start = 0
    while start < len(beats):
        stop = min(start + BATCH, int(np.searchsorted(beats, beats[start] + reach)))
        first = max(start - context, int(np.searchsorted(beats, beats[start] - reach)))
        last = min(stop + context, int(np.searchsorted(beats, beats[stop - 1] + reach)))
        yield slice(first, last), slice(start - first, stop - first)
        start = stop


def unit_rows(rows: Floats) -> Floats:
    """Rows of zero mean and unit length: the product of two is their correlation."""
    centred = rows - rows @ np.full((rows.shape[-1], 1), 1 / rows.shape[-1], rows.dtype)
    units: Floats = centred / (np.sqrt(np.einsum("...d,...d", centred, centred))[..., None] + 1e-20)
    return units


@lru_cache(maxsize=64)
def _resampler(rate_hz: float) -> Resampler:
    """Fits the hum of each window and takes it off, which rings far less than a notch."""
    plain = low_pass(rate_hz, (np.arange(LENGTH) - ANCHOR) * rate_hz / RATE_HZ, CUTOFF_HZ)
    taps = len(plain.matrix)
    time_s, drift = np.arange(taps) / rate_hz, np.linspace(-1, 1, taps)
    tones = [
        wave(2 * np.pi * hz * time_s) * drift**power
        for hz in MAINS_HZ
        if hz < rate_hz / 2
        for wave in (np.sin, np.cos)
        for power in range(3)  # follows a mains frequency that is off by 0.3 Hz
    ]
    if not tones:
        return plain
    hum, taper = np.array(tones), np.sqrt(np.hanning(taps))
    fit = np.linalg.pinv(np.vstack([hum, drift**0, drift]) * taper, rcond=1e-4) * taper[:, None]
    matrix = plain.matrix - fit[:, : len(hum)] @ (hum @ plain.matrix)
    return Resampler(plain.first, matrix.astype(np.float32))
