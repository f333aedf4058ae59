"""Baseline wander: find it, and estimate it with a zero-phase low-pass that needs no padding."""

import math

import numpy as np
from scipy.ndimage import median_filter

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters.average import difference_variance
from leadwire.dsp.filters.interference import spline
from leadwire.dsp.filters.samples import cells, running_mean

CELL_S = 0.05  # the baseline is fitted to means over this long
ORDER = 3  # the response is 1 / (1 + (f / cut-off)⁶)
SHORTEST_S = 3.0
# The stronger the wander, the more of the ECG's own slowest part is worth giving up. The last
# cut-off is the highest that the AHA allows a zero-phase filter in a diagnostic ECG.
CUTOFFS_HZ = ((0.2, 0.45), (0.35, 0.5), (0.55, 0.6), (0.9, 0.67))  # (wander over the rest, cut-off)
PROBE_HZ = 0.4
ABOVE_CHANCE = 4.0  # times what white noise alone puts below that
RIDING_CELLS = 7  # a median this long follows slow steps and ramps, but not a heartbeat
LEAST_RIDING = 2e-3  # of the slow part's power; with less riding on it, that part is the signal
BEAT_CONTRAST = 12.0  # in squared slope, of the liveliest twentieth of the time over the median
DELTA_HZ, LEAST_DELTA = (0.7, 2.0), 0.35  # an EEG's amplitude there, over that of its slow part
LEFT_OVER = 0.012  # of recorded wander's power lies above the cut-off
GAP_WEIGHT = 1e-3


def find(values: Floats, missing: Mask, rate_hz: float) -> float | None:
    """The cut-off that suits the wander, or None if there is too little to be worth removing."""
    width = _width(rate_hz)
    if len(values) < max(SHORTEST_S * rate_hz, 4 * RIDING_CELLS * width):
        return None
    whole = cells(missing, width).sum(axis=1) < width
    if whole.sum() * width < SHORTEST_S * rate_hz:
        return None
    rows = cells(values, width)
    means = rows.mean(axis=1)
    slow = _fitted(values, missing, rate_hz, PROBE_HZ)[whole]
    # By the median, so that one jolt or one odd beat does not count as wander.
    size = float(np.median(np.abs(slow - np.median(slow)))) / 0.6745
    white = difference_variance(values[~missing])
    quick = max(float(np.median(rows[whole].var(axis=1, ddof=1))) - 1.3 * white, 0)
    off_median = (means - median_filter(means, RIDING_CELLS, mode="nearest"))[whole]
    riding = np.mean(off_median**2) + quick - 1.5 * white / width
    by_chance = ABOVE_CHANCE * math.sqrt(white * 2 * PROBE_HZ / rate_hz)
    if size <= by_chance or riding <= LEAST_RIDING * size**2:
        return None
    rest = math.sqrt(np.var(means[whole] - slow) + quick)
    cutoff_hz = next((hz for least, hz in reversed(CUTOFFS_HZ) if size > least * rest), None)
    if cutoff_hz and _steady(values, whole, rate_hz):
        lower, upper = (_fitted(values, missing, rate_hz, hz)[whole] for hz in DELTA_HZ)
        if np.std(upper - lower) > LEAST_DELTA * size:
            return None  # the slow part is just the low end of a broad spectrum, as in an EEG
    return cutoff_hz


def baseline(values: Floats, missing: Mask, rate_hz: float, cutoff_hz: float) -> Floats:
    """What lies below the cut-off, offset included."""
    width = _width(rate_hz)
    if len(values) < 2 * ORDER * width:
        return np.full(len(values), values.mean())
    slow = _fitted(values, missing, rate_hz, cutoff_hz)
    slow = np.pad(slow, 2, "reflect", reflect_type="odd")
    centres = (np.arange(len(slow)) - 1.5) * width - 0.5
    return np.interp(np.arange(len(values)), centres, slow)


def _steady(values: Floats, whole: Mask, rate_hz: float) -> bool:
    """Whether the signal is about as lively at all times, rather than in beats."""
    width = _width(rate_hz)
    smooth = running_mean(running_mean(values, width / 2), width / 2)
    slopes = np.mean(np.diff(cells(smooth, width)[whole]) ** 2, axis=1)
    usual, lively = np.quantile(slopes, (0.5, 0.95))
    return bool(lively < BEAT_CONTRAST * usual)


def _fitted(values: Floats, missing: Mask, rate_hz: float, cutoff_hz: float) -> Floats:
    width = _width(rate_hz)
    weights = np.maximum(1 - cells(missing, width).mean(axis=1), GAP_WEIGHT)
    turn = min(max(math.pi * cutoff_hz * width / rate_hz, 0.01), math.pi / 2)
    stiffness = (2 * math.sin(turn)) ** (-2 * ORDER)
    return spline.solve(weights, stiffness, ORDER, weights * cells(values, width).mean(axis=1))


def _width(rate_hz: float) -> int:
    return max(round(CELL_S * rate_hz), 4)
