"""The nine points from the continuous bior1.5 transform: the published delineator, "cwt".

A wave shows as two opposite extremes of the transform. Its peak is the zero crossing between them,
and its ends are where they fade. The QRS is found at a fine scale and replaced by a straight line,
and the P and T waves are then found at a coarse one.
"""

from functools import cache

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.ecg.waves.points import P_PEAK, P_WAVE, POINTS, QRS_WAVE, T_WAVE, Waves

QRS_SCALE_S, SLOW_SCALE_S = 0.015, 0.041  # scales 15 and 41 at 1 kHz
QRS_REACH = windows.span(-0.1, 0.12)
# The method leaves these open. Each is a share of an extreme's height.
QRS_FADED, P_FADED, T_FADED = 0.06, 0.5, 0.35
SMALLEST_WAVE = 0.015  # of the QRS's extreme
LONGEST_PR_S, ST_S = 0.26, 0.06
T_SHARE_OF_RR = 0.62


def delineate(source: Source, beats: Integers) -> Waves:
    per_column = source.rate_hz / windows.RATE_HZ
    rr = np.diff(beats, prepend=-np.inf, append=np.inf) / per_column
    points = np.empty((len(beats), len(POINTS)))
    for batch, _ in windows.batches(beats, source.rate_hz, 0):
        for index, row in enumerate(windows.cut(source, beats[batch]), batch.start):
            points[index] = _one_beat(row, *rr[index : index + 2].clip(max=windows.RATE_HZ))
    points = beats[:, None] + (points - windows.ANCHOR) * per_column
    return Waves(points, (~np.isnan(points[:, P_PEAK])).astype(float))


def _one_beat(row: Floats, before: float, after: float) -> Floats:
    fine = np.abs(_transform(row, QRS_SCALE_S))
    tallest = fine[QRS_REACH].max()
    extremes = QRS_REACH.start + np.flatnonzero(fine[QRS_REACH] >= tallest / 2)
    # The transform crosses zero inside the QRS too, so fading means staying low for 12 ms.
    held = np.maximum(fine, np.maximum(np.roll(fine, 1), np.roll(fine, -1)))
    on = _fade(held, extremes[0], QRS_REACH.start, QRS_FADED * tallest) + 2
    off = max(on, _fade(held, extremes[-1], QRS_REACH.stop, QRS_FADED * tallest) - 2)
    row[on : off + 1] = np.linspace(row[on], row[off], off + 1 - on)

    coarse, least = _transform(row, SLOW_SCALE_S), SMALLEST_WAVE * tallest
    p_from = max(on - LONGEST_PR_S * windows.RATE_HZ, windows.ANCHOR - (1 - T_SHARE_OF_RR) * before)
    t_to = windows.ANCHOR + T_SHARE_OF_RR * after
    points = np.empty(len(POINTS))
    points[QRS_WAVE] = on, off
    points[P_WAVE] = _wave(coarse, int(p_from), on - 2, least, P_FADED)
    points[T_WAVE] = _wave(coarse, off + int(ST_S * windows.RATE_HZ), int(t_to), least, T_FADED)
    return points


def _wave(slopes: Floats, start: int, stop: int, least: float, faded: float) -> Floats:
    """Onset, peak and end of the wave between two columns, or NaN if there is none."""
    part = slopes[start:stop]
    if len(part) < 3 or min(part.max(), -part.min()) <= least:
        return np.full(3, np.nan)
    first, last = sorted((start + int(part.argmax()), start + int(part.argmin())))
    size = np.abs(slopes)
    peak = first + np.cumsum(slopes[first:last] * np.sign(slopes[first])).argmax()
    on = _fade(size, first, 0, faded * size[first])
    return np.array([on, peak, _fade(size, last, len(size) - 1, faded * size[last])])


def _fade(size: Floats, start: int, limit: int, level: float) -> int:
    """The first column from `start` towards `limit` at which `size` is below `level`."""
    columns = np.arange(start, limit, 1 if limit > start else -1)
    low = columns[size[columns] < level]
    return int(low[0]) if len(low) else limit


def _transform(row: Floats, scale_s: float) -> Floats:
    kernel = _kernel(scale_s)
    return np.convolve(np.pad(row, len(kernel) // 2, "edge"), kernel, "valid")


@cache
def _kernel(scale_s: float) -> Floats:
    """The wavelet stretched to a scale, as its integral over each sample."""
    import pywt

    _, wavelet, _, _, axis = pywt.Wavelet("bior1.5").wavefun(level=8)
    centre, columns = np.average(axis, weights=wavelet**2), scale_s * windows.RATE_HZ
    reach = int(np.ceil(2.5 * columns))  # the wavelet is zero beyond 2.5 scales of its centre
    borders = centre + (np.arange(-reach, reach + 2) - 0.5) / columns
    kernel: Floats = np.diff(np.interp(borders, axis, np.cumsum(wavelet) * axis[1]))
    kernel -= kernel.mean()
    return kernel
