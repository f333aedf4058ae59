"""The verdict on each beat, from a network that reads the beats in sequence.

It gives the beat's class, and the chances that it lies in atrial fibrillation, in a ventricular
run, and in signal that a person could not read.
"""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg import network
from leadwire.dsp.findings import BeatLabel

LABELS: tuple[BeatLabel, ...] = ("N", "S", "V", "F", "Q", "Q")
N, S, V, F, Q, PACED, AF, RUN, UNREADABLE = range(9)  # the columns of a verdict
CLASSES = slice(0, AF)
# On a new patient the network leans to N, the commonest class. These weights even that out.
WEIGHTS = np.array([1, 1.5, 2.5, 1, 1, 1], np.float32)

NEAR = np.arange(-8, 9)  # the intervals that one is compared with
REACH = len(NEAR) // 2 + 2 + sum(network.DILATIONS)  # beats either side that sway a verdict
SILENCE_S = 5.0


def verdicts(times_s: Floats, features: Floats, first: Integers, last: Integers) -> Floats:
    """A row of chances for each beat. Its patient's beats are those from `first` to `last`."""
    rows = np.hstack([features, timing(times_s, first, last)])
    logits = network.sequence(network.load("rhythm"), rows, first, last)
    return np.hstack([network.softmax(logits[:, CLASSES]), network.sigmoid(logits[:, AF:])])


def labels(verdict: Floats) -> Integers:
    """For each row of chances, an index of LABELS."""
    likeliest: Integers = (verdict[:, CLASSES] * WEIGHTS).argmax(axis=1)
    return likeliest


def timing(times_s: Floats, first: Integers, last: Integers) -> Floats:
    """For each beat, how its intervals stand among their neighbours."""
    index = np.arange(len(times_s))
    rr_s = np.diff(times_s, prepend=0)
    timed = (index > first) & (rr_s < SILENCE_S)
    log_rr = np.log(rr_s.clip(0.2, 2.5)).astype(np.float32)
    low = np.minimum(first + 1, last)[:, None]
    # Mirrored at the ends, where the intervals on the other side stand in.
    near = low + np.abs(index[:, None] + NEAR - low)
    near = np.maximum(last[:, None] - np.abs(last[:, None] - near), low)
    around, own = log_rr[near], len(NEAR) // 2
    levels = np.sort(around, axis=1)[:, [2, own, -3]]
    before = np.where(timed, log_rr, levels[:, 1])[:, None]
    after = np.where(index < last, around[:, own + 1], levels[:, 1])[:, None]
    steps = np.sort(np.abs(np.diff(around, axis=1)), axis=1)[:, [3, own, -3]]
    alike = np.sort(np.abs(around - before), axis=1)[:, [2, 5]]
    echoes = np.abs(around[:, own - 3 : own] - before)
    columns = [
        4 * (before - levels),
        4 * (after - levels[:, 1:2]),
        4 * (before - around[:, own - 1 : own]),
        2 * levels[:, 1:2] + 0.5,
        2 * before + 0.5,
        np.log(np.hstack([steps, alike, echoes]) + 0.015) + 2.8,  # the floor hides jitter
        ~timed[:, None],
    ]
    return np.hstack(columns, dtype=np.float32).clip(-6, 6)
