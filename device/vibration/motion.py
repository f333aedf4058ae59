"""What an accelerometer recorded, and how strongly each band of it shakes over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from leadwire.dsp.arrays import Floats

Spectra = NDArray[np.complex64]

HIGHEST_MOTOR_HZ = 420.0  # small motors run at 100 to 350 Hz
FASTEST_HZ = 50_000  # no accelerometer is faster; such times are wrong
LOOKS_PER_WINDOW = 4
# A band's power is kept between these multiples of its 60th and its 90th percentile. Otherwise its
# logarithm would make much of the differences between near silences, and of knocks.
FLOOR, CEILING = 0.3, 4.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Acceleration in any one unit, a row for each axis, at rising but maybe uneven times."""

    times_s: Floats
    axes: Floats

    @property
    def duration_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0]) if len(self.times_s) else 0.0

    @cached_property
    def rate_hz(self) -> float:
        """The usual rate, whatever the jitter and the holes."""
        stride = min(16, len(self.times_s) - 1)
        return stride / float(np.median(self.times_s[stride:] - self.times_s[:-stride]))

    def between(self, start_s: float, stop_s: float) -> "Motion":
        start, stop = np.searchsorted(self.times_s, (start_s, stop_s))
        return Motion(self.times_s[start:stop], self.axes[:, start:stop])


@dataclass(frozen=True, eq=False)
class Bands:
    """Log power over time: a row for each band from the lowest up, then one for all together."""

    times_s: Floats
    levels: Floats

    def at(self, times_s: Floats) -> Floats:
        """The levels at other times."""
        place = np.interp(times_s, self.times_s, np.arange(len(self.times_s)))
        left = np.minimum(place.astype(int), len(self.times_s) - 2)
        share = (place - left).astype(np.float32)
        levels: Floats = self.levels[:, left] * (1 - share) + self.levels[:, left + 1] * share
        return levels


def split_bands(motion: Motion, window_s: float) -> Bands | None:
    """A short-time spectrum, or None if the log is too short or too still to have one.

    The samples are taken as they come: interpolating them to even times would smooth away a hum
    that is aliased or near half the rate. Each band is heard only along the direction
    that shakes most, which leaves out the noise of the other two.
    """
    if len(motion.times_s) < 2 or motion.duration_s < 4 * window_s:
        return None
    rate_hz = motion.rate_hz
    width = max(round(window_s * rate_hz), 4)
    if len(motion.times_s) < 4 * width or rate_hz > FASTEST_HZ:
        return None
    hop = max(width // LOOKS_PER_WINDOW, 1)
    centred = motion.axes - np.median(motion.axes[:, ::hop], axis=1, keepdims=True)
    scale = np.abs(centred).max()
    if scale == 0:
        return None
    windows = sliding_window_view((centred / scale).astype(np.float32), width, axis=1)[:, ::hop]
    kernels = _kernels(width, rate_hz)
    spectra = (np.ascontiguousarray(windows) @ kernels.view(np.float32)).view(np.complex64)
    along = _along_strongest(np.ascontiguousarray(spectra.transpose(2, 0, 1)))
    power = along.real**2 + along.imag**2
    power = np.vstack([power, power[1:].sum(axis=0)])
    usual, high = np.quantile(power[:, ::LOOKS_PER_WINDOW], (0.6, 0.9), axis=1, keepdims=True)
    floor = FLOOR * usual + 1e-6 * power.mean() + 1e-20
    levels = np.log(np.minimum(power, CEILING * high + 1e-2 * power.mean()) + floor)
    times_s = sliding_window_view(motion.times_s, width)[::hop].mean(axis=1)
    return Bands(times_s, levels.astype(np.float32))


def _along_strongest(spectra: Spectra) -> Spectra:
    """From band, axis and time to band and time."""
    some = spectra[:, :, ::LOOKS_PER_WINDOW]
    size = np.linalg.norm(some, axis=1, keepdims=True) + 1e-12
    some = some * np.minimum(1, np.quantile(size, 0.8, axis=2, keepdims=True) / size)  # no knocks
    _, directions = np.linalg.eigh(some @ some.conj().transpose(0, 2, 1))
    along: Spectra = directions[:, :, -1:].conj().transpose(0, 2, 1) @ spectra
    return along[:, 0]


def _kernels(width: int, rate_hz: float) -> Spectra:
    """Tapered tones, one a column, that are deaf to gravity and to a steady change of it."""
    ramp = np.arange(width) - (width - 1) / 2
    taper = np.cos(np.pi * ramp / (width + 1))[:, None]
    spacing_hz = 0.75 * rate_hz / width  # bands overlap, so that no motor falls between two
    tones_hz = np.arange(
        spacing_hz, min(rate_hz / 2 + spacing_hz / 2, HIGHEST_MOTOR_HZ), spacing_hz
    )
    tones = np.exp(2j * np.pi * np.outer(ramp, tones_hz) / rate_hz)
    slow = np.vander(ramp, 2)
    kernels = taper * (
        tones - slow @ np.linalg.solve(slow.T @ (taper * slow), slow.T @ (taper * tones))
    )
    return np.ascontiguousarray(kernels, np.complex64)
