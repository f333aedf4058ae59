"""From the baseband of one burst to soft bits: its timing, carrier phase, level, noise and echoes.

The whole burst is at hand, so nothing is a loop that could lose lock. The marks and pilots give
first estimates, and the data, weighted by how sure each bit is, sharpens them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.burst import PILOT_PERIOD, Layout
from leadwire.codecs.modem.receiver.clock import Clock
from leadwire.codecs.modem.schemes import Symbols
from leadwire.dsp.arrays import Floats, Integers

PULSE_CURVATURE = 3.0  # of the matched filter's peak, per symbol squared
ROUNDS = 3

# Widths of the averages, in pilot periods. The narrowest follows a fade or a drop-out of 30 ms on
# the wide profile; a steady channel is better served by a wide one.
WIDTHS = (5, 11, 25, 61, 151)
NOISE_WIDTH = 7
EQUALISER_REACH = 32  # symbols either way
NOISE_FLOOR = 1e-4  # of the mean power; keeps the soft bits of a perfect channel finite


def soft_bits(baseband: Symbols, layout: Layout, clock: Clock) -> Iterator[Floats]:
    """A plain reading of the burst, and then, if it is asked for, an equalised one."""
    slopes = np.gradient(baseband) * carrier.OVERSAMPLING
    received = clock.read(baseband)
    gain, soft = _first_reading(received, layout)
    for _ in range(ROUNDS):
        expected = gain * layout.symbols(np.tanh(soft / 2))
        clock = replace(clock, times=clock.times + _timing_error(clock.read(slopes), expected))
        received = clock.read(baseband)
        gain, soft = _next_reading(received, layout, soft)
    if not layout.scheme.prefiltered:  # a moving average always leaves something to equalise
        yield soft
    yield _equalised_reading(received, layout, gain)


def _equalised_reading(received: Symbols, layout: Layout, gain: Symbols) -> Floats:
    """Soft bits through an equaliser that learns from the known symbols, and then from all."""
    # Left in, the carrier of ASK and FSK would be all that the equaliser cared to pass.
    received = received - gain * (layout.resting - layout.frame)
    layout = replace(layout, scheme=replace(layout.scheme, rest=(0,) * len(layout.scheme.rest)))
    equalised = _equalise(received, gain * layout.frame, layout.known)
    gain, soft = _first_reading(equalised, layout)
    for _ in range(ROUNDS):
        gain, soft = _next_reading(equalised, layout, soft)
        expected = gain * layout.symbols(np.tanh(soft / 2))
        equalised = _equalise(received, expected, np.arange(len(received)))
    return _next_reading(equalised, layout, soft)[1]


def _timing_error(slopes: Symbols, expected: Symbols) -> Floats:
    """The straight line by which the symbols' times should move to the top of their pulses."""
    line = np.array([np.ones(len(slopes)), np.linspace(-1, 1, len(slopes))])
    pull = line @ (slopes * expected.conj()).real
    stiffness = (line * np.abs(expected) ** 2) @ line.T * PULSE_CURVATURE
    return np.asarray(np.linalg.lstsq(stiffness, pull)[0] @ line)


def _first_reading(received: Symbols, layout: Layout) -> tuple[Symbols, Floats]:
    """The channel's gain at each symbol, and the soft bits, from marks and pilots alone."""
    energy = np.abs(layout.frame)
    gain = follow_gain(received, layout.frame, energy)
    noise = np.mean(np.abs(received - gain * layout.frame)[layout.known] ** 2)
    return gain, _demap(received, layout, gain, np.full(len(received), noise))


def _next_reading(received: Symbols, layout: Layout, soft: Floats) -> tuple[Symbols, Floats]:
    """The same, from every symbol: one step of expectation-maximisation."""
    scheme, signs = layout.scheme, np.tanh(soft / 2)
    expected = layout.symbols(signs)
    doubt = np.zeros(len(received), np.float32)
    doubt[layout.data] = scheme.variance(signs)
    gain = follow_gain(received, expected, np.abs(expected) ** 2 + doubt)
    noise = follow_noise(np.abs(received - gain * expected) ** 2 + np.abs(gain) ** 2 * doubt)
    return gain, _demap(received, layout, gain, noise)


def follow_noise(errors: Floats, width: int = NOISE_WIDTH) -> Floats:
    """The mean of the squared errors around each symbol."""
    counted = _by_period(np.ones(len(errors), np.float32))
    noise = _smooth(_by_period(errors), width) / _smooth(counted, width)
    return np.repeat(noise, PILOT_PERIOD)[: len(errors)]


def follow_gain(received: Symbols, expected: Symbols, energy: Floats) -> Symbols:
    """The gain at each symbol, averaged over the width that best foretells each period."""
    match, weight = _by_period(received * expected.conj()), _by_period(energy)

    def misfit(width: int) -> float:
        others = (_smooth(match, width) - width * match) / (_smooth(weight, width) - width * weight)
        return float(np.sum(weight * np.abs(others) ** 2 - 2 * (match * others.conj()).real))

    width = min(WIDTHS, key=misfit)
    gain = _smooth(match, width) / _smooth(weight, width)
    return np.repeat(gain, PILOT_PERIOD)[: len(received)]


def _demap(received: Symbols, layout: Layout, gain: Symbols, noise: Floats) -> Floats:
    floor = NOISE_FLOOR * np.mean(np.abs(received) ** 2) + np.finfo(np.float32).tiny
    weight = 4 * gain.conj() / (noise + floor)
    return layout.scheme.project((weight * (received - gain * layout.resting))[layout.data])


def _equalise(received: Symbols, expected: Symbols, training: Integers) -> Symbols:
    """`received` through the filter that brings its `training` symbols closest to `expected`."""
    around = sliding_window_view(np.pad(received, EQUALISER_REACH), 2 * EQUALISER_REACH + 1)
    rows = around[training]
    adjoint = rows.conj().T
    taps = np.linalg.lstsq(adjoint @ rows, adjoint @ expected[training])[0]
    return np.convolve(received, taps[::-1], "same")


def _by_period(values: NDArray[Any]) -> NDArray[Any]:
    return np.add.reduceat(values, np.arange(0, len(values), PILOT_PERIOD))


def _smooth(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Sums under a triangle whose height, and whose width at half that height, is `width`."""
    triangle = (width - np.abs(np.arange(1 - width, width))).astype(np.float32)
    return np.convolve(values, triangle)[width - 1 : width - 1 + len(values)]
