"""Wavelet shrinkage by a learned rule.

A small network looks at the energy around each coefficient, in time and in the neighbouring
octaves, and gives it a gain between 0 and 1. It can only turn down what is there: it has no way to
add a wave. `benchmarks/filter_train.py` trains it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np
from scipy.ndimage import uniform_filter1d

from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters.smoothing.octaves import Octaves

NEAR, AROUND = 5, 17  # coefficients over which energy is averaged: about one cycle, and four
LASTING_S = 3.0  # and over a few heartbeats
NEIGHBOURS = (-4, -2, -1, 1, 2, 4)
KNOWN_BAND_HZ = (1.0, 250.0)  # beyond the octaves that it was trained on, the nearest one's rule
LOUDEST = 1e4  # times the noise; anything this far above it is simply kept


@dataclass(frozen=True, eq=False)
class Part:
    """A term of the signal, and the variance of the white noise in each of its samples."""

    samples: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Band:
    """One octave: two rows of coefficients and of variance for each part, and what the rule sees."""

    coefficients: Floats
    variance: Floats
    features: Floats


def shrink(parts: Sequence[Part], rate_hz: float) -> tuple[Floats, float]:
    """The sum of one or two parts with less noise, and the mean squared error expected of it."""
    octaves = Octaves(len(parts[0].samples), rate_hz)
    layers = _layers(len(parts))
    removed = []
    error = float(np.mean(sum(part.variance for part in parts)))
    for index, band in enumerate(bands(parts, octaves)):
        cut = 1 - activations(layers, band.features)[-1]
        removed.append((cut * band.coefficients).reshape(len(parts), 2, -1).sum(axis=0))
        # A Wiener gain g leaves an error of g times the noise.
        saved = len(parts) * float(octaves.crop(cut * band.variance, index).mean())
        error -= octaves.share(index) * saved
    return sum(part.samples for part in parts) - octaves.crop(octaves.merge(removed)), error


def activations(layers: Sequence[Floats], features: Floats) -> list[Floats]:
    """The input and each layer's output, the gains last. A layer's last column is its bias."""
    values = [features]
    for layer in layers:
        total = layer[:, :-1] @ values[-1]
        total += layer[:, -1:]
        values.append(0.5 + 0.5 * np.tanh(total) if layer is layers[-1] else total.clip(min=0))
    return values


def bands(parts: Sequence[Part], octaves: Octaves) -> Iterator[Band]:
    """The octaves of the parts, highest first."""
    variance = np.array([octaves.pad(part.variance) for part in parts], np.float32)
    splits = [octaves.split(octaves.pad(part.samples)) for part in parts]
    coefficients = [np.array(band) for band in zip(*splits, strict=True)]
    variances = [variance[:, None, :: 1 << band] for band in range(octaves.count)]
    scores = [
        np.clip(rows / np.sqrt(noise), -LOUDEST, LOUDEST)
        for rows, noise in zip(coefficients, variances, strict=True)
    ]
    energies = [_energies(rows, 4 * octaves.centre_hz(band)) for band, rows in enumerate(scores)]
    for band, rows in enumerate(coefficients):
        size = rows.shape[-1]
        pitch = math.log2(min(max(octaves.centre_hz(band), KNOWN_BAND_HZ[0]), KNOWN_BAND_HZ[1]))
        first_share = variances[band][0] / variances[band].sum(axis=0)
        features = [
            _surroundings(scores, energies, band).reshape(-1, size),
            np.log(first_share),
            np.full((1, size), pitch / 2 - 2, np.float32),
        ]
        noise = np.repeat(variances[band][:, 0], 2, axis=0)
        yield Band(rows.reshape(-1, size), noise, np.concatenate(features))


def _energies(scores: Floats, rate_hz: float) -> Floats:
    """The log of each part's energy, at each coefficient and over three spans around it."""
    energy = np.mean(scores**2, axis=1)
    widths = NEAR, AROUND, round(LASTING_S * rate_hz) | 1
    means = [uniform_filter1d(energy, min(width, energy.shape[-1] | 1)) for width in widths]
    return np.asarray(np.log1p(np.stack([energy, *means], axis=1).clip(min=0)))


def _surroundings(scores: list[Floats], energies: list[Floats], band: int) -> Floats:
    """For each part: a coefficient's size, its neighbours', and its agreement with the one below."""
    size, last = scores[band].shape[-1], len(scores) - 1
    rows = [np.log1p(scores[band] ** 2), energies[band][:, 1:]]
    rows += [np.roll(energies[band][:, :1], shift, axis=-1) for shift in NEIGHBOURS]
    for step, spans in ((-2, [1, 2]), (-1, [0, 1, 3]), (1, [0, 1, 3]), (2, [0, 1])):
        rows.append(_resized(energies[min(max(band + step, 0), last)][:, spans], size))
    agreement = scores[band] * _resized(scores[min(band + 1, last)], size)
    rows.append(np.copysign(np.log1p(np.abs(agreement)), agreement))
    return np.concatenate(rows, axis=1)


def _resized(rows: Floats, size: int) -> Floats:
    while rows.shape[-1] < size:
        doubled = np.repeat(rows, 2, axis=-1)
        doubled[..., 1:-1:2] = (rows[..., :-1] + rows[..., 1:]) / 2
        rows = doubled
    return rows[..., :: rows.shape[-1] // size]


@cache
def _layers(parts: int) -> list[Floats]:
    name = "alone.npz" if parts == 1 else "pooled.npz"
    with resources.files(__package__).joinpath(name).open("rb") as file, np.load(file) as weights:
        return list(weights.values())
