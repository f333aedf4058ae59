"""The hidden Markov model of a frame. Its state is the last three chips and where the newest is."""

from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Integers

TICKS_PER_CHIP = 6
CONTEXTS = 8  # the last three chips, the newest in the lowest bit
REACH = 15  # ticks either side of the likeliest timing that are kept in mind
HOLD_TICKS, SWITCH_TICKS = 0.25, 0.5  # mean timing error of a chip; a timer errs when it switches

NEWEST = np.arange(CONTEXTS) & 1
CHANGED = NEWEST ^ (np.arange(CONTEXTS) >> 1 & 1)
_OFFSETS = np.arange(-REACH, REACH + 1)
_FOLLOWS = np.arange(CONTEXTS)[:, None] >> 1 == np.arange(CONTEXTS) % 4
# Context to context, with a column for holding and one for switching.
_STEPS = (_FOLLOWS[:, :, None] & (CHANGED[:, None, None] == [0, 1])).reshape(CONTEXTS, -1) * 1.0


@dataclass(frozen=True, eq=False)
class Beliefs:
    """`shares[chip, context, n]`: the probability of that context at the tick `ticks[chip, n]`."""

    shares: Floats
    ticks: Integers

    def by_tick(self, count: int) -> Floats:
        """How likely it is that some chip with each context lies at each of `count` ticks."""
        shares = self.shares.transpose(1, 0, 2).reshape(CONTEXTS, -1)
        return np.array([np.bincount(self.ticks.ravel(), share, count) for share in shares])

    def ticks_per_chip(self, over: int = 20) -> float:
        path = (self.shares.sum(axis=1) * self.ticks).sum(axis=1)
        return float(np.median(path[over:] - path[:-over])) / over


def smooth(fit: Floats, priors: Floats, ticks_per_chip: float) -> Beliefs:
    """Forward-backward, given `fit[context, tick]` and `priors[chip, context]`.

    The first chip is near the tick REACH. From there a window of ticks follows the likeliest path.
    """
    strides = (TICKS_PER_CHIP - 1, TICKS_PER_CHIP, TICKS_PER_CHIP + 1)
    moves = {stride: _moves(ticks_per_chip - stride) for stride in strides}
    chips, width = len(priors), len(_OFFSETS)
    evidence, shares = np.empty((2, chips, CONTEXTS, width))
    starts, taken = [0], []

    forward = np.outer(np.arange(CONTEXTS) < 2, np.exp(-np.abs(_OFFSETS) / 2))
    for chip, prior in enumerate(priors[:, :, None]):
        start = min(starts[-1], fit.shape[1] - width)
        forward *= np.multiply(fit[:, start : start + width], prior, out=evidence[chip])
        timing = forward.sum(axis=0)
        forward = np.divide(forward, timing.sum(), out=shares[chip])
        lag = int(timing.argmax()) - REACH
        stride = TICKS_PER_CHIP + (lag > 0) - (lag < 0)
        forward = _STEPS @ (forward @ moves[stride]).reshape(-1, width)
        starts.append(starts[-1] + stride)
        taken.append(moves[stride])

    backward = np.ones((CONTEXTS, width))
    for chip in range(chips - 1, 0, -1):
        backward = (_STEPS.T @ (backward * evidence[chip])).reshape(CONTEXTS, -1)
        backward = backward @ taken[chip - 1].T
        backward /= backward.sum()
        shares[chip - 1] *= backward
    ticks = np.minimum(starts[:-1], fit.shape[1] - width)[:, None] + np.arange(width)
    return Beliefs(shares / shares.sum(axis=(1, 2), keepdims=True), ticks)


def _moves(mean_ticks: float) -> Floats:
    """From each tick of a window to each of the next: when holding, and beside it switching."""
    jumps = np.abs(_OFFSETS - _OFFSETS[:, None] - mean_ticks)
    both = [np.exp(-np.minimum(jumps / spread, 40)) for spread in (HOLD_TICKS, SWITCH_TICKS)]
    return np.hstack([moves / moves[REACH].sum() for moves in both])
