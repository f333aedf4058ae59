"""A wavelet transform in octave bands, each as an even and an odd wave at twice the rate it needs.

It is a tight frame built on the FFT: no delay, nearly no dependence on where a beat falls between
samples, and four coefficients a sample however many octaves there are.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from leadwire.dsp.arrays import Floats

LOWEST_CENTRE_HZ = 1.4  # below this there is next to no white noise, and the ST level to lose
PADDING_S = 0.5  # keeps the two ends of the signal, which the FFT joins, out of each other's way


@dataclass(frozen=True)
class Octaves:
    """The transform for signals of one length. Band 0 is the highest, and has the most samples."""

    length: int
    rate_hz: float

    @cached_property
    def count(self) -> int:
        by_rate = int(math.log2(self.rate_hz / 2 / LOWEST_CENTRE_HZ))
        return max(min(by_rate, self.length.bit_length() - 2), 1)

    @cached_property
    def size(self) -> int:
        """The length with padding: quick to transform, and even in the lowest band."""
        needed = self.length + 2 * min(math.ceil(PADDING_S * self.rate_hz), self.length)
        return int(fft.next_fast_len(-(-needed >> self.count), real=True)) << self.count

    def centre_hz(self, band: int) -> float:
        return self.rate_hz / (4 << band)

    def share(self, band: int) -> float:
        """The part of white noise that falls in a band."""
        return _response(self.size >> band, band == 0)[1] / self.size

    def pad(self, values: Floats) -> Floats:
        before = (self.size - self.length) // 2
        return np.pad(values, (before, self.size - self.length - before), "symmetric")

    def crop(self, padded: Floats, band: int = 0) -> Floats:
        before = (self.size - self.length) // 2
        return padded[..., before >> band : -(-(before + self.length) >> band)]

    def split(self, padded: Floats) -> list[Floats]:
        """Each band's even and odd rows, scaled so that white noise keeps its variance."""
        spectrum = fft.rfft(padded.astype(np.float32))
        bands = []
        for band in range(self.count):
            size = self.size >> band
            response, energy = _response(size, band == 0)
            scale = size / math.sqrt(self.size * energy)
            bands.append(fft.irfft(spectrum[: size // 2 + 1] * response) * scale)
        return bands

    def merge(self, bands: list[Floats]) -> Floats:
        """The inverse of `split`, less what lies below the lowest band."""
        spectrum = np.zeros(self.size // 2 + 1, np.complex64)
        for band, rows in enumerate(bands):
            size = self.size >> band
            response, energy = _response(size, band == 0)
            scale = math.sqrt(self.size * energy) / size / 2
            spectrum[: size // 2 + 1] += (fft.rfft(rows) * response.conj()).sum(axis=0) * scale
        return np.asarray(fft.irfft(spectrum))


@lru_cache(maxsize=32)
def _response(size: int, highest: bool) -> tuple[Floats, float]:
    """Half a cosine over two octaves, so that the squares of neighbours add up to 1."""
    octaves = np.log2(np.clip(np.arange(size // 2 + 1) / (size / 4), 0.5, 1 if highest else 2))
    gain = np.cos(np.pi / 2 * octaves)
    return np.array([gain, -1j * gain], np.complex64), 2 * float(gain @ gain)
