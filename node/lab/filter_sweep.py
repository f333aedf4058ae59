"""Add known noise to a clean signal, filter it blind, and measure what each filter leaves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leadwire.dsp import measures, noise, signals
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.filters import FilterChoice, choose_filter, classic, denoise, filtered_view

NoiseModel = Callable[[int, float, Generator], Floats]  # length, rate in Hz, random draws

AUTO, AUTO_POOLED = "auto", "auto-pooled"
METHODS = (AUTO, AUTO_POOLED, *classic.METHODS)
WAVEFORMS = {
    "sine": signals.sine,
    "triangle": signals.triangle,
    "square": signals.square,
    "sawtooth": signals.sawtooth,
    "harmonics": signals.four_harmonics,
}
HUM_DRIFT_HZ, HUM_HARMONICS = 0.05, (1.0, 0.1, 0.3, 0.0, 0.1)  # loads distort in odd harmonics
NOISES: dict[str, NoiseModel] = {
    "white": lambda length, _, rng: noise.gaussian(length, rng),
    "impulsive": lambda length, _, rng: noise.impulsive(length, rng, 0.25),
    "dense-impulsive": lambda length, _, rng: noise.impulsive(length, rng, 0.5),
    "mains50": lambda length, rate_hz, rng: _hum(length, rate_hz, rng, 50.0),
    "mains60": lambda length, rate_hz, rng: _hum(length, rate_hz, rng, 60.0),
    "wander": noise.wander,
}


@dataclass(frozen=True)
class Point:
    """One filter at one SNR: means over the draws, and what it chose in the first."""

    method: str
    snr_in_db: float
    snr_out_db: float
    gain_db: float
    estimated_snr_out_db: float | None
    mse: float
    mae: float
    distance: float
    correlation: float
    chosen: str


@dataclass(frozen=True, eq=False)
class Run:
    """What one filter made of one signal."""

    samples: Floats
    chosen: str
    estimated_snr_out_db: float | None = None


def run(method: str, samples: Floats, rate_hz: float) -> Run:
    """Any of `METHODS`, with its defaults."""
    if method in classic.METHODS:
        filtered = classic.apply(method, samples, rate_hz)
        return Run(filtered.samples, filtered.description)
    denoised = denoise(samples, rate_hz, pool=method == AUTO_POOLED)
    return Run(denoised.samples, denoised.choice.describe(), denoised.snr_out_db)


def reference(clean: Floats, rate_hz: float) -> Floats:
    """The signal without an offset or wander of its own, which a filter is right to remove."""
    if not np.isfinite(clean).any():
        raise SignalError("there are no samples to add noise to; give a longer signal")
    choice = FilterChoice(low_hz=choose_filter(clean, rate_hz).low_hz)
    level = filtered_view(clean, rate_hz, [(0, choice)])
    return np.asarray(level - np.nanmean(level))


def noisy(
    clean: Floats, rate_hz: float, models: Sequence[NoiseModel], snr_db: float, rng: Generator
) -> Floats:
    """The signal with each kind of noise at equal power, and all together at `snr_db`."""
    draws = [model(len(clean), rate_hz, rng) for model in models]
    mix = np.sum([draw / (np.sqrt(np.mean(draw**2)) or 1) for draw in draws], axis=0)
    return noise.add(clean, mix, snr_db)


def measure(
    method: str, clean: Floats, rate_hz: float, draws: Sequence[Floats], snr_db: float
) -> Point:
    """Filter each noisy draw of the clean signal."""
    runs = [run(method, draw, rate_hz) for draw in draws]

    def mean(of: Callable[[Floats, Floats], float]) -> float:
        return float(np.mean([of(clean, each.samples) for each in runs]))

    estimates = [
        each.estimated_snr_out_db for each in runs if each.estimated_snr_out_db is not None
    ]
    snr_out_db = mean(measures.snr_db)
    return Point(
        method=method,
        snr_in_db=snr_db,
        snr_out_db=snr_out_db,
        gain_db=snr_out_db - snr_db,
        estimated_snr_out_db=float(np.mean(estimates)) if estimates else None,
        mse=mean(measures.mse),
        mae=mean(measures.mae),
        distance=mean(measures.distance),
        correlation=mean(measures.correlation),
        chosen=runs[0].chosen,
    )


def _hum(length: int, rate_hz: float, rng: Generator, grid_hz: float) -> Floats:
    return noise.mains(
        length, rate_hz, rng, grid_hz, drift_hz=HUM_DRIFT_HZ, harmonics=HUM_HARMONICS
    )
