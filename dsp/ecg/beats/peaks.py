"""From the network's chance of a beat in each frame to the peak of each QRS."""

import numpy as np

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.ecg.network import FRAME

# The least chance within two frames of a peak. Noise spreads a beat's chance wider than that.
THRESHOLD, THRESHOLD_IN_NOISE = 0.42, 0.25
NOISY = (0.05, 0.4)  # chances of noise, between which the one gives way to the other
REFRACTORY_S = 0.18  # no ventricle beats twice in this
SEARCH = 6  # samples of the trace, 48 ms, either side of the network's estimate
REACH = 10  # and 80 ms, for the height
POLARITY_BEATS = 7
_NEAR = np.arange(-2, 3)


def likely_frames(chances: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The fractional frame of each beat, and its chance."""
    padded = np.pad(chances, 2)
    tops = np.flatnonzero(
        (chances > THRESHOLD_IN_NOISE / len(_NEAR))
        & (chances >= padded[1:-3])
        & (chances > padded[3:-1])
    )
    near = padded[tops[:, None] + 2 + _NEAR]
    mass = near.sum(axis=1)
    likely = mass > np.interp(noise[tops], NOISY, (THRESHOLD, THRESHOLD_IN_NOISE))
    frames = (tops + near @ _NEAR / mass)[likely]
    return frames.clip(0, len(chances) - 1.001), mass[likely]


def summits(trace: Floats, frames: Floats) -> tuple[Floats, Floats]:
    """The fractional sample of the trace at which each QRS peaks, and the QRS's height."""
    if not len(frames):
        return frames, frames
    centres = np.round(frames * FRAME + (FRAME - 1) / 2).astype(int)
    around = trace.take(centres + np.arange(-REACH, REACH + 1)[:, None], mode="clip")
    around -= (around[0] + around[-1]) / 2
    up, down = around.max(axis=0), -around.min(axis=0)
    # Where R and S are about level, the neighbours decide, or the RR series would jitter.
    lean = (up - down) / (up + down + 1e-20)
    usual = np.convolve(np.pad(lean, POLARITY_BEATS // 2, "edge"), np.ones(POLARITY_BEATS), "valid")
    around *= np.where(np.where(np.abs(lean) > 0.4, lean, usual / POLARITY_BEATS) > -0.25, 1, -1)
    top = around[REACH - SEARCH : REACH + SEARCH + 1].argmax(axis=0) + REACH - SEARCH
    left, middle, right = (around[top + side, np.arange(len(top))] for side in (-1, 0, 1))
    vertex = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-20)
    exact = centres + top - REACH + vertex.clip(-0.5, 0.5)
    return exact.clip(0, len(trace) - 1), np.ptp(around, axis=0)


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
