"""Any recording brought to the one rate and the one spectrogram that the detectors work on."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from leadwire.dsp.arrays import Floats

RATE_HZ = 4000  # a chest wall passes little above 1.5 kHz
HOP = 64
HOP_S = HOP / RATE_HZ
FFT_SIZE = 512
BIN_HZ = RATE_HZ / FFT_SIZE
HIGHEST_HZ = 1700  # clear of the resampling filter's edge


def resample(samples: Floats, rate_hz: float) -> Floats:
    """The sound at RATE_HZ with its peak near 1, and silence where samples are missing."""
    known = np.isfinite(samples)
    if not known.any() or np.ptp(samples[known]) == 0:
        return np.zeros(round(len(samples) * RATE_HZ / rate_hz))
    centred = np.where(known, samples - np.median(samples[known]), 0)
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(1000)
    sound: Floats = signal.resample_poly(centred, ratio.numerator, ratio.denominator)
    return sound / float(np.abs(centred).max())


def spectrogram(sound: Floats, width: int) -> Floats:
    """Power, a row every HOP_S from time 0 and a column every BIN_HZ up to HIGHEST_HZ."""
    frames = sliding_window_view(np.pad(sound, width // 2), width)[::HOP]
    spectra = fft.rfft(frames * signal.get_window("hann", width), FFT_SIZE)
    power: Floats = np.abs(spectra[:, : int(HIGHEST_HZ / BIN_HZ)]) ** 2
    return power
