"""Noise that strikes single samples: find it, and redraw those samples from their neighbours.

Each sample is judged against what a spline through all the others predicts for it, and the spline
is refitted with the suspects turned down. It bends easily where the signal does, so a QRS stays.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters.interference import spline
from leadwire.dsp.filters.samples import running_mean
from leadwire.dsp.filters.smoothing.wavelet import Part

FEWEST_SAMPLES = 64
QRS_S = 0.1
PACING_S = 0.3  # an atrial pacing spike comes up to this long before its QRS, and must stay
APART = (3, 4, 5)  # samples; second differences this far apart share none
GAUSSIAN_RATIO = 1.62  # of a kink's square to its product with another: π/2, and a margin
BY_CHANCE = 4.0  # a further margin, over the root of the number of samples
MOST_IN_OUTLINE = 0.2  # a median filter removes the kinks of impulses, and keeps those of steps
LEAST_POWER = 4e-3  # of the signal's
ROUNDS = 5
COMB = 4  # samples this far apart hardly affect each other's fit, so one solve probes them all
LEAST_VARIANCE = 1e-6  # of an impulse's; keeps the equations well conditioned


def find(values: Floats, missing: Mask, rate_hz: float) -> bool:
    """Whether, between the waves, lone samples stand out more than Gaussian noise lets them."""
    if (~missing).sum() < FEWEST_SAMPLES:
        return False
    outline = median_filter(values, 5)
    steep = running_mean(np.diff(running_mean(outline, QRS_S / 5 * rate_hz)) ** 2, 5)
    length = len(values) - 2 - max(APART)
    near = maximum_filter1d(steep, max(round(QRS_S * rate_hz), 5))[:length]
    reach = max(round(PACING_S * rate_hz), 1)
    ahead = maximum_filter1d(steep, reach, origin=-(reach // 2))[:length]
    measured = ~maximum_filter1d(missing, 2 * max(APART) + 5)[:length]
    if measured.sum() < FEWEST_SAMPLES // 2:
        return False
    quiet = measured & (near <= np.quantile(near[measured], 0.65))
    quiet &= ahead <= np.quantile(ahead[measured], 0.45)
    kinks = np.abs(np.diff(values, 2))
    here = kinks[:length][quiet]
    if len(here) < FEWEST_SAMPLES // 4 or np.mean(here**2) / 6 <= LEAST_POWER * outline.var():
        return False
    if np.sum(np.diff(outline, 2)[:length][quiet] ** 2) > MOST_IN_OUTLINE * (here @ here):
        return False
    beside = np.mean([kinks[step : step + length][quiet] for step in APART], axis=0)
    return bool(here @ here > (GAUSSIAN_RATIO + BY_CHANCE / len(here) ** 0.5) * (here @ beside))


def remove(values: Floats, missing: Mask, rate_hz: float) -> tuple[Part, float]:
    """The samples with the impulses redrawn, and the mean squared error of the redrawing."""
    span = 3 if rate_hz < 200 else 5 if rate_hz < 700 else 7  # short enough to follow an R wave
    curve = median_filter(values, span)
    miss = values - curve
    if len(values) < 2 * span or not miss[~missing].any():
        return Part(values, np.zeros(len(values))), 0.0
    power = float(np.mean(miss[~missing] ** 2))
    impulse = float(np.mean(miss[~missing] ** 4)) / power / 3
    least = LEAST_VARIANCE * impulse
    chance = min(power / impulse, 0.5)
    white = 2 * float(np.quantile(np.diff(values, 2)[~missing[1:-1]] ** 2, 0.2)) + least
    bend = _bend(running_mean(curve, 3), span) / 10 + white / 100
    doubt = np.full(len(values), impulse / 20)
    struck, weights = _judged(miss, doubt, white, impulse, chance, missing)
    for _ in range(ROUNDS):
        curve, leverage = _fitted(values, weights, bend)
        miss = (values - curve) / (1 - leverage)  # as if the sample itself had been left out
        doubt = leverage / (1 - leverage) / weights / 2
        struck, weights = _judged(miss, doubt, white, impulse, chance, missing)
        sound = (1 - struck) ** 2
        white = float(sound @ (values - curve) ** 2 / (sound @ (1 - leverage) + 1e-9)) + least
        chance = float(np.clip(struck[~missing].mean(), 1e-3, 0.6))
        freedom = running_mean(running_mean(leverage, span), span)[1:-1]
        bend = 2 * _bend(curve, span) / (freedom + 0.01)
        bend += np.median(bend) / 2 + least / 100
    curve = spline.solve(weights, 1 / bend, 2, weights * values)
    # The sound samples stand in for the struck ones too, which keeps the remaining noise white.
    kept = (values - curve) * (1 - struck) / (1 - chance)
    share = impulse / (impulse + doubt)  # even a struck sample says something where all is in doubt
    unsure = struck * (doubt * share + (1 - struck) * (miss * share) ** 2)
    unsure = running_mean(unsure * ~missing, 9)
    return Part(curve + kept, white / (1 - chance) + unsure.clip(min=0)), float(unsure.mean())


def _judged(
    miss: Floats, doubt: Floats, white: float, impulse: float, chance: float, missing: Mask
) -> tuple[Floats, Floats]:
    """The probability that each sample was struck, and the weight that it then deserves."""
    sound, hit = white + doubt, white + doubt + impulse
    odds = (
        math.log(chance / (1 - chance))
        + (np.log(sound / hit) + miss**2 * (1 / sound - 1 / hit)) / 2
    )
    struck = np.where(missing, 1, 0.5 + 0.5 * np.tanh(odds / 2))
    return struck, 1 / (1 / ((1 - struck) / sound + struck / hit) - doubt).clip(min=white)


def _fitted(values: Floats, weights: Floats, bend: Floats) -> tuple[Floats, Floats]:
    """The spline, and how much each sample pulls it towards itself."""
    index = np.arange(len(values))
    sides = np.zeros((len(values), COMB + 1), order="F")
    sides[index, index % COMB] = 1
    sides[:, COMB] = weights * values
    solved = spline.solve(weights, 1 / bend, 2, sides)
    return solved[:, COMB], (weights * solved[index, index % COMB]).clip(1e-4, 1 - 1e-4)


def _bend(curve: Floats, span: int) -> Floats:
    return running_mean(running_mean(np.diff(curve, 2) ** 2, span), span).clip(min=0)
