"""Wavelet features of the RR series and of the ECG. They are research figures, not diagnoses."""

import numpy as np
import pywt

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.source import Samples, bridge

RR_SCALES = 8
FEWEST_COEFFICIENTS = 8
ECG_LEVELS = 6
ECG_WAVELET = "db4"
BLOCK = 1 << 20  # samples transformed at a time


def rr_deviations_ms(nn_ms: Floats) -> dict[int, float]:
    """By scale m, the standard deviation of the Haar coefficients that span 2**m intervals."""
    deviations = {}
    for scale in range(1, RR_SCALES + 1):
        if len(nn_ms) < 2 * FEWEST_COEFFICIENTS:
            break
        nn_ms, details = pywt.dwt(nn_ms[: len(nn_ms) // 2 * 2], "haar")
        deviations[scale] = round(float(details.std(ddof=1)), 2)
    return deviations


def approximation_ratios(signal: Samples) -> dict[int, float]:
    """By level, the standard deviation of the ECG rebuilt from its approximation over its own."""
    levels = min(ECG_LEVELS, pywt.dwt_max_level(len(signal), ECG_WAVELET))
    squares = np.zeros(levels + 1)  # about each block's mean; level 0 is the ECG itself
    size = max(1, -(-len(signal) // (1 + len(signal) // BLOCK)))
    for start in range(0, len(signal), size):
        block = signal[start : start + size]
        known, approximation = ~np.isnan(block), bridge(block)
        for level in range(levels + 1 if known.any() else 0):
            rebuilt = approximation
            for _ in range(level):
                rebuilt = pywt.idwt(rebuilt, None, ECG_WAVELET)
            squares[level] += rebuilt[: len(block)][known].var() * known.sum()
            approximation = pywt.dwt(approximation, ECG_WAVELET)[0]
    if squares[0] < 1e-20:
        return {}
    return {n: round(float(np.sqrt(squares[n] / squares[0])), 4) for n in range(1, levels + 1)}
