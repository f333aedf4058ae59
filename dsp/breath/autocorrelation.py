"""The published rule: a wheeze is a peak in the autocorrelation of a short window.

A tone with δ times the power of white noise gives R(t₀)/R(0) = δ/(1 + δ) · (1 − t₀/T) at its period
t₀. The rule calls any peak above that line a wheeze. It leaves T and δ to the user.
"""

import numpy as np
from scipy import fft

from leadwire.dsp.arrays import Floats, spans
from leadwire.dsp.breath.sound import RATE_HZ
from leadwire.dsp.findings import Episode

WINDOW_S = 0.1  # the shortest sound that counts as a wheeze
LEAST_TONE_TO_NOISE = 1.0  # δ: a tone as strong as the noise
LONGEST_LAG_S = 0.01  # a pitch of 100 Hz


def autocorrelation(windows: Floats) -> Floats:
    """R(t)/R(0) along the last axis, for lags from 0 to just under the window's length."""
    length = windows.shape[-1]
    spectra = fft.rfft(windows - windows.mean(axis=-1, keepdims=True), 2 * length)
    sums: Floats = fft.irfft(np.abs(spectra) ** 2)[..., :length]
    return sums / np.maximum(sums[..., :1], 1e-20)


def threshold(lags_s: Floats, delta: float = LEAST_TONE_TO_NOISE) -> Floats:
    return delta / (1 + delta) * (1 - lags_s / WINDOW_S)


def find_wheezes(sound: Floats, delta: float = LEAST_TONE_TO_NOISE) -> list[Episode]:
    width, lags = round(WINDOW_S * RATE_HZ), round(LONGEST_LAG_S * RATE_HZ)
    curves = autocorrelation(sound[: len(sound) // width * width].reshape(-1, width))
    before, middle, after = (curves[:, shift : lags + shift] for shift in range(3))
    above = middle > threshold(np.arange(1, lags + 1) / RATE_HZ, delta)
    peaks = above & (middle > before) & (middle >= after)
    # A parabola through each peak places it between samples; the first peak is the period.
    between = (after - before) / np.where(peaks, 2 * (2 * middle - before - after), 1)
    first = peaks.argmax(axis=1)
    periods = first + 1 + between[np.arange(len(first)), first]
    return [
        Episode(
            "wheeze",
            round(start * WINDOW_S, 3),
            round(stop * WINDOW_S, 3),
            round(RATE_HZ / float(np.median(periods[start:stop]))),
        )
        for start, stop in spans(peaks.sum(axis=1) > 0).tolist()
    ]
