"""What a bad link does to a sound. The SNR is per sample: the power sent over the noise's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from leadwire.dsp import noise
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

__all__ = ["CHANNELS", "LineFaults", "SimulatedLine", "transmit"]

MAINS_HARMONICS = (1.0, 0.0, 0.3, 0.0, 0.2, 0.0, 0.1)  # a rectifier's odd ones, up to 350 Hz
HUM_OVER_NOISE = 10.0  # in amplitude, so 20 dB
DOPPLER_HZ = 1.0  # a receiver carried at a walk, or a disturbed short-wave path
FADING_PATHS = 16
FADING_STEP_S = 0.005  # between the points at which the fading is worked out
DROPOUT_S = 0.05  # a few lost packets of a voice call
DROPOUT_EVERY_S = 0.5  # on average
DELAY_PEAK_WIDTH_HZ = 1000.0


def transmit(sound: Floats, rate_hz: float, channel: str, snr_db: float, rng: Generator) -> Floats:
    """`sound` as it leaves one of the `CHANNELS`."""
    if channel not in CHANNELS:
        raise SignalError(f"there is no channel {channel!r}; use one of {', '.join(CHANNELS)}")
    if not math.isfinite(snr_db):
        raise SignalError(f"the SNR must be a number of dB, not {snr_db}")
    if not np.any(sound):
        raise SignalError("a silent sound has no SNR; give one with a signal in it")
    sigma = math.sqrt(np.mean(sound**2)) * 10 ** (-snr_db / 20)
    return CHANNELS[channel](sound, rate_hz, sigma, rng)


def _gaussian(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    return sound + sigma * rng.standard_normal(len(sound), np.float32)


def _impulsive(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """All the noise falls on a quarter of the samples."""
    return sound + _scaled(noise.impulsive(len(sound), rng), sigma)


def _mains(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """Gaussian noise at the stated SNR, and on top of it a far louder hum."""
    hum = noise.mains(len(sound), rate_hz, rng, harmonics=MAINS_HARMONICS)
    return _gaussian(sound + _scaled(hum, sigma * HUM_OVER_NOISE), rate_hz, sigma, rng)


def _fading(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """Clarke's flat Rayleigh fading, of mean power 1, and then Gaussian noise."""
    time_s = np.arange(len(sound)) / rate_hz
    grid_s = np.arange(0, time_s[-1] + 2 * FADING_STEP_S, FADING_STEP_S)
    shifts_hz = DOPPLER_HZ * np.cos(2 * np.pi * rng.random(FADING_PATHS))
    turns = np.outer(grid_s, shifts_hz) + rng.random(FADING_PATHS)
    gain = np.interp(time_s, grid_s, np.exp(2j * np.pi * turns).sum(axis=1) / FADING_PATHS**0.5)
    size = 1 << len(sound).bit_length()
    quadrature = np.fft.irfft(-1j * np.fft.rfft(sound, size), size)[: len(sound)]
    return _gaussian(sound * gain.real - quadrature * gain.imag, rate_hz, sigma, rng)


