"""The published receiver, kept to be measured beside ours.

It takes 2(|x| + |y| + |z|), subtracts the optimal moving average to remove gravity and movement,
rectifies, averages again for the envelope, removes the envelope's drift with a third average, and
decides each bit by amplitude. The publication leaves open how the bit period and the start are
found. Here the period is the one that best divides the runs, and the sync word marks the start.
"""

import numpy as np

from leadwire.device.vibration.frame import LAYOUTS, SYNC_CHIPS
from leadwire.device.vibration.motion import Motion
from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.filters import moving_average, optimal_width

DRIFT_WIDTHS = 60  # the third average, in widths of the second; it must span several bits
NARROWEST_S = 0.015  # of the second average, which must smooth away the rectified hum
PERIODS_S = np.geomspace(0.008, 0.125, 200)
SYNC_ERRORS = 6


def receive(motion: Motion) -> bytes | None:
    """The payload, after the same error correction and check as our receiver's."""
    chips = _chips(envelope(motion) > 0, motion.rate_hz)
    if len(chips) < SYNC_CHIPS:
        return None
    changes = 4.0 * np.abs(np.diff(chips, prepend=0)) - 2
    for layout in LAYOUTS:
        agreement = np.correlate(2 * chips - 1, 2 * layout.sync - 1)
        start = int(agreement.argmax())
        if agreement[start] >= SYNC_CHIPS - 2 * SYNC_ERRORS:
            payload, _ = layout.decode(np.pad(changes[start:], (0, layout.chips)))
            if payload is not None:
                return payload
    return None


def envelope(motion: Motion) -> Floats:
    """Above 0 where the motor is taken to run."""
    total = 2 * np.abs(motion.axes).sum(axis=0)
    narrowest = round(NARROWEST_S * motion.rate_hz)
    hum = np.abs(total - moving_average(total, max(optimal_width(total), narrowest // 2)))
    width = max(optimal_width(hum), narrowest)
    level = moving_average(hum, width)
    return level - moving_average(level, min(DRIFT_WIDTHS * width, len(level)))


def _chips(running: Mask, rate_hz: float) -> Integers:
    edges = np.flatnonzero(np.diff(running)) + 1
    if len(edges) < SYNC_CHIPS:
        return np.zeros(0, int)
    # An on run and the off run after it add up to whole bits, however slowly the motor stops.
    pairs_s = (edges[2:] - edges[:-2]) / rate_hz
    fits = np.cos(2 * np.pi * pairs_s / PERIODS_S[:, None]) * (pairs_s > 1.5 * PERIODS_S[:, None])
    period_s = PERIODS_S[fits.sum(axis=1).argmax()]

    # A first-order loop keeps the bit clock on the edges.
    chips, at, period = [], float(edges[0]), period_s * rate_hz
    while at + period < len(running):
        chips.append(running[int(at) : int(at + period) + 1].mean() > 0.5)
        at += period
        near = edges[np.searchsorted(edges, at - period / 2) :][:1]
        if len(near) and (error := near[0] - at) < period / 2:
            at += 0.25 * error
    return np.array(chips, int)
