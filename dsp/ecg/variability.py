"""Heart-rate variability, from the intervals between normal beats alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.measurements import stretches_of, unbroken
from leadwire.dsp.findings import Findings

FEWEST_DIFFERENCES = 5
RESAMPLED_HZ = 4.0
WINDOW_S, SHORTEST_WINDOW_S = 300, 120  # the standard length, and the least that resolves LF
LEAST_NORMAL = 0.8  # share of a segment that NN intervals must fill for its spectrum to count
BANDS_HZ = (0.0033, 0.04, 0.15, 0.4)  # the edges of VLF, LF and HF

Gaps = Sequence[tuple[int, int]]  # the `[start, stop)` in samples of each


@dataclass(frozen=True)
class Variability:
    """None where there are too few normal beats in a row."""

    nn_intervals: int = 0
    mean_nn_ms: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50_percent: float | None = None
    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf: float | None = None


def tachogram(findings: Findings, rate_hz: float, gaps: Gaps = ()) -> tuple[Floats, Floats, Mask]:
    """When each RR interval ends in s, its length in ms, and whether it is normal to normal."""
    at = np.array([beat.sample for beat in findings.beats], int)
    normal = np.array([beat.label == "N" for beat in findings.beats], bool)
    not_sinus = stretches_of(findings.episodes, ("af", "pause"), rate_hz)
    lost = np.array(gaps, int).reshape(-1, 2)
    nn = normal[:-1] & normal[1:] & unbroken(at, rate_hz, findings.episodes)
    nn &= ~intervals.overlaps(at[:-1] + 1, at[1:], intervals.union(not_sinus, lost))
    return at[1:] / rate_hz, 1000 * np.diff(at) / rate_hz, nn


def heart_rate_variability(findings: Findings, rate_hz: float, gaps: Gaps = ()) -> Variability:
    """Intervals that touch ectopy, AF, a pause, noise or one of `gaps` are left out."""
    times_s, rr_ms, nn = tachogram(findings, rate_hz, gaps)
    steps_ms = np.diff(rr_ms)[nn[:-1] & nn[1:]]
    if len(steps_ms) < FEWEST_DIFFERENCES:
        return Variability(int(nn.sum()))
    figures = [
        rr_ms[nn].mean(),
        rr_ms[nn].std(ddof=1),
        np.sqrt(np.mean(steps_ms**2)),
        100 * np.mean(np.abs(steps_ms).round(6) > 50),
    ]
    hz, density = nn_spectrum(times_s, rr_ms, nn)
    if len(hz):
        vlf, lf, hf = np.histogram(hz, BANDS_HZ, weights=density * hz[1])[0]
        figures += [vlf, lf, hf, lf / hf] if hf > 1e-6 else [vlf, lf, hf]
    return Variability(int(nn.sum()), *(round(float(figure), 2) for figure in figures))


def nn_spectrum(times_s: Floats, rr_ms: Floats, nn: Mask) -> tuple[Floats, Floats]:
    """Frequencies and density in ms²/Hz by Welch's method; empty if no segment is fit for it."""
    if not nn.any() or times_s[-1] - times_s[0] < SHORTEST_WINDOW_S - 5:
        return np.empty(0), np.empty(0)
    from scipy.interpolate import CubicSpline

    # Other intervals are bridged by a line first, or the spline would swing across them.
    grid_s = np.arange(times_s[0], times_s[-1], 1 / RESAMPLED_HZ)
    series = CubicSpline(times_s, np.interp(times_s, times_s[nn], rr_ms[nn]))(grid_s)
    normal = nn[np.searchsorted(times_s, grid_s)]
    size = min(len(series), round(WINDOW_S * RESAMPLED_HZ))
    taper, densities = np.hanning(size), []
    for start in range(0, len(series) - size + 1, size // 2):
        if normal[start : start + size].mean() >= LEAST_NORMAL:
            segment = series[start : start + size]
            power = np.abs(np.fft.rfft((segment - segment.mean()) * taper)) ** 2
            densities.append(2 * power / (RESAMPLED_HZ * taper @ taper))
    if not densities:
        return np.empty(0), np.empty(0)
    return np.fft.rfftfreq(size, 1 / RESAMPLED_HZ), np.mean(densities, axis=0)
