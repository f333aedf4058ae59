"""Phones that play a pattern and phones that log it, with faults that the plain simulation lacks.

These share no physics with `device.vibration.simulation`. They work on a fine time grid, so that
the sensor's own filter, uneven sampling and aliasing fall out of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.simulation import GRAVITY
from leadwire.dsp.arrays import Floats, Integers

FINE_HZ = 4000


@dataclass(frozen=True)
class Phones:
    """A sender and a logger. Pairs are ranges from which each trial draws a value."""

    motor: Literal["rotating", "resonant", "ramped"] = "rotating"
    rise_ms: tuple[float, float] = (15, 50)
    fall_ms: tuple[float, float] = (20, 70)
    alias_share: float | None = None  # the hum aliases to within 2 Hz of this share of the rate
    low_pass: float | None = None  # the corner of the sensor's two-pole filter, over its rate
    timing_error_ms: float = 3.0  # of each time in the pattern; the errors add up
    latency_ms: tuple[float, float] = (0, 5)  # added to each time
    hand: float = 0.4  # m/s² rms
    knocks_per_s: float = 0.0
    dropped: float = 0.0  # share of the samples
    strength: tuple[float, float] = (0.5, 4.0)  # m/s² peak at the sensor
    noise: float = 0.03  # m/s² rms in each axis


PHONES = {
    "rotating mass": Phones(),
    "resonant actuator": Phones("resonant", (5, 25), (8, 50)),
    "linear ramps": Phones("ramped", (20, 70), (30, 100)),
    "sluggish motor": Phones(rise_ms=(50, 90), fall_ms=(70, 130)),
    "rotating, aliased to 0 Hz": Phones(alias_share=0),
    "resonant, aliased to 0 Hz": Phones("resonant", (5, 25), (8, 50), alias_share=0),
    "aliased to half the rate": Phones("resonant", (5, 25), (8, 50), alias_share=0.5),
    "sensor low-pass": Phones(low_pass=0.4),
    "sloppy timer": Phones(timing_error_ms=12, latency_ms=(0, 20)),
    "shaky hand and knocks": Phones(hand=2.0, knocks_per_s=1.0),
    "dropped samples": Phones(dropped=0.1),
    "faint": Phones(strength=(0.1, 0.2)),
    "several at once": Phones(
        rise_ms=(30, 60), fall_ms=(40, 90), low_pass=0.5, timing_error_ms=8, hand=1.0, dropped=0.02
    ),
}


def record(
    pattern_ms: Sequence[int], phones: Phones, rate_hz: float, rng: np.random.Generator
) -> Motion:
    """The log that one phone makes while the other plays the pattern against it."""
    errors_ms = rng.normal(rng.uniform(*phones.latency_ms), phones.timing_error_ms, len(pattern_ms))
    edges_ms = np.cumsum([rng.uniform(300, 3000), *np.maximum(pattern_ms + errors_ms, 10)])
    fine_s = np.arange(0, edges_ms[-1] / 1000 + rng.uniform(0.3, 2), 1 / FINE_HZ)
    drive = np.searchsorted(edges_ms / 1000, fine_s) % 2

    rate_hz *= rng.uniform(0.98, 1.02)
    motor_hz = rng.uniform(130, 250)
    if phones.alias_share is not None:
        laps = max(round(motor_hz / rate_hz - phones.alias_share), 1)
        motor_hz = (laps + phones.alias_share) * rate_hz + rng.uniform(-2, 2)
    grip = np.exp(0.25 * _wobble(len(fine_s), 0.5, rng)[0])
    felt = rng.uniform(*phones.strength) * grip * _motor(drive, motor_hz, phones, rng)
    felt += _handling(len(fine_s), phones, rng)
    if phones.low_pass:
        sections = signal.butter(2, phones.low_pass * rate_hz, fs=FINE_HZ, output="sos")
        felt = signal.sosfilt(sections, felt)

    times_s = np.arange(0.1, fine_s[-1], 1 / rate_hz)
    times_s = times_s[rng.random(len(times_s)) >= phones.dropped]
    axes = np.array([np.interp(times_s, fine_s, axis) for axis in felt])
    axes[2] += GRAVITY
    axes = Rotation.from_quat(rng.standard_normal(4)).as_matrix() @ axes
    axes += rng.normal(0, phones.noise, axes.shape)
    stamps_s = np.sort(times_s + rng.normal(0, 0.1 / rate_hz, len(times_s)))
    return Motion(stamps_s, axes)


def _motor(drive: Integers, motor_hz: float, phones: Phones, rng: np.random.Generator) -> Floats:
    rise, fall = (1000 / FINE_HZ / rng.uniform(*ms) for ms in (phones.rise_ms, phones.fall_ms))
    level = np.zeros(len(drive))
    edges = np.flatnonzero(np.diff(drive, append=-1)) + 1
    for start, stop in pairwise(edges):
        ticks, was, on = np.arange(1, stop - start + 1), level[start - 1], drive[start]
        if phones.motor == "ramped":
            level[start:stop] = np.clip(was + ticks * (rise if on else -fall), 0, 1)
        elif on:
            level[start:stop] = 1 - (1 - was) * np.exp(-rise * ticks)
        else:  # dry friction brings the mass to a full stop
            level[start:stop] = np.maximum((was + 0.05) * np.exp(-fall * ticks) - 0.05, 0)
    if phones.motor == "resonant":  # one frequency, one direction
        angle = 2 * np.pi * motor_hz * np.arange(len(drive)) / FINE_HZ + rng.uniform(0, 7)
        return np.outer(
            Rotation.from_quat(rng.standard_normal(4)).apply([0, 0, 1]), level * np.sin(angle)
        )
    angle = 2 * np.pi * motor_hz * np.cumsum(level) / FINE_HZ
    orbit: Floats = np.array([np.cos(angle), 0.5 * np.sin(angle), 0.2 * np.sin(2 * angle)])
    return level**2 * orbit


def _handling(count: int, phones: Phones, rng: np.random.Generator) -> Floats:
    """Sway, a little tremor, and knocks that ring."""
    knocks = rng.normal(0, 8, (3, count)) * (rng.random(count) < phones.knocks_per_s / FINE_HZ)
    ring_s = np.arange(0, 0.15, 1 / FINE_HZ)
    ring = np.exp(-ring_s / 0.025) * np.sin(2 * np.pi * rng.uniform(25, 90) * ring_s)
    moving = phones.hand * (_wobble(count, 2.5, rng) + 0.1 * _wobble(count, 10, rng))
    handled: Floats = moving + signal.oaconvolve(knocks, ring[None], axes=1)[:, :count]
    return handled


def _wobble(count: int, up_to_hz: float, rng: np.random.Generator) -> Floats:
    sections = signal.butter(3, up_to_hz, fs=FINE_HZ, output="sos")
    wobble: Floats = signal.sosfilt(sections, rng.standard_normal((3, count)))
    return wobble / float(wobble.std())
