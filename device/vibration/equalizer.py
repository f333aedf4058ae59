"""Reads one frame, learning the motor, the sensor and the sender's clock from the frame itself.

How each run of three chips looks is first taken from the sync word, and then estimated again from
the whole frame (Baum-Welch), while the trellis and the error-correcting code trade beliefs (turbo
equalization). So nothing is assumed of spin-up, spin-down, aliasing or the sensor's filter.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.device.vibration import trellis
from leadwire.device.vibration.frame import SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import Bands, Motion, split_bands
from leadwire.device.vibration.trellis import CHANGED, CONTEXTS, NEWEST, REACH, TICKS_PER_CHIP
from leadwire.device.vibration.wakeup import Alarm
from leadwire.dsp.arrays import Floats, Mask

SILENT_CHIPS = 3  # the rest after the frame shows where it ends
OVERRUN = 1.08  # how much longer the frame may be than its sync word suggests
SIDE_VIEWS = 3  # mixtures of the other bands that are read beside the one that woke us
GRIP_CHIPS = 10  # the motor runs at least once in about so many
BEAT_OVER_MEAN = 10.0  # the power of a spectral line that is worth trying as a beat
TAILS = 6.0  # degrees of freedom of Student's t: a knock must not outvote its neighbours
SUREST = 10.0  # bound on what one look or one advice may say, as a log-likelihood ratio
TRUST = 0.8  # a model fitted to the frame that it judges is too sure of itself
MOST_ROUNDS = 8
LEAST_PROGRESS = 1.05  # growth of the code's confidence that earns another round


def read_frame(motion: Motion, alarm: Alarm) -> bytes | None:
    """The payload of the frame that the alarm points at, or None if no reading passes its check."""
    length = round(OVERRUN * (alarm.layout.chips + SILENT_CHIPS) * TICKS_PER_CHIP)
    times_s = alarm.start_s + np.arange(-REACH, length) * alarm.chip_s / TICKS_PER_CHIP
    nearest = np.searchsorted(motion.times_s[:-1], times_s)
    recorded = np.abs(times_s - motion.times_s[nearest]) < alarm.chip_s
    if recorded.mean() < 0.5:  # a code of rate 1/2 cannot make up for more
        return None
    bands = split_bands(motion.between(times_s[0], times_s[-1]), alarm.window_s)
    if bands is None:
        return None
    looks = _looks(bands, alarm, times_s)
    readings = (_iterate(alarm.layout, looks, terms, recorded) for terms in _fadings(looks[0]))
    return next(filter(None, readings), None)


def _iterate(layout: Layout, looks: Floats, terms: Floats, recorded: Mask) -> bytes | None:
    looks = looks - np.linalg.lstsq(terms.T, looks.T)[0].T @ terms
    weights: Floats = np.zeros((CONTEXTS, len(recorded)))
    contexts = np.convolve(layout.sync, [1, 2, 4])[:SYNC_CHIPS]
    weights[contexts, REACH + np.arange(SYNC_CHIPS) * TICKS_PER_CHIP] = 1
    advice: Floats = np.zeros(layout.coded_bits)
    ticks_per_chip = float(TICKS_PER_CHIP)
    confidences = [0.0, 0.0]
    for turn in range(MOST_ROUNDS):
        seen = looks if turn else looks[:2]  # the sync word is too short to teach more
        fit = np.where(recorded, _likelihoods(seen, terms, weights * recorded), 1.0)
        priors = _priors(layout, advice)
        beliefs = trellis.smooth(fit, priors, ticks_per_chip)
        news = beliefs.shares.sum(axis=2) / np.maximum(priors, 1e-30) + 1e-30
        payload, advice = layout.decode(TRUST * np.log(news @ CHANGED / (news @ (1 - CHANGED))))
        confidences.append(float(np.abs(advice).mean()))
        if payload is not None or confidences[-1] < LEAST_PROGRESS * confidences[-3]:
            return payload
        weights, ticks_per_chip = beliefs.by_tick(len(recorded)), beliefs.ticks_per_chip()
    return None


def _looks(bands: Bands, alarm: Alarm, times_s: Floats) -> Floats:
    """What a chip centred on each tick would show, early and late. The alarm's band comes first."""
    levels = bands.levels - bands.levels.mean(axis=1, keepdims=True)
    main = levels[min(alarm.band, len(levels) - 1)]
    others = levels - np.outer(levels @ main / (main @ main + 1e-9), main)
    _, mixtures = np.linalg.eigh(others @ others.T)
    views = Bands(bands.times_s, np.vstack([main, mixtures[:, ::-1][:, :SIDE_VIEWS].T @ others]))
    early, late = (views.at(times_s + side * alarm.chip_s / 4) for side in (-1, 1))
    return np.stack([early, late], axis=1).reshape(-1, len(times_s)).astype(float)


def _fadings(level: Floats) -> Iterator[Floats]:
    """Sets of terms on which the look of a chip may depend, to be tried in turn.

    The strength changes slowly with the user's grip. A hum that aliases close to 0 Hz or to half
    the rate also swells and fades with a steady beat.
    """
    steady = np.ones(len(level))
    yield steady[None]

    reach = GRIP_CHIPS * TICKS_PER_CHIP // 2
    crests = sliding_window_view(np.pad(level, 2 * reach, "reflect"), 2 * reach + 1).max(axis=1)
    grip = sliding_window_view(crests, 2 * reach + 1).mean(axis=1)
    yield np.array([steady, grip - np.median(grip)])

    size = 8 * len(level)
    power = np.abs(np.fft.rfft(level - level.mean(), size)[: size // TICKS_PER_CHIP // 2]) ** 2
    if power.max() > BEAT_OVER_MEAN * power.mean():
        turns = 2 * np.pi * power.argmax() / size * np.arange(len(level))
        yield np.array([steady, np.cos(turns), np.sin(turns)])


def _likelihoods(looks: Floats, terms: Floats, weights: Floats) -> Floats:
    """How much better each context explains each tick than no knowledge of the chips does.

    `weights[context, tick]` says what to learn from. The small additions steady a fit to few chips.
    """
    overall = np.cov(looks) + 1e-4 * np.eye(len(looks))
    weighted = weights[:, None] * terms
    gram = weighted @ terms.T + np.diag([0.01, 1, 1][: len(terms)])
    errors = looks - np.linalg.solve(gram, weighted @ looks.T).transpose(0, 2, 1) @ terms
    scatter = ((errors * weights[:, None]) @ errors.transpose(0, 2, 1)).sum(axis=0)
    within = (scatter + 3 * overall) / (weights.sum() + 3)
    ratios = _log_density(errors, within) - _log_density(looks, overall)
    return np.exp(np.clip(ratios, -SUREST, SUREST))


def _log_density(errors: Floats, covariance: Floats) -> Floats:
    root = np.linalg.cholesky(covariance)
    distance = ((np.linalg.inv(root) @ errors) ** 2).sum(axis=-2)
    density: Floats = -(TAILS + len(root)) / 2 * np.log1p(distance / TAILS)
    return density - float(np.log(np.diag(root)).sum())


def _priors(layout: Layout, advice: Floats) -> Floats:
    """For each chip, the odds of each context, from the frame's fixed parts and the code."""
    change = np.ones(layout.chips + SILENT_CHIPS)
    change[layout.places] = 1 / (1 + np.exp(-np.clip(advice, -SUREST, SUREST)))
    priors = np.where(CHANGED, change[:, None], 1 - change[:, None])
    priors[:SYNC_CHIPS] = layout.sync[:, None] == NEWEST
    priors[layout.chips :] = NEWEST == 0
    return priors
