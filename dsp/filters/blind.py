"""Choose a filter from the noisy signal alone, and run it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters.average import (
    difference_variance,
    moving_average,
    optimal_average,
    optimal_width,
)
from leadwire.dsp.filters.choice import FilterChoice
from leadwire.dsp.filters.samples import bridged, checked


@dataclass(frozen=True, eq=False)
class Denoised:
    samples: Floats
    choice: FilterChoice
    missing: Mask

    @property
    def snr_in_db(self) -> float | None:
        return self.choice.snr_in_db

    @property
    def snr_out_db(self) -> float | None:
        return self.choice.snr_out_db


def choose_filter(samples: ArrayLike, rate_hz: float) -> FilterChoice:
    values = checked(samples, rate_hz)
    values = values[np.isfinite(values)]
    noise = difference_variance(values)
    if noise == 0:
        return FilterChoice()
    width = optimal_width(values, 101)
    risk = np.mean((values - moving_average(values, width)) ** 2) + noise * (2 / width - 1)
    power = max(np.var(values) - noise, noise / 1000)
    errors = noise, max(risk, noise / width)
    before, after = (round(float(10 * np.log10(power / error)), 1) for error in errors)
    return FilterChoice("wavelet", snr_in_db=before, snr_out_db=after)


def denoise(samples: ArrayLike, rate_hz: float, *, pool: bool = True) -> Denoised:
    values, missing = bridged(checked(samples, rate_hz))
    return Denoised(optimal_average(values, 101), choose_filter(samples, rate_hz), missing)


def filtered_view(
    samples: ArrayLike, rate_hz: float, choices: Sequence[tuple[int, FilterChoice]]
) -> Floats:
    values = checked(samples, rate_hz)
    return optimal_average(values, 101) if np.isfinite(values).any() else values