def _dropouts(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """The signal vanishes at random for about a tenth of the time; the Gaussian noise stays."""
    kept = sound.copy()
    length = round(DROPOUT_S * rate_hz)
    count = rng.poisson((len(sound) + length) / rate_hz / DROPOUT_EVERY_S)
    for stop in rng.integers(len(sound) + length, size=count):
        kept[max(stop - length, 0) : stop] = 0
    return _gaussian(kept, rate_hz, sigma, rng)


def _scaled(drawn: Floats, rms: float) -> Floats:
    return drawn * (rms / (math.sqrt(np.mean(drawn**2)) or 1))


CHANNELS: dict[str, Callable[[Floats, float, float, Generator], Floats]] = {
    "gaussian": _gaussian,
    "impulsive": _impulsive,
    "mains": _mains,
    "fading": _fading,
    "dropouts": _dropouts,
}


@dataclass(frozen=True)
class LineFaults:
    """One direction of a line. The SNR is that of `level` in the band, after the filters."""

    snr_db: float = 25.0
    band_hz: tuple[float, float] = (300.0, 3400.0)
    order: int = 4  # of the Butterworth filter at each edge of the band
    delay_peaks_hz: tuple[float, ...] = ()  # each adds 1.3 ms of group delay around it
    echoes: tuple[tuple[float, float], ...] = ()  # the delay in seconds, and the gain
    hum_db: float = -math.inf  # 50 Hz and its harmonics, over the signal
    gain: float = 1.0  # negative for swapped wires
    clock_ppm: float = 0.0
    level: float = 0.1  # the RMS of what is sent


class SimulatedLine:
    """Passes a sound of any length, block by block. `snr_db` may be changed on the way."""

    def __init__(self, faults: LineFaults, rate_hz: float, seed: int = 0) -> None:
        from scipy import signal  # slow to import

        self.snr_db = faults.snr_db
        self._faults, self._rate_hz, self._rng = faults, rate_hz, np.random.default_rng(seed)
        sections = signal.butter(faults.order, faults.band_hz, "band", fs=rate_hz, output="sos")
        radius = math.exp(-math.pi * DELAY_PEAK_WIDTH_HZ / rate_hz)
        for peak_hz in faults.delay_peaks_hz:
            poles = [1, -2 * radius * math.cos(2 * math.pi * peak_hz / rate_hz), radius**2]
            sections = np.vstack([sections, poles[::-1] + poles])
        self._filter = partial(signal.sosfilt, sections)
        self._state = np.zeros((len(sections), 2))
        self._echoes = [(round(delay_s * rate_hz), gain) for delay_s, gain in faults.echoes]
        self._past: Floats = np.zeros(max([3, *(delay for delay, _ in self._echoes)]))
        self._unread: Floats = np.zeros(3)
        self._position, self._passed = 1.0, 0

    def carry(self, sound: Floats) -> Floats:
        faults = self._faults
        filtered, self._state = self._filter(sound, zi=self._state)
        recent = np.concatenate([self._past, filtered])
        self._past = recent[len(sound) :]
        for delay, gain in self._echoes:
            filtered = filtered + gain * recent[len(self._past) - delay :][: len(sound)]
        heard = self._reclocked(filtered)
        share = (faults.band_hz[1] - faults.band_hz[0]) / (self._rate_hz / 2)
        sigma = faults.level * 10 ** (-self.snr_db / 20) / math.sqrt(share)
        heard += sigma * self._rng.standard_normal(len(heard), np.float32)
        if faults.hum_db > -math.inf:
            angles = (self._passed + np.arange(len(heard))) * (2 * np.pi * 50 / self._rate_hz)
            hum = sum(
                size * np.sin(n * angles) for n, size in enumerate(MAINS_HARMONICS, 1) if size
            )
            heard += faults.level * 10 ** (faults.hum_db / 20) * math.sqrt(2) * hum
        self._passed += len(heard)
        return np.asarray(np.clip(faults.gain * heard, -1, 1), np.float32)

    def _reclocked(self, sound: Floats) -> Floats:
        """As a sound card with another clock samples it."""
        unread = np.concatenate([self._unread, sound])
        step = 1 / (1 + self._faults.clock_ppm * 1e-6)
        count = max(math.ceil((len(unread) - 2 - self._position) / step), 0)
        sampled = cubic(unread, self._position + step * np.arange(count))
        self._unread, self._position = unread[-4:], self._position + count * step - len(unread[:-4])
        return sampled


def cubic(samples: NDArray[Any], positions: Floats) -> NDArray[Any]:
    """The samples at `positions` between them, by Lagrange's interpolation through four."""
    index = np.floor(positions).astype(np.intp)
    x = (positions - index).astype(np.float32)
    a, b, c, d = (samples.take(index + step, mode="clip") for step in range(-1, 3))
    curve = (x * (x - 1) / 6) * ((2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d))
    return np.asarray(b + x * (c - b) + curve)
