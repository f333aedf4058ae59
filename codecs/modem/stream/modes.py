"""The speeds of a link: a square QAM constellation, and how much of the codeword is sent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leadwire.codecs.modem.schemes import Symbols
from leadwire.codecs.modem.sequences import Bits
from leadwire.dsp.arrays import Floats

TINY = 1e-30  # keeps the logarithm of an impossible level finite


@dataclass(frozen=True)
class Mode:
    axis_bits: int  # on each of the two axes
    rate: tuple[int, int]  # of the code
    needs_db: float  # symbol energy over noise, at which 99 full bursts in 100 are repaired

    @property
    def name(self) -> str:
        constellation = "QPSK" if self.axis_bits == 1 else f"{4**self.axis_bits}-QAM"
        return f"{constellation} {self.rate[0]}/{self.rate[1]}"

    def data_bits(self, symbols: int) -> int:
        return symbols * 2 * self.axis_bits * self.rate[0] // self.rate[1]

    def symbols(self, bits: Bits) -> Symbols:
        labels = bits.reshape(-1, self.axis_bits) @ (1 << np.arange(self.axis_bits))
        return self._levels[labels].view(np.complex64)

    def soft_bits(self, received: Symbols, noise: Floats) -> Floats:
        chances = self._likelihoods(received, noise)
        zeros, ones = (1 - self._bits) @ chances, self._bits @ chances
        return np.asarray(np.log((zeros + TINY) / (ones + TINY)).T.ravel())

    def expect(
        self, received: Symbols, noise: Floats, hints: Floats | None = None
    ) -> tuple[Symbols, Floats]:
        """The mean and variance of each symbol that was sent. `hints` are the code's soft bits."""
        chances = self._likelihoods(received, noise)
        if hints is not None:
            against = self._bits.T @ np.clip(hints, -15, 15).reshape(-1, self.axis_bits).T
            chances = chances * np.exp(against.min(axis=0) - against) + TINY
        chances /= chances.sum(axis=0)
        mean = self._levels @ chances
        variance = np.maximum(self._levels**2 @ chances - mean**2, 0)
        return mean.astype(np.float32).view(np.complex64), variance[::2] + variance[1::2]

    def _likelihoods(self, received: Symbols, noise: Floats) -> Floats:
        """A row for each level, and a column for each axis of each symbol."""
        axes = received.astype(np.complex64).view(np.float32)
        misfit = (axes - self._levels[:, None]) ** 2 / np.repeat(noise.astype(np.float32), 2)
        return np.asarray(np.exp(np.maximum(misfit.min(axis=0) - misfit, -60)))

    @cached_property
    def _levels(self) -> Floats:
        """The level of each label, in Gray's order, at a mean symbol energy of 1."""
        places = np.arange(1 << self.axis_bits)
        levels = np.empty(len(places), np.float32)
        levels[places ^ places >> 1] = places[-1] - 2 * places
        return np.asarray(levels / np.sqrt(2 * np.mean(levels**2)))

    @cached_property
    def _bits(self) -> Floats:
        labels = np.arange(1 << self.axis_bits)
        return (labels >> np.arange(self.axis_bits)[:, None] & 1).astype(np.float32)


# The order gives each mode its number in the header.
MODES = (
    Mode(1, (1, 8), -3.0),
    Mode(1, (1, 4), -0.8),
    Mode(1, (3, 8), 1.0),
    Mode(1, (1, 2), 2.0),
    Mode(1, (2, 3), 4.2),
    Mode(1, (4, 5), 6.0),
    Mode(2, (1, 2), 7.4),
    Mode(2, (2, 3), 10.0),
    Mode(2, (4, 5), 12.5),
    Mode(3, (2, 3), 15.3),
    Mode(3, (4, 5), 18.0),
    Mode(4, (2, 3), 20.0),
    Mode(4, (4, 5), 23.5),
)
