"""The stages in their order, on a stretch short enough to have one kind of noise.

Hum and wander are subtracted, impulses redrawn, and the white noise that is left is shrunk. Last
comes the noise inside an ECG's own band.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters.choice import FilterChoice
from leadwire.dsp.filters.interference import impulses, lines, mains, wander
from leadwire.dsp.filters.level import white_noise
from leadwire.dsp.filters.samples import bridged
from leadwire.dsp.filters.smoothing import in_band, plain, pooling, wavelet
from leadwire.dsp.filters.smoothing.wavelet import Part

FEWEST_SAMPLES = 16  # with fewer there is no telling noise from signal
CLEAN = 1e-5  # noise this far below the signal (50 dB) is left alone
LEAST_VARIANCE = 1e-12  # of the samples'; keeps silent stretches from dividing by zero
PLAIN_KURTOSIS = 2.5  # a sine has 1.5, a sawtooth 1.8, an EEG 3 and an ECG 5 or more
STEADY_KURTOSIS = 5.0
TONAL_SHARE = 0.5  # the least part of the signal that tones must make up
FAINTEST = 0.1  # of the noise's power; below this only chance peaks would be chosen
LEAST_SHARE = 0.3  # of the time, with noise inside the band, for the signal to be taken as an ECG
ADAPTING = 1.2  # gains that follow the samples have this much more freedom than their sum


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A stretch after filtering, and the mean squared error that is thought to be left in it."""

    samples: Floats
    choice: FilterChoice
    error: float


def adapt(values: Floats, missing: Mask, rate_hz: float, pool: bool) -> Cleaned:
    """Choose each stage from what the stages before it left, and run it."""
    if _too_little(values, missing):
        return Cleaned(values, FilterChoice(), 0.0)
    choice = FilterChoice()
    if line := lines.find(values, rate_hz):
        choice = replace(choice, notch_hz=line[0], harmonics=line[1])
    quiet, harmonics = _without_hum(values, missing, rate_hz, choice)
    choice = replace(choice, harmonics=harmonics, low_hz=wander.find(quiet, missing, rate_hz))
    level = _without_wander(quiet, missing, rate_hz, choice)
    choice = replace(choice, impulses=impulses.find(level, missing, rate_hz))
    noisy, error = _without_impulses(level, missing, rate_hz, choice)
    error += mains.LEFT_OVER * float(np.var(values - quiet))
    best, for_ecg = _best_smoothing(noisy, missing, rate_hz, choice, pool)
    last = _without_in_band(level, noisy, for_ecg.samples, rate_hz, cautious=not pool)
    if last.share > LEAST_SHARE or (last.share and best is for_ecg):
        best = replace(
            for_ecg, samples=last.samples, choice=replace(for_ecg.choice, smoother="wavelet")
        )
    rest = best.error + wander.LEFT_OVER * float(np.var(quiet - level))
    return replace(best, error=error + last.error + (1 - last.share) * rest)


def replay(values: Floats, missing: Mask, rate_hz: float, choice: FilterChoice) -> Floats:
    """Run the stages of a choice. Whatever it says, nothing is pooled."""
    if _too_little(values, missing):
        return values
    quiet, _ = _without_hum(values, missing, rate_hz, choice)
    level = _without_wander(quiet, missing, rate_hz, choice)
    # The choice may have been made on another lead, and this one's sharp samples must stay.
    choice = replace(choice, impulses=choice.impulses and impulses.find(level, missing, rate_hz))
    noisy, _ = _without_impulses(level, missing, rate_hz, choice)
    if choice.smoother == "none":
        return noisy.samples
    if choice.smoother == "steps":
        return plain.steps(noisy)[0]
    if choice.smoother == "wiener":
        return plain.wiener(noisy)[0]
    shrunk = noisy.samples if _is_clean(noisy) else wavelet.shrink([noisy], rate_hz)[0]
    return _without_in_band(level, noisy, shrunk, rate_hz, cautious=True).samples


