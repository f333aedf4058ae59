"""A signal in frequency: spectrum, spectrogram and scalogram, as arrays for any display."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.source import bridge
from leadwire.dsp.errors import SignalError

FEWEST_SAMPLES = 16
MORLET_CYCLES = 6.0  # the wavelet's angular frequency at scale 1
MOST_WINDOWS = 2000  # a longer signal is sampled evenly; no screen shows more


def spectrum(signal: Floats, rate_hz: float, window_s: float = 4.0) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the power density at each (unit²/Hz) by Welch's method."""
    _, hz, density = spectrogram(signal, rate_hz, window_s)
    whole = ~np.isnan(density[0])
    if not whole.any():  # every window has a gap, so bridge them
        return spectrum(bridge(np.asarray(signal, float)), rate_hz, window_s)
    return hz, density[:, whole].mean(axis=1)


def spectrogram(
    signal: Floats, rate_hz: float, window_s: float = 0.5
) -> tuple[Floats, Floats, Floats]:
    """Times in s, frequencies in Hz, and density as (frequency, time): NaN beside a gap."""
    _check(signal)
    size = int(np.clip(round(window_s * rate_hz), FEWEST_SAMPLES, len(signal)))
    hop = max(size // 8, len(signal) // MOST_WINDOWS)
    rows, taper = sliding_window_view(signal, size)[::hop], np.hanning(size)
    power = np.abs(np.fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * taper)) ** 2
    times_s = (np.arange(len(rows)) * hop + size / 2) / rate_hz
    return times_s, np.fft.rfftfreq(size, 1 / rate_hz), 2 * power.T / (rate_hz * taper @ taper)


def scalogram(
    signal: Floats, rate_hz: float, low_hz: float = 1.0, high_hz: float = 60.0, count: int = 64
) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the Morlet amplitude as (frequency, sample): NaN in a gap.

    A sine gives its own amplitude at its frequency.
    """
    _check(signal)
    high_hz = min(high_hz, 0.4 * rate_hz)
    hz = np.geomspace(min(low_hz, high_hz / 2), high_hz, count)
    pad = min(len(signal), round(3 * rate_hz / hz[0]))
    padded = np.pad(bridge(np.asarray(signal, float)), pad, "reflect")
    size = 1 << (len(padded) - 1).bit_length()
    transform, bins_hz = (
        np.fft.rfft(padded - padded.mean(), size),
        np.fft.rfftfreq(size, 1 / rate_hz),
    )
    amplitude = np.empty((count, len(signal)), np.float32)
    for row, centre_hz in zip(amplitude, hz, strict=True):
        band = 2 * np.exp(-0.5 * (MORLET_CYCLES * (bins_hz / centre_hz - 1)) ** 2)
        row[:] = np.abs(np.fft.ifft(transform * band, size)[pad : pad + len(signal)])
    amplitude[:, np.isnan(signal)] = np.nan
    return hz, amplitude


def _check(signal: Floats) -> None:
    if len(signal) < FEWEST_SAMPLES:
        raise SignalError(f"a view in frequency takes {FEWEST_SAMPLES} samples or more")
