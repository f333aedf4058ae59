"""Keys sent through the simulated vibration channel, every scene drawn at random."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leadwire.device.vibration import published, receiver
from leadwire.device.vibration.frame import chips_for, run_lengths
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.simulation import body, draw_scene, orientation, simulate
from leadwire.node.lab.confidence import binomial_interval

RECEIVERS = {"default": receiver.receive, "published": published.receive}


@dataclass(frozen=True)
class Setting:
    """What all the trials of a point share."""

    bit_rate: float = 20.0  # on the motor
    snr_db: float | None = None  # None: drawn between 0 and 20 dB
    key_bits: int = 256

    def draw(self, seed: int, number: int) -> tuple[bytes, Motion]:
        """A key and its log. Every setting gets the same scenes."""
        rng = np.random.default_rng([seed, number])
        scene = draw_scene(rng)
        if self.snr_db is not None:
            scene = replace(scene, snr_db=self.snr_db)
        key = rng.bytes(self.key_bits // 8)
        return key, simulate(run_lengths(chips_for(key)) / self.bit_rate, scene, rng)


@dataclass(frozen=True)
class Point:
    receiver: str
    bit_rate: float
    snr_db: float | None
    key_bits: int
    seconds: float  # that the motor takes to send a key
    trials: int
    arrived: int
    wrong: int  # accepted, but not the key that was sent
    success_rate: float
    interval: tuple[float, float]


def measure(setting: Setting, receivers: Sequence[str], trials: int, seed: int) -> list[Point]:
    """One point for each of the receivers, which all get the same logs."""
    arrived, wrong = dict.fromkeys(receivers, 0), dict.fromkeys(receivers, 0)
    for number in range(trials):
        key, motion = setting.draw(seed, number)
        for name in receivers:
            received = RECEIVERS[name](motion)
            arrived[name] += received == key
            wrong[name] += received not in (key, None)
    seconds = round(len(chips_for(bytes(setting.key_bits // 8))) / setting.bit_rate, 2)
    return [
        Point(
            name,
            setting.bit_rate,
            setting.snr_db,
            setting.key_bits,
            seconds,
            trials,
            arrived[name],
            wrong[name],
            arrived[name] / trials,
            binomial_interval(arrived[name], trials),
        )
        for name in receivers
    ]


def walk(seconds: float, rate_hz: float, rng: np.random.Generator) -> Motion:
    """A brisk walk with no motor near."""
    times_s = np.arange(0, seconds, 1 / rate_hz)
    axes = body(times_s, 3.0, rng)
    return Motion(times_s, axes + rng.normal(0, 0.05, axes.shape))


def drive(seconds: float, rate_hz: float, rng: np.random.Generator) -> Motion:
    """A ride in a car: an engine at about 2400 rpm, its overtones, and the road."""
    times_s = np.arange(0, seconds, 1 / rate_hz)
    firings = 80 * times_s + 20 * np.sin(2 * np.pi * times_s / 47)
    hum = np.array([np.sin(2 * np.pi * order * firings) / order for order in (1, 2, 3)])
    axes = body(times_s, 0.0, rng) + 0.8 * orientation(rng) @ hum
    return Motion(times_s, axes + rng.normal(0, 0.15, axes.shape))
