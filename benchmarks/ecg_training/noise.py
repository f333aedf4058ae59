"""Noise to train against: recorded and synthetic."""

from functools import cache
from itertools import pairwise

import numpy as np

from ecg_training.records import Record

RECORDED_HZ = 360
# The stress test adds electrode motion for two minutes in every four from the fifth on. Training
# keeps to the minutes between, so that the test's noise is new to the models.
UNTESTED_MINUTES = [(0, 5), *((start, start + 2) for start in range(7, 28, 4))]


@cache
def _recorded(name):
    leads = Record("noise", name).leads
    if name == "em":
        minute = 60 * RECORDED_HZ
        parts = [leads[:, start * minute : stop * minute] for start, stop in UNTESTED_MINUTES]
        for before, part in pairwise(parts):
            part += before[:, -1:] - part[:, :1]
        leads = np.concatenate(parts, axis=1)
    leads = leads - leads.mean(axis=1, keepdims=True)
    smooth = [np.convolve(lead, np.hanning(9), "same") for lead in leads]
    return np.array([lead / lead.std() for lead in smooth], np.float32)


def recorded(rng, name, length, rate_hz):
    """Electrode motion (em), muscle (ma) or wander (bw) of about unit power."""
    leads = _recorded(name)
    steps = (np.arange(length) * rng.uniform(0.75, 1.3) * RECORDED_HZ / rate_hz).astype(int)
    at = rng.integers(leads.shape[1] - steps[-1]) + steps[:: -1 if rng.random() < 0.15 else 1]
    angle = rng.uniform(0, 2 * np.pi)
    noise = np.cos(angle) * leads[0, at] + np.sin(angle) * leads[1, at]
    return noise - noise.mean()


def coloured(rng, length, rate_hz, top_hz):
    """Gaussian noise of unit power, anywhere from white to brown."""
    hz = np.fft.rfftfreq(length, 1 / rate_hz)
    shape = (hz + 0.5) ** -max(0, rng.uniform(-0.5, 1.2)) / (1 + (hz / top_hz) ** 16)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * shape, length)
    return noise / noise.std()


def jolts(rng, length, rate_hz):
    """Spikes, and steps that decay, as from a tapped or slipping electrode."""
    kicks, count = np.zeros(length), rng.integers(1, 7)
    kicks[rng.integers(length, size=count)] = rng.normal(0, 3, count)
    decay = np.exp(-np.arange(int(rate_hz)) / (rate_hz * log_uniform(rng, 0.003, 0.3)))
    return np.convolve(kicks, decay)[:length]


def tremor(rng, length, rate_hz):
    """Shivering, or the brushing of teeth: a wavering tone of about unit power."""
    waver = [
        np.interp(np.arange(length), np.linspace(0, length, 16), rng.normal(size=16)) for _ in "fa"
    ]
    phase = np.cumsum(rng.uniform(2.5, 9) * (1 + 0.12 * waver[0])) * 2 * np.pi / rate_hz
    tone = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
    return 1.3 * tone * np.exp(0.3 * waver[1])


def thrashing(rng, length, rate_hz):
    """A loose electrode, which throws the amplifier from one limit to the other."""
    swings = coloured(rng, length, rate_hz, log_uniform(rng, 1, 25)) * log_uniform(rng, 1, 10)
    return np.convolve(swings.clip(-1, 1), [0.25, 0.5, 0.25], "same")


def impulses(rng, length):
    """Sparse spikes of unit power, as from a bad contact or a converter's flickering last bit."""
    fine = 3 * length
    sizes = rng.normal(size=fine) if rng.random() < 0.6 else rng.choice([-1, 1], fine)
    kicks = sizes * (rng.random(fine) < log_uniform(rng, 0.008, 0.2))
    noise = np.convolve(kicks, np.sinc(np.arange(-20, 21) / 4.7) * np.hanning(41), "same")[::3]
    return noise / (noise.std() + 1e-9)


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()
