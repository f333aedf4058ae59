"""The modulations, as complex symbols at the profile's baud rate.

Each is a fixed pattern that every bit moves one way or the other, so one receiver serves them all.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

Symbols = NDArray[np.complexfloating[Any, Any]]

H = 0.5**0.5  # keeps the mean energy of a symbol at 1


@dataclass(frozen=True)
class Scheme:
    """A group of bits b becomes the symbols `rest + sum(sign(b[i]) * swings[i])`."""

    name: str
    rest: tuple[complex, ...]
    swings: tuple[tuple[complex, ...], ...]  # orthogonal, so each bit is decided alone
    prefiltered: bool = False  # the receiver runs the blind optimal moving average first

    @property
    def bits_per_symbol(self) -> float:
        return len(self.swings) / len(self.rest)

    @property
    def bit_energy(self) -> float:
        """The energy that tells a bit's two values apart, in symbols. The rest is carrier."""
        return sum(abs(swing) ** 2 for swing in self.swings[0])

    def symbols(self, signs: Floats) -> Symbols:
        """The symbols of bits given as signs, or the expected ones of signs between -1 and 1."""
        moved = signs.reshape(-1, len(self.swings)) @ np.array(self.swings, np.complex64)
        return np.asarray(moved + np.array(self.rest, np.complex64), np.complex64).ravel()

    def variance(self, signs: Floats) -> Floats:
        """How far each symbol may lie from the expected one, as a mean square."""
        energies = np.abs(np.array(self.swings, np.complex64)) ** 2
        return np.asarray((1 - signs**2).reshape(-1, len(self.swings)) @ energies).ravel()

    def project(self, symbols: Symbols) -> Floats:
        """How far the symbols lie along each bit's swing."""
        swings = np.array(self.swings, np.complex64)
        return np.asarray((symbols.reshape(-1, len(self.rest)) @ swings.conj().T).real).ravel()


# The order gives each scheme its number in the header.
SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("psk", rest=(0,), swings=((1,),)),
        Scheme("ask", rest=(H,), swings=((-H,),)),
        # Sunde's FSK: the phase runs on by half a turn a bit, forwards for 0 and backwards for 1.
        Scheme(
            "fsk",
            rest=(H, -H, -H, H),
            swings=((H * 1j, H * 1j, 0, 0), (0, 0, -H * 1j, -H * 1j)),
        ),
        Scheme("filtered-ask", rest=(H,), swings=((-H,),), prefiltered=True),
        Scheme("qpsk", rest=(0,), swings=((H,), (H * 1j,))),
    )
}


def scheme_named(name: str) -> Scheme:
    if name.lower() not in SCHEMES:
        raise SignalError(f"there is no modem scheme {name!r}; use one of {', '.join(SCHEMES)}")
    return SCHEMES[name.lower()]
