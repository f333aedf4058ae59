"""Run a filter by its name."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.filters.average import WIDEST, moving_average, optimal_width
from leadwire.dsp.filters.classic import linear, thresholds
from leadwire.dsp.filters.classic.agreement import agreed_width
from leadwire.dsp.filters.samples import bridged, checked

SMOOTHERS: dict[str, tuple[Callable[[Floats, int], Floats], str]] = {
    "average": (moving_average, "moving average"),
    "average-mae": (moving_average, "moving average"),
    "median": (linear.median, "running median"),
    "gaussian": (linear.gaussian, "Gaussian smoother"),
    "savitzky-golay": (linear.savitzky_golay, "Savitzky-Golay smoother"),
    "butterworth": (linear.butterworth, "Butterworth low-pass"),
    "wiener": (linear.wiener, "local Wiener filter"),
    "kalman": (linear.kalman, "Kalman smoother"),
}
RULES = {
    "wavelet-universal": (thresholds.universal, "the universal rule"),
    "wavelet-sure": (thresholds.sure, "Stein's estimate"),
    "wavelet-penalty": (thresholds.penalised, "the Birgé-Massart penalty"),
}
HIGH_PASSES = {f"highpass-{design}": design for design in linear.HIGH_PASSES}
METHODS = (*SMOOTHERS, *RULES, *HIGH_PASSES)
WAVELETS = ("db4", "db2")


@dataclass(frozen=True, eq=False)
class Filtered:
    """The samples, NaN where they were missing, and the filter in words."""

    samples: Floats
    description: str
    width: int | None = None


def apply(
    method: str,
    samples: ArrayLike,
    rate_hz: float,
    *,
    width: int | None = None,
    wavelet: str = "db4",
    hard: bool = False,
) -> Filtered:
    """Run one of `METHODS`. A smoother's `width`, in samples, is chosen blind unless given."""
    if method not in METHODS:
        raise SignalError(f"there is no filter {method!r}; choose from {', '.join(METHODS)}")
    if wavelet not in WAVELETS:
        raise SignalError(f"the wavelet must be {' or '.join(WAVELETS)}, not {wavelet!r}")
    if width is not None and not 1 <= width <= WIDEST:
        raise SignalError(f"the width must be from 1 to {WIDEST} samples, not {width}")
    given = checked(samples, rate_hz)
    values, missing = bridged(given)
    if method in SMOOTHERS:
        smoother, name = SMOOTHERS[method]
        width = width or (agreed_width(values) if method == "average-mae" else optimal_width(given))
        values, words = smoother(values, width), f"{name}, m = {width}"
    elif method in RULES:
        rule, name = RULES[method]
        values, width = thresholds.thresholded(values, rule, wavelet, hard), None
        words = f"{'hard' if hard else 'soft'} {wavelet} thresholds by {name}"
    else:
        values, width = linear.high_pass(values, rate_hz, HIGH_PASSES[method]), None
        words = f"{HIGH_PASSES[method].title()} high-pass at {linear.WANDER_HZ} Hz"
    return Filtered(np.where(missing, np.nan, values), words, width)
