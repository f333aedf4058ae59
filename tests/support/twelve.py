"""A made-up twelve-lead ECG: a dipole that turns as a heart's does, seen from each lead."""

import numpy as np

from leadwire.codecs.recording import Lead, Recording
from leadwire.dsp import signals
from leadwire.dsp.ecg.twelve import LEADS
from leadwire.dsp.ecg.twelve.median import twelve

# Delay and width in s, and the height in mV in I, II and V1 to V6.
P = [(-0.15, 0.022, (0.07, 0.13, 0.03, 0.05, 0.06, 0.06, 0.06, 0.05))]
QRS = [
    (-0.024, 0.008, (-0.07, -0.06, 0.2, 0.4, 0.25, 0, -0.1, -0.1)),
    (0, 0.011, (0.75, 1.1, -0.3, 0.1, 0.7, 1.5, 1.5, 1.15)),
    (0.022, 0.01, (-0.12, -0.15, -0.8, -1.3, -0.9, -0.5, -0.25, -0.1)),
]
T = [
    (0.2, 0.05, (0.08, 0.1, 0.02, 0.2, 0.2, 0.15, 0.1, 0.07)),
    (0.26, 0.035, (0.22, 0.28, -0.03, 0.4, 0.45, 0.42, 0.36, 0.27)),
]


def waves_at(times_s, waves, seconds=10, rate_hz=500):
    length = round(seconds * rate_hz)
    return sum(
        np.outer(heights, signals.beats(length, rate_hz, times_s, [(delay, width, 1)]))
        for delay, width, heights in waves
    )


def recording_of(eight, rate_hz=500, **more):
    hiss = np.random.default_rng(0).normal(0, 0.004, eight.shape)
    samples = np.round(1000 * twelve(eight + hiss)).astype(np.int16)
    return Recording(samples, rate_hz, tuple(Lead(name, 1000) for name in LEADS), **more)


def resting(waves=(*P, *QRS, *T), seconds=10, rate_hz=500, bpm=70, **more):
    times_s = np.arange(0.5, seconds, 60 / bpm)
    return recording_of(waves_at(times_s, waves, seconds, rate_hz), rate_hz, **more)
