"""The one call that analyses a stethoscope recording."""

import math

import numpy as np

from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath import autocorrelation, wheeze
from leadwire.dsp.breath.rate import breathing_rate
from leadwire.dsp.breath.sound import RATE_HZ, resample
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Findings, Measurements

DETECTORS = {"default": wheeze.find_wheezes, "autocorrelation": autocorrelation.find_wheezes}
METHODS = tuple(DETECTORS)
LOWEST_RATE_HZ = 2000  # most wheezes lie under 1 kHz
SHORTEST_S = 0.25
MOST_MISSING = 0.1  # beyond this share, the gaps would pass for pauses between breaths


def analyze(signal: Floats, rate_hz: float, *, method: str = "default") -> Findings:
    """The wheezes in one channel of sound, in any unit, and the breathing rate if it shows one.

    NaN marks a missing sample. `method` is one of METHODS and chooses the wheeze detector.
    """
    if method not in DETECTORS:
        raise SignalError(f"no wheeze detector is called {method!r}; use {' or '.join(METHODS)}")
    if not (math.isfinite(rate_hz) and rate_hz >= LOWEST_RATE_HZ):
        raise SignalError(
            f"breath sounds need {LOWEST_RATE_HZ} samples a second or more, not {rate_hz:g}; "
            "check that this is a stethoscope recording"
        )
    if signal.ndim != 1:
        raise SignalError("breath sounds are analysed one channel at a time; pass a 1-D array")
    sound = resample(signal, rate_hz)
    if len(sound) < SHORTEST_S * RATE_HZ:
        return Findings(notes=("too short to analyse",))
    if not sound.any():
        return Findings(notes=("the recording is silent",))
    whole = np.isnan(signal).mean() <= MOST_MISSING
    rate = breathing_rate(sound) if whole else None
    why_not = "it takes three regular, audible breaths" if whole else "too much sound is missing"
    return Findings(
        episodes=tuple(DETECTORS[method](sound)),
        measurements=Measurements(breathing_rate_per_min=rate),
        notes=() if rate else (f"no breathing rate: {why_not}",),
    )
