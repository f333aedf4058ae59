"""What an accelerometer recorded, and how strongly each band of it shakes over time."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats

HIGHEST_MOTOR_HZ = 420.0  # small motors run at 100 to 350 Hz
LOOKS_PER_WINDOW = 4
PAUSE_SAMPLES = 8  # a longer step between two times is a hole in the log


@dataclass(frozen=True, eq=False)
class Motion:
    """Acceleration in any one unit, a row for each axis, at rising but maybe uneven times."""

    times_s: Floats
    axes: Floats

    @property
    def duration_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0]) if len(self.times_s) else 0.0

    @property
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


def split_bands(motion: Motion, window_s: float, *, aimed: bool = False) -> Bands | None:
    """A short-time spectrum, or None if the log is too short or too still to have one.

    The samples are taken as they come: interpolating them to even times would smooth away a hum
    that is aliased or near half the rate. `aimed` listens, in each band, only along the direction
    that shakes most, which leaves out the noise of the other two.
    """
    if len(motion.times_s) < 2 or motion.duration_s < 4 * window_s:
        return None
    rate_hz = motion.rate_hz
    width = max(round(window_s * rate_hz), 4)
    if len(motion.times_s) < 4 * width:
        return None
    hop = max(width // LOOKS_PER_WINDOW, 1)
    centred = motion.axes - np.median(motion.axes[:, ::hop], axis=1, keepdims=True)
    scale = np.abs(centred).max()
    if scale == 0:
        return None
    windows = sliding_window_view((centred / scale).astype(np.float32), width, axis=1)[:, ::hop]
    kernels = _kernels(width, rate_hz)
    spectra = (np.ascontiguousarray(windows) @ kernels.view(np.float32)).view(np.complex64)
    spectra = spectra.transpose(2, 0, 1)  # band, axis, time
    if aimed:
        _, directions = np.linalg.eigh(spectra @ spectra.conj().transpose(0, 2, 1))
        spectra = directions[:, :, -1:].conj().transpose(0, 2, 1) @ spectra
    power = (spectra.real**2 + spectra.imag**2).sum(axis=1)
    power = np.vstack([power, power[1:].sum(axis=0)])
    # Without a floor, the logarithm would make much of the differences between near silences.
    floor = FLOOR * np.quantile(power, 0.6, axis=1, keepdims=True) + 1e-6 * power.mean() + 1e-20
    times_s = sliding_window_view(motion.times_s, width)[::hop].mean(axis=1)
    return Bands(times_s, np.log(power + floor))

FLOOR = 0.3

def _kernels(width: int, rate_hz: float) -> np.ndarray[tuple[int, ...], np.dtype[np.complex64]]:
    """Tapered tones, one a column, that are deaf to gravity and to a steady change of it."""
    ramp = np.arange(width) - (width - 1) / 2
    taper = np.cos(np.pi * ramp / (width + 1))[:, None]
    spacing_hz = 0.75 * rate_hz / width  # bands overlap, so that no motor falls between two
    tones_hz = np.arange(spacing_hz, min(rate_hz / 2 + spacing_hz / 2, HIGHEST_MOTOR_HZ), spacing_hz)
    tones = np.exp(2j * np.pi * np.outer(ramp, tones_hz) / rate_hz)
    slow = np.vander(ramp, 2)
    kernels = taper * (tones - slow @ np.linalg.solve(slow.T @ (taper * slow), slow.T @ (taper * tones)))
    return np.ascontiguousarray(kernels, np.complex64)
