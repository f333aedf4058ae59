"""Breath noise is narrow-band and so looks like a tone. Both wheeze searches first flatten it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath.sound import BIN_HZ, RATE_HZ, spectrogram

WIDTH = 256
SMOOTHING_HZ = 32.0  # follows the chest and the stethoscope, but not a tone
DEPTH = 1e-8  # nothing 80 dB under the loudest band is lifted


@dataclass(frozen=True, eq=False)
class Whitened:
    """A sound whose usual power is 1 in every band."""

    spectrum: Floats
    length: int
    colour: Floats  # the usual power before whitening, every BIN_HZ, 1 at its highest

    def band(self, low_hz: float, high_hz: float, edge_hz: float) -> Floats:
        """The analytic signal between two frequencies, with soft edges that do not ring."""
        size = 2 * (len(self.spectrum) - 1)
        hz = fft.rfftfreq(size, 1 / RATE_HZ)
        gain = np.clip(np.minimum(hz - low_hz, high_hz - hz) / edge_hz + 0.5, 0, 1)
        analytic: Floats = fft.ifft(2 * gain * self.spectrum, size)[: self.length]
        return analytic


def whiten(sound: Floats) -> Whitened:
    """The sound must not be all zeros."""
    power = spectrogram(sound, WIDTH)
    loudness = power.sum(axis=1)
    usual = np.median(power[loudness > 1e-12 * loudness.max()], axis=0)
    usual = np.log(usual + DEPTH * max(usual.max(), power.mean()))
    colour = np.exp(ndimage.gaussian_filter1d(usual, SMOOTHING_HZ / BIN_HZ))
    size = 2 * fft.next_fast_len((len(sound) + WIDTH) // 2)
    at_bins = fft.rfftfreq(size, 1 / RATE_HZ) / BIN_HZ
    gain = np.interp(at_bins, np.arange(len(colour)), colour) ** -0.5
    return Whitened(fft.rfft(sound, size) * gain, len(sound), colour / colour.max())
