"""Wavelet shrinkage by a learned rule.

A small network looks at the energy around each coefficient, in time and in the neighbouring
octaves, and gives it a gain between 0 and 1. It can only turn down what is there: it has no way to
add a wave. `benchmarks/filter_train.py` trains it.
"""

import math
from collections.abc import Sequence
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
REACH = max(NEIGHBOURS)
OTHER_OCTAVES = ((-2, [1, 2]), (-1, [0, 1, 3]), (1, [0, 1, 3]), (2, [0, 1]))  # and which energies
KNOWN_BAND_HZ = (1.0, 250.0)  # beyond the octaves that it was trained on, the nearest one's rule
LOUDEST = 1e4  # times the noise; anything this far above it is simply kept
EMPTY_NEAR, EMPTY_MEAN = 9.0, 1.04  # times the noise; energies that noise alone stays below
BY_CHANCE = 7.0  # a margin on the mean, over the root of the number of coefficients
ALWAYS_ASKED_HZ = 50.0  # above this most bands are empty, and the rule is spared them
SLAB = 2048  # columns at a time, so that the layers stay in the cache


@dataclass(frozen=True, eq=False)
class Part:
    """A term of the signal, and the variance of the white noise in each of its samples."""

    samples: Floats
    variance: Floats


def shrink(parts: Sequence[Part], rate_hz: float) -> tuple[Floats, float]:
    """The sum of one or two parts with less noise, and the mean squared error expected of it."""
    octaves = Octaves(len(parts[0].samples), rate_hz)
    bands, layers = Bands(parts, octaves), _layers(len(parts))
    # In pure noise the rule would let the chance peaks through, and they look like small beats.
    empty = [bands.is_empty(band) for band in range(octaves.count)]
    removed = []
    error = float(sum(part.variance.mean() for part in parts))
    for band, coefficients in enumerate(bands.coefficients):
        cut = np.ones_like(coefficients)
        if not (all(empty) or (empty[band] and octaves.centre_hz(band) > ALWAYS_ASKED_HZ)):
            features = bands.features(band)
            for start in range(0, features.shape[1], SLAB):
                gains = activations(layers, features[:, start : start + SLAB])[-1]
                cut[..., start : start + SLAB] -= gains.reshape(len(parts), 2, -1)
        removed.append((cut * coefficients).sum(axis=0))
        # A Wiener gain g leaves an error of g times the noise.
        saved = len(parts) * float(octaves.crop(cut * bands.variances[band], band).mean())
        error -= octaves.share(band) * saved
    return sum(part.samples for part in parts) - octaves.crop(octaves.merge(removed)), error


def activations(layers: Sequence[Floats], features: Floats) -> list[Floats]:
    """The input and each layer's output, the gains last. A layer's last column is its bias."""
    values = [features]
    for layer in layers:
        total = layer[:, :-1] @ values[-1]
        total += layer[:, -1:]
        last = layer is layers[-1]
        values.append(0.5 + 0.5 * np.tanh(total) if last else np.maximum(total, 0, out=total))
    return values


class Bands:
    """The octaves of some parts, highest first. Each array is indexed by part, row and time."""

    def __init__(self, parts: Sequence[Part], octaves: Octaves) -> None:
        variance = np.array([octaves.pad(part.variance) for part in parts], np.float32)
        splits = [octaves.split(octaves.pad(part.samples)) for part in parts]
        self.octaves = octaves
        self.coefficients = [np.array(band) for band in zip(*splits, strict=True)]
        self.variances = [variance[:, None, :: 1 << band] for band in range(octaves.count)]
        self.scores = [
            np.clip(rows / np.sqrt(noise), -LOUDEST, LOUDEST)
            for rows, noise in zip(self.coefficients, self.variances, strict=True)
        ]
        self.energies = [
            _energies(rows, 4 * octaves.centre_hz(band)) for band, rows in enumerate(self.scores)
        ]

    def is_empty(self, band: int) -> bool:
        """Whether a band holds nothing but noise, neither throughout nor for a moment."""
        scores = self.scores[band]
        most = EMPTY_MEAN + BY_CHANCE / math.sqrt(scores.shape[-1])
        loudest = math.expm1(self.energies[band][:, 1].max())
        return bool(loudest < EMPTY_NEAR and np.mean(scores**2, axis=(1, 2)).max() < most)

    def features(self, band: int) -> Floats:
        """What the rule sees, a column for each moment."""
        scores, energies, last = self.scores[band], self.energies[band], len(self.scores) - 1
        size = scores.shape[-1]
        rows = [np.log1p(scores**2), energies[:, 1:]]
        wrapped = np.concatenate([energies[:, :1, -REACH:], *[energies[:, :1]] * 2], axis=-1)
        rows += [wrapped[..., REACH - shift :][..., :size] for shift in NEIGHBOURS]
        for step, spans in OTHER_OCTAVES:
            rows.append(_resized(self.energies[min(max(band + step, 0), last)][:, spans], size))
        agreement = scores * _resized(self.scores[min(band + 1, last)], size)
        rows.append(np.copysign(np.log1p(np.abs(agreement)), agreement))
        first_share = self.variances[band][0] / self.variances[band].sum(axis=0)
        centre_hz = min(max(self.octaves.centre_hz(band), KNOWN_BAND_HZ[0]), KNOWN_BAND_HZ[1])
        pitch = np.full((1, size), math.log2(centre_hz) / 2 - 2, np.float32)
        of_parts = [group[part] for part in range(len(scores)) for group in rows]
        return np.concatenate([*of_parts, np.log(first_share), pitch])


def _energies(scores: Floats, rate_hz: float) -> Floats:
    """The log of each part's energy, at each coefficient and over three spans around it."""
    parts, _, size = scores.shape
    energies = np.empty((parts, 4, size), np.float32)
    energies[:, 0] = (scores[:, 0] ** 2 + scores[:, 1] ** 2) / 2
    for span, width in enumerate((NEAR, AROUND, round(LASTING_S * rate_hz) | 1), start=1):
        uniform_filter1d(energies[:, 0], min(width, size | 1), output=energies[:, span])
    return np.log1p(np.maximum(energies, 0, out=energies), out=energies)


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
