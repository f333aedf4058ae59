"""From the network's chance of a beat in each frame to the peak of each QRS."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg.network import FRAME

# The least chance within two frames of a peak. Noise spreads a beat's chance wider than that.
THRESHOLD, THRESHOLD_IN_NOISE = 0.42, 0.25
NOISY = (0.05, 0.4)  # chances of noise, between which the one gives way to the other
REFRACTORY_S = 0.18  # no ventricle beats twice in this
SEARCH = 6  # samples of the trace, 48 ms, either side of the network's estimate
REACH = 10  # and 80 ms, for the height
POLARITY_FRAMES = 64  # the beats within two seconds say which way a doubtful one points
_NEAR = np.arange(-2, 3)


def likely_frames(chances: Floats, noise: Floats) -> tuple[Integers, Floats, Floats]:
    """The row, the fractional frame and the chance of each beat."""
    padded = np.zeros((len(chances), chances.shape[1] + 4), np.float32)
    padded[:, 2:-2] = chances
    rows, tops = np.nonzero(
        (chances > THRESHOLD_IN_NOISE / len(_NEAR))
        & (chances >= padded[:, 1:-3])
        & (chances > padded[:, 3:-1])
    )
    near = padded[rows[:, None], tops[:, None] + 2 + _NEAR]
    mass = near.sum(axis=1)
    likely = mass > np.interp(noise[rows, tops], NOISY, (THRESHOLD, THRESHOLD_IN_NOISE))
    frames = (tops + near @ _NEAR / mass)[likely]
    return rows[likely], frames.clip(0, chances.shape[1] - 1.001), mass[likely]


def summits(traces: Floats, rows: Integers, frames: Floats) -> tuple[Floats, Floats]:
    """The fractional sample at which each QRS peaks in each lead, and its height there.

    `traces` is (row, lead, sample).
    """
    _, leads, length = traces.shape
    centres = np.round(frames * FRAME + (FRAME - 1) / 2).astype(int)
    at = (centres + np.arange(-REACH, REACH + 1)[:, None]).clip(0, length - 1)
    around = traces.take(at[..., None] + (rows[:, None] * leads + np.arange(leads)) * length)
    around -= (around[0] + around[-1]) / 2
    up, down = around.max(axis=0), -around.min(axis=0)
    # Where R and S are about level, the neighbours decide, or the RR series would jitter.
    lean, places = (up - down) / (up + down + 1e-20), frames + rows * (length + POLARITY_FRAMES)
    low, high = (places.searchsorted(places + side * POLARITY_FRAMES) for side in (-1, 1))
    sums = np.concatenate([np.zeros((1, leads)), lean.cumsum(axis=0, dtype=float)])
    usual = (sums[high] - sums[low]) / (high - low)[:, None]
    around *= np.where(np.where(np.abs(lean) > 0.4, lean, usual) > -0.25, 1, -1)
    top = around[REACH - SEARCH : REACH + SEARCH + 1].argmax(axis=0) + REACH - SEARCH
    left, middle, right = np.take_along_axis(around, top + _NEAR[1:-1, None, None], axis=0)
    vertex = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-20)
    exact = centres[:, None] + top - REACH + vertex.clip(-0.5, 0.5)
    return exact.clip(0, length - 1), up + down


def spaced(times_s: Floats, strengths: Floats) -> Mask:
    """Which to keep, so that of two within the refractory time only the stronger stays."""
    keep = np.ones(len(times_s), bool)
    while True:
        kept = np.flatnonzero(keep)
        close = np.flatnonzero(np.diff(times_s[kept]) < REFRACTORY_S)
        if not len(close):
            return keep
        first, second = kept[close], kept[close + 1]
        keep[np.where(strengths[first] < strengths[second], first, second)] = False
