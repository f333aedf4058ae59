"""Shrinkage for what is no ECG: steps, a few steady tones, or a broad spectrum like an EEG's.

Each returns the cleaned samples and its degrees of freedom times the noise, per sample, which is
both the penalty in Stein's risk estimate and roughly the error that is left.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter

from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters.smoothing.wavelet import Part

LEVELS = 9
STEP_THRESHOLD = 3.3  # deviations of the noise
SMOOTHING_SHARE, FEWEST_BINS = 0.12, 24  # the power is averaged this far to each side of a bin
LINE_THRESHOLD = 14.0  # times the power around it; noise passes in one bin of a million
FLOOR_BINS = 65
MOST_TONES = 64
SLICES, TUNING_STEPS = 32, 801  # a tone is tuned on sums over slices, to 1/400 of a bin


def steps(noisy: Part) -> tuple[Floats, float]:
    """Shrinkage in the stationary Haar transform, in which a step stays a step."""
    length = len(noisy.samples)
    levels = max(min(LEVELS, length.bit_length() - 2), 0)
    rough = np.pad(noisy.samples, 1 << levels, "symmetric")
    limit = np.pad(noisy.variance, 1 << levels, "edge") * STEP_THRESHOLD**2
    details, freedom = [], 0.5**levels
    for level in range(levels):
        detail = (rough - np.roll(rough, 1 << level)) / 2
        rough -= detail
        cut = (limit / np.maximum(detail**2 * (2 << level), limit)) ** 2
        details.append(detail * (1 - cut))
        freedom += float(np.mean((1 + 3 * cut) * (cut < 1))) / (2 << level)
    for level in reversed(range(levels)):
        rough = (rough + details[level] + np.roll(rough - details[level], -(1 << level))) / 2
    return rough[1 << levels :][:length], freedom * float(noisy.variance.mean())


def wiener(noisy: Part) -> tuple[Floats, float]:
    """The best fixed filter, from a spectrum smoothed too much to hold the lines of a rhythm."""
    length, variance = len(noisy.samples), float(noisy.variance.mean())
    size = int(fft.next_fast_len(length, real=True))
    mean = noisy.samples.mean()
    spectrum = fft.dct(np.pad(noisy.samples - mean, (0, size - length), "symmetric"), norm="ortho")
    bins = np.arange(size)
    reach = np.maximum(bins * SMOOTHING_SHARE, FEWEST_BINS).astype(int)
    first, last = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, size)
    total = np.concatenate([[0], np.cumsum(spectrum[::-1] ** 2)])[::-1]  # the faint end first
    power = (total[first] - total[last]) / (last - first) / variance
    gain = (1 - 1 / np.maximum(power, 1)) * (power > 1 + 2 / np.sqrt(reach))
    samples = fft.idct(spectrum * gain, norm="ortho")[:length] + mean
    return samples, float(gain.mean()) * variance


def tones(noisy: Part) -> tuple[Floats, float]:
    """The sum of the steady tones, if any. Each cycle then draws on all others, as in pooling."""
    length, variance = len(noisy.samples), float(noisy.variance.mean())
    rest = noisy.samples - noisy.samples.mean()
    size = int(fft.next_fast_len(length, real=True))
    power = np.abs(fft.rfft(rest, size)) ** 2 / length
    floor = np.maximum(median_filter(power, FLOOR_BINS) / math.log(2), variance)
    peaks = (power == maximum_filter1d(power, 5)) & (power > LINE_THRESHOLD * floor)
    bins = sorted(np.flatnonzero(peaks), key=lambda at: -power[at])[:MOST_TONES]
    width = -(-length // SLICES)
    within, starts = np.arange(width), np.arange(SLICES) * width
    offsets = np.linspace(-1, 1, TUNING_STEPS) * 2 * np.pi / size
    detuned = np.exp(-1j * np.outer(offsets, starts))
    total = np.zeros(length)
    for turn in 2 * np.pi / size * np.array(bins):
        rows = np.pad(rest - total, (0, SLICES * width - length)).reshape(SLICES, width)
        sums = rows @ np.exp(-1j * turn * within) * np.exp(-1j * turn * starts)
        turn += offsets[np.abs(detuned @ sums).argmax()]
        wave = np.outer(np.exp(1j * turn * starts), np.exp(1j * turn * within)).ravel()[:length]
        basis = np.array([wave.real, wave.imag])
        total += np.linalg.lstsq(basis @ basis.T, basis @ (rest - total), rcond=1e-6)[0] @ basis
    return total, 3 * len(bins) / length * variance  # amplitude, phase and frequency
