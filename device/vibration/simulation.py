"""A rotating-mass motor, a body and a three-axis accelerometer."""

from dataclasses import dataclass

import numpy as np

from leadwire.device.vibration.motion import Motion
from leadwire.dsp.arrays import Floats

GRAVITY = 9.81  # m/s², as are all accelerations here
MOTOR_AT_CONTACT = 6.0  # peak; a phone's motor gives about 0.6 g
LOSS_DB_PER_CM = 2.0
STEP = GRAVITY / 256  # an ADXL345 at full resolution
IMPULSE_SHARE, IMPULSE_SIZE = 0.005, 10.0  # of the samples; in standard deviations of the noise
SAMPLE_JITTER = 0.02  # of the sampling interval
SWITCH_JITTER_S = 0.001  # of each on or off time; the errors add up
CLOCK_ERROR = 0.01


@dataclass(frozen=True)
class Scene:
    """Everything that the receiver is not told. The orientation is drawn anew for each log."""

    rate_hz: float = 800.0
    motor_hz: float = 175.0
    spin_up_s: float = 0.025  # time constants of the motor's speed
    spin_down_s: float = 0.04
    distance_cm: float = 3.0
    walking: float = 0.0  # peak of the gait's fundamental, in m/s²
    snr_db: float = 10.0  # the running motor over the Gaussian noise, per sample, all three axes


def draw_scene(rng: np.random.Generator) -> Scene:
    return Scene(
        rate_hz=400 * 8 ** rng.uniform(),
        motor_hz=rng.uniform(120, 260),
        spin_up_s=rng.uniform(0.015, 0.04),
        spin_down_s=rng.uniform(0.02, 0.06),
        distance_cm=rng.uniform(0, 10),
        walking=rng.uniform(0, 4),
        snr_db=rng.uniform(0, 20),
    )


def simulate(durations_s: Floats, scene: Scene, rng: np.random.Generator) -> Motion:
    """The log of a motor that is on, off, on... for `durations_s`, with some rest either side."""
    played_s = durations_s * (1 + rng.uniform(-CLOCK_ERROR, CLOCK_ERROR))
    played_s += rng.normal(0, SWITCH_JITTER_S, len(played_s))
    switches_s = np.cumsum([0, rng.uniform(0.5, 3), *np.maximum(played_s, 0)])
    count = round((switches_s[-1] + rng.uniform(0.5, 2)) * scene.rate_hz)
    times_s = np.arange(count) / scene.rate_hz
    sampled_s = np.abs(times_s + rng.normal(0, SAMPLE_JITTER / scene.rate_hz, count))

    speed, angle = _spin(switches_s, sampled_s, scene)
    peak = MOTOR_AT_CONTACT * 10 ** (-LOSS_DB_PER_CM * scene.distance_cm / 20)
    roundness = rng.uniform()  # tissue flattens the mass's circle into an ellipse
    major, minor, _ = orientation(rng)
    force = np.outer(major, np.cos(angle)) + np.outer(minor * roundness, np.sin(angle))
    axes = peak * speed**2 * force

    noise = peak * np.sqrt((1 + roundness**2) / 2 / 3 / 10 ** (scene.snr_db / 10))
    impulses = IMPULSE_SIZE * (rng.random(count) < IMPULSE_SHARE)
    axes += noise * np.hypot(1, impulses) * rng.standard_normal(axes.shape)
    axes += body(times_s, scene.walking, rng)
    return Motion(times_s, np.round(axes / STEP) * STEP)


def orientation(rng: np.random.Generator) -> Floats:
    """Three perpendicular unit vectors, pointing anywhere."""
    frame: Floats = np.linalg.qr(rng.standard_normal((3, 3))).Q * rng.choice([-1, 1])
    return frame


def body(times_s: Floats, walking: float, rng: np.random.Generator) -> Floats:
    """Gravity and gait, as a sensor worn at any angle feels them."""
    steps = rng.uniform(1.4, 2.2) * times_s + 0.3 * np.sin(0.4 * times_s) + rng.uniform()
    gait = sum(np.sin(2 * np.pi * (k * steps + rng.uniform())) / k**1.5 for k in range(1, 6))
    since_heel = steps % 1
    heel = np.exp(-since_heel / 0.05) * np.sin(2 * np.pi * rng.uniform(8, 16) * since_heel)
    upward = GRAVITY + walking * (gait + heel)
    forward = walking * (0.5 * np.cos(2 * np.pi * steps) + 0.4 * heel)
    sideways = walking * 0.3 * np.sin(np.pi * steps)
    felt: Floats = orientation(rng) @ np.array([upward, forward, sideways])
    return felt


def _spin(switches_s: Floats, times_s: Floats, scene: Scene) -> tuple[Floats, Floats]:
    """The rotor's share of full speed, and its angle. It rests until the second switch."""
    targets = np.arange(len(switches_s)) % 2
    lags_s = np.where(targets, scene.spin_up_s, scene.spin_down_s)
    speeds = np.zeros(len(switches_s))
    for run, length_s in enumerate(np.diff(switches_s)):
        speeds[run + 1] = targets[run] + (speeds[run] - targets[run]) * np.exp(
            -length_s / lags_s[run]
        )
    turned_s = np.cumsum([0, *(targets[:-1] * np.diff(switches_s) - lags_s[:-1] * np.diff(speeds))])

    runs = np.searchsorted(switches_s, times_s, side="right") - 1
    since_s = times_s - switches_s[runs]
    speed = targets[runs] + (speeds - targets)[runs] * np.exp(-since_s / lags_s[runs])
    turning_s = turned_s[runs] + targets[runs] * since_s - lags_s[runs] * (speed - speeds[runs])
    return speed, 2 * np.pi * scene.motor_hz * turning_s