def _is_clean(noisy: Part) -> bool:
    return bool(noisy.variance.mean() <= CLEAN * noisy.samples.var())


def _too_little(values: Floats, missing: Mask) -> bool:
    return bool((~missing).sum() < FEWEST_SAMPLES or np.ptp(values) == 0)


def _without_wander(values: Floats, missing: Mask, rate_hz: float, choice: FilterChoice) -> Floats:
    if choice.low_hz is None:
        return values
    return _less(values, wander.baseline(values, missing, rate_hz, choice.low_hz), missing)


def _without_hum(
    values: Floats, missing: Mask, rate_hz: float, choice: FilterChoice
) -> tuple[Floats, tuple[int, ...]]:
    if choice.notch_hz is None:
        return values, ()
    hum, harmonics = mains.fit(values, missing, rate_hz, choice.notch_hz, choice.harmonics)
    return _less(values, hum, missing), harmonics


def _without_impulses(
    values: Floats, missing: Mask, rate_hz: float, choice: FilterChoice
) -> tuple[Part, float]:
    if choice.impulses:
        noisy, error = impulses.remove(values, missing, rate_hz)
    else:
        noisy, error = Part(values, white_noise(values, missing, rate_hz)), 0.0
    return Part(noisy.samples, np.maximum(noisy.variance, LEAST_VARIANCE)), error


def _without_in_band(
    struck: Floats, noisy: Part, smoothed: Floats, rate_hz: float, cautious: bool
) -> in_band.Quieted:
    white = noisy.variance.mean() + np.var(struck - noisy.samples)  # impulses are white too
    return in_band.remove(noisy.samples, smoothed, float(white), rate_hz, cautious)


def _less(values: Floats, interference: Floats, missing: Mask) -> Floats:
    return bridged(np.where(missing, np.nan, values - interference))[0]


def _best_smoothing(
    noisy: Part, missing: Mask, rate_hz: float, choice: FilterChoice, pool: bool
) -> tuple[Cleaned, Cleaned]:
    """The smoothing with the least risk, and the one that suits an ECG."""
    variance = float(noisy.variance.mean())
    if _is_clean(noisy):
        untouched = Cleaned(noisy.samples, choice, variance)
        return untouched, untouched

    def risk(option: Cleaned) -> float:  # Stein's estimate, less what all options share
        freedom = option.error * (ADAPTING if option.choice.smoother == "wavelet" else 1)
        return float(np.mean((noisy.samples - option.samples) ** 2)) + 2 * freedom

    pilot, error = wavelet.shrink([noisy], rate_hz)
    choice = replace(choice, smoother="wavelet")
    options = [Cleaned(pilot, choice, error)]
    if pool and (parts := pooling.pool(noisy, pilot, missing, rate_hz)):
        samples, if_alike = wavelet.shrink(parts, rate_hz)
        # Real beats differ a little, so pooling gains about half the decibels that it expects to.
        options = [Cleaned(samples, replace(choice, pooled=True), math.sqrt(abs(error * if_alike)))]
    peakedness = pooling.kurtosis(pilot)
    if peakedness < PLAIN_KURTOSIS and pilot.var() > FAINTEST * variance:
        samples, error = plain.steps(noisy)
        options.append(Cleaned(samples, replace(choice, smoother="steps"), error))
    if peakedness < STEADY_KURTOSIS and pilot.var() > FAINTEST * variance:
        samples, error = plain.wiener(noisy)
        options.append(Cleaned(samples, replace(choice, smoother="wiener"), error))
    if pool and peakedness < STEADY_KURTOSIS:
        tones, of_tones = plain.tones(noisy)
        if tones.var() > TONAL_SHARE * pilot.var():
            rest, error = wavelet.shrink([Part(noisy.samples - tones, noisy.variance)], rate_hz)
            tonal = replace(choice, smoother="tones", pooled=True)
            options.append(Cleaned(tones + rest, tonal, of_tones + error))
    return min(options, key=risk), options[0]
