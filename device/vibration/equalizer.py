"""Reads one frame, learning the motor, the sensor and the sender's clock from the frame itself.

A hidden Markov model has the last three chips and the timing error as its state. How each run of
three chips looks is first taken from the sync word, and then re-estimated from the whole frame
(Baum-Welch), while the model and the error-correcting code trade beliefs (turbo equalization).
So nothing is assumed of spin-up, spin-down, aliasing or the sensor's filter.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.device.vibration.frame import SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import Bands, Motion, split_bands
from leadwire.device.vibration.wakeup import Alarm
from leadwire.dsp.arrays import Floats

TICKS_PER_CHIP = 6
CONTEXTS = 8  # the last three chips, the newest in the lowest bit
SILENT_CHIPS = 3  # the rest after the frame shows where it ends
DRIFT = 0.03  # how far the chip length that woke us may be off
SLACK_CHIPS = 3  # and how far a phone's timing errors may add up on top of that
SLIP_TICKS = 0.45  # the mean timing error that one chip adds
SIDE_VIEWS = 3  # mixtures of the other bands that are read beside the one that woke us
TAILS = 6.0  # degrees of freedom of Student's t: a knock must not outvote its neighbours
ROUNDS = 10
TRUST = 0.8

_NEWEST = np.arange(CONTEXTS) & 1
_CHANGED = _NEWEST ^ (np.arange(CONTEXTS) >> 1 & 1)
_FOLLOWS = (np.arange(CONTEXTS)[:, None] >> 1 == np.arange(CONTEXTS) % 4).astype(float)


def read_frame(motion: Motion, alarm: Alarm) -> bytes | None:
    """The payload of the frame that the alarm points at, or None if no reading passes its check."""
    layout = alarm.layout
    chips = layout.chips + SILENT_CHIPS
    reach = round((DRIFT * chips + SLACK_CHIPS) * TICKS_PER_CHIP)
    ticks = np.arange(-reach, (chips - 1) * TICKS_PER_CHIP + reach + 1)
    times_s = alarm.start_s + ticks * alarm.chip_s / TICKS_PER_CHIP
    bands = split_bands(motion.between(times_s[0], times_s[-1]), alarm.window_s, aimed=True)
    if bands is None:
        return None
    looks = _looks(bands, alarm, times_s)
    recorded = np.abs(times_s - motion.times_s[np.searchsorted(motion.times_s[:-1], times_s)])
    recorded = recorded < alarm.chip_s

    # weights[context, tick]: how likely it is that a chip with that context lies at that tick.
    weights = np.zeros((CONTEXTS, len(ticks)))
    contexts = np.convolve(layout.sync, [1, 2, 4])[:SYNC_CHIPS]
    weights[contexts, reach + np.arange(SYNC_CHIPS) * TICKS_PER_CHIP] = 1
    advice = np.zeros(layout.coded_bits)
    slip = np.zeros(1)
    for attempt in range(ROUNDS):
        seen = looks if attempt else looks[:2]  # the sync word is too short to teach more
        fit = np.where(recorded, _likelihoods(seen, weights * recorded), 1.0)
        priors = _priors(layout, advice)
        belief = _smooth(fit, priors, reach, slip)
        by_context = belief.sum(axis=2) / np.maximum(priors, 1e-30) + 1e-30
        changes = np.log(by_context @ _CHANGED) - np.log(by_context @ (1 - _CHANGED))
        payload, advice = layout.decode(TRUST * changes)
        if payload is not None:
            return payload
        weights[:] = 0
        for chip, share in enumerate(belief):
            weights[:, chip * TICKS_PER_CHIP :][:, : 2 * reach + 1] += share
        path = belief.sum(axis=1) @ np.arange(2 * reach + 1)
        slip = np.median(path[20:] - path[:-20]) / 20
    return None


def _looks(bands: Bands, alarm: Alarm, times_s: Floats) -> Floats:
    """What a chip centred on each tick would show, early and late: the alarm's band comes first."""
    levels = bands.levels - bands.levels.mean(axis=1, keepdims=True)
    main = levels[min(alarm.band, len(levels) - 1)]
    others = levels - np.outer(levels @ main / (main @ main + 1e-9), main)
    _, mixtures = np.linalg.eigh(others @ others.T)
    views = Bands(bands.times_s, np.vstack([main, mixtures[:, ::-1][:, :SIDE_VIEWS].T @ others]))
    early, late = (views.at(times_s + side * alarm.chip_s / 4) for side in (-1, 1))
    return np.stack([early, late], axis=1).reshape(-1, len(times_s)).astype(float)


def _likelihoods(looks: Floats, weights: Floats) -> Floats:
    """How much better each context explains each tick than no knowledge of the chips does."""
    weights = weights + 1e-9
    means = weights @ looks.T / weights.sum(axis=1, keepdims=True)
    overall = np.cov(looks) + 1e-4 * np.eye(len(looks))
    errors = looks - means[:, :, None]
    scatter = ((errors * weights[:, None]) @ errors.transpose(0, 2, 1)).sum(axis=0)
    within = (scatter + 3 * overall) / (weights.sum() + 3)
    background = _log_density(looks - looks.mean(axis=1, keepdims=True), overall)
    return np.exp(np.clip(_log_density(errors, within) - background, -FIT_BOUND, FIT_BOUND))

FIT_BOUND = 10

def _log_density(errors: Floats, covariance: Floats) -> Floats:
    root = np.linalg.cholesky(covariance)
    distance = ((np.linalg.inv(root) @ errors) ** 2).sum(axis=-2)
    density: Floats = -(TAILS + len(root)) / 2 * np.log1p(distance / TAILS)
    return density - float(np.log(np.diag(root)).sum())


def _priors(layout: Layout, advice: Floats) -> Floats:
    """For each chip, the odds of each context from the frame's fixed parts and the code's advice."""
    change = np.ones(layout.chips + SILENT_CHIPS)
    change[layout.places] = 1 / (1 + np.exp(-np.clip(advice, -10, 10)))
    priors = np.where(_CHANGED, change[:, None], 1 - change[:, None])
    priors[:SYNC_CHIPS] = layout.sync[:, None] == _NEWEST
    priors[layout.chips :] = _NEWEST == 0
    return priors


def _smooth(fit: Floats, priors: Floats, reach: int, slip: float) -> Floats:
    """Forward-backward: the probability of each context and timing error, for each chip."""
    offsets = np.arange(-reach, reach + 1)
    moves = np.exp(-np.minimum(np.abs(offsets - offsets[:, None] - slip) / SLIP_TICKS, 60))
    windows = sliding_window_view(fit, len(offsets), axis=1)[:, ::TICKS_PER_CHIP]
    evidence = windows.transpose(1, 0, 2) * priors[:, :, None]

    belief = np.empty(evidence.shape)
    forward = np.outer(np.arange(CONTEXTS) < 2, np.exp(-np.abs(offsets) / 2))
    for chip, seen in enumerate(evidence):
        forward *= seen
        belief[chip] = forward = forward / forward.sum()
        forward = _FOLLOWS @ forward @ moves
    backward = np.ones(evidence.shape[1:])
    for chip in reversed(range(len(evidence))):
        belief[chip] *= backward
        backward = _FOLLOWS.T @ (backward * evidence[chip]) @ moves.T
        backward /= backward.sum()
    return belief / belief.sum(axis=(1, 2), keepdims=True)
