"""Mains hum, fitted as a slowly changing tone and the harmonics that are locked to it.

A notch rings after every QRS. This fit gives the QRS next to no weight, so it does not.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters.interference import lines
from leadwire.dsp.filters.samples import Complexes, cells, running_mean

DRIFT_HZ = 0.3  # how far from the frequency given the tone is sought
CELL_S = 0.04
WINDOWS_S = (0.15, 0.3, 0.6, 1.2, 2.4, 6.0)  # to average the tone over; the best is found by trial
SLOW_WINDOWS_S = (2.4, 6.0)  # where a line aliases into the ECG, which a quick fit would follow
LEFT_OVER = 1e-4  # of the hum's power, as a rule


def fit(
    values: Floats, missing: Mask, rate_hz: float, mains_hz: float, orders: Sequence[int]
) -> tuple[Floats, tuple[int, ...]]:
    """The hum in the samples, and which of the harmonics `orders` it has, aliased or not."""
    if not orders or lines.too_short(values, rate_hz):
        return np.zeros(len(values)), ()
    first, first_hz = orders[0], orders[0] * mains_hz
    if lines.aliased(first_hz, rate_hz) < lines.LOWEST_LINE_HZ:
        return np.zeros(len(values)), ()
    carrier = _tuned(values, rate_hz, first_hz)
    tone = _tone(values, missing, rate_hz, first_hz, carrier)
    hum, found = tone.real.copy(), [first]
    spectrum = lines.Spectrum(values - hum, rate_hz)
    phase = tone / (np.abs(tone) + np.finfo(float).tiny)
    tapered, carrier = (values - hum) * spectrum.taper, phase
    for order in range(2 * first, max(orders) + 1, first):
        carrier = carrier * phase
        height = float((tapered @ carrier.real) ** 2 + (tapered @ carrier.imag) ** 2)
        if order in orders and spectrum.stands_out(order * mains_hz, height):
            hum += _tone(values - hum, missing, rate_hz, order * mains_hz, carrier).real
            tapered = (values - hum) * spectrum.taper
            found.append(order)
    return hum, tuple(found)


def _tuned(values: Floats, rate_hz: float, line_hz: float) -> Complexes:
    """A steady wave at the frequency that the line has in these samples."""
    width = _width(rate_hz)
    within, starts = np.arange(width) / rate_hz, np.arange(0, len(values), width) / rate_hz
    rows = cells(np.diff(values, prepend=values[0]), width)
    sums = rows @ _wave(-line_hz * within) * _wave(-line_hz * starts[: len(rows)])
    size = int(fft.next_fast_len(8 * len(rows)))
    offsets_hz = fft.fftfreq(size, width / rate_hz)
    line_hz += offsets_hz[np.argmax(np.abs(fft.fft(sums, size)) * (np.abs(offsets_hz) <= DRIFT_HZ))]
    return np.outer(_wave(line_hz * starts), _wave(line_hz * within)).ravel()[: len(values)]


def _tone(
    values: Floats, missing: Mask, rate_hz: float, line_hz: float, carrier: Complexes
) -> Complexes:
    """The carrier times its amplitude, by weighted least squares in a sliding window."""
    half_turn = math.pi * lines.aliased(line_hz, rate_hz) / rate_hz
    period = 2 * int(max(math.pi / half_turn, 3) / 2) + 1
    passed = 1 - math.sin(period * half_turn) / (period * math.sin(half_turn))
    quick = (values - running_mean(values, period)) / passed
    measured = running_mean(missing.astype(float), period) < 0.5 / period
    measured[: period // 2] = measured[-(period // 2) :] = False
    width = _width(rate_hz)
    rows, waves = cells(quick * measured, width), cells(carrier.conj() * measured, width)
    counts = cells(measured, width).sum(axis=1)
    if not counts.any():
        return np.zeros_like(carrier)
    sums = np.array(
        [np.einsum("ij,ij->i", rows, waves), np.einsum("ij,ij->i", waves, waves), counts]
    )
    energy = np.einsum("ij,ij->i", rows, rows)
    in_signal = half_turn * rate_hz / math.pi < lines.SIGNAL_BAND_HZ[1]
    windows = np.array(SLOW_WINDOWS_S if in_signal else WINDOWS_S) * rate_hz / width
    left = running_mean(_left_over(energy, sums, _amplitudes(sums, windows[:1])[0, 0]), 3)
    weights = 1 / np.maximum(left / (2 * abs(np.median(left[counts > 0])) + 1e-30), 1)
    fitted, foretold = _amplitudes(sums * weights, windows)
    amplitude = fitted[np.argmin(_left_over(energy, sums, foretold) @ weights)]
    centres = (np.arange(len(rows)) + 0.5) * width - 0.5
    return np.asarray(np.interp(np.arange(len(values)), centres, amplitude) * carrier)


def _amplitudes(sums: Complexes, windows: Floats) -> Complexes:
    """Each cell's amplitude under each window: from all cells, and from the other cells alone."""
    count = sums.shape[1]
    size = int(fft.next_fast_len(count + min(math.ceil(4 * windows.max()), count)))
    bells = np.exp(-2 * (np.pi * windows[:, None] * fft.fftfreq(size)) ** 2)
    kernels = bells * (2 - bells)  # flat on top, so that a drifting tone is not turned down
    near = fft.ifft(fft.fft(sums, size)[:, None] * kernels)[..., :count]
    others = near - kernels.mean(axis=1, keepdims=True) * sums[:, None]
    # The image matters for a line near half the rate, where sine and cosine look alike.
    signal, image, weight = np.stack([near, others], axis=1)
    weight = np.abs(weight.real)
    weight = np.maximum(weight, 1e-2 * weight.mean()) + 1e-30
    spread = np.maximum(weight**2 - np.abs(image) ** 2, 1e-3 * weight**2)
    return np.asarray(2 * (weight * signal - image * signal.conj()) / spread)


def _left_over(energy: Floats, sums: Complexes, amplitude: Complexes) -> Floats:
    """Each cell's energy once a tone of this amplitude is taken out."""
    signal, image, count = sums
    mirrored = amplitude.conj()
    return np.asarray(
        energy + (mirrored * ((amplitude * count + mirrored * image) / 2 - 2 * signal)).real
    )


def _wave(cycles: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * cycles))


def _width(rate_hz: float) -> int:
    return max(round(CELL_S * rate_hz), 4)
