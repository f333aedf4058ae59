"""The AAMI class of each beat, from how it differs from the patient's usual beat.

The beat network's opinion of a shape is one witness. The others are timing and likeness to the
beats nearby, which carry over from one patient to the next far better than shapes do.
"""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import network
from leadwire.dsp.ecg.beats.scan import Table
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.findings import BeatLabel

LABELS: tuple[BeatLabel, ...] = ("N", "S", "V", "F", "Q")
N, S, V, F, Q = range(len(LABELS))

NEAR_BEATS, NEAR_S = 16, 11.0  # applied twice over; what lies further off weighs next to nothing
SILENCE_S = 5.0
QRS = windows.span(-0.1, 0.12, 2)
WHOLE = windows.span(-0.1, 0.38, 4)
ATRIAL = windows.span(-0.28, -0.06, 2)
TINY = np.float32(1e-12)


def class_chances(source: Source, beats: Table) -> Floats:
    """For each beat, the chance of each of LABELS."""
    if not len(beats):
        return np.empty((0, len(LABELS)))
    return network.softmax(network.perceptron(network.load("classes"), features(source, beats)))


def features(source: Source, beats: Table) -> Floats:
    parts = [
        _features(windows.cut(source, beats["sample"][batch]), beats[batch], source.rate_hz)[core]
        for batch, core in windows.batches(beats["sample"], source.rate_hz, 2 * NEAR_BEATS + 1)
    ]
    return np.concatenate(parts)


def _features(rows: Floats, beats: Table, rate_hz: float) -> Floats:
    times_s, index = beats["sample"] / rate_hz, np.arange(len(beats))
    first = np.maximum(np.searchsorted(times_s, times_s - NEAR_S), index - NEAR_BEATS)
    last = np.minimum(np.searchsorted(times_s, times_s + NEAR_S), index + NEAR_BEATS + 1)
    near = ((index >= first[:, None]) & (index < last[:, None])).astype(np.float32)
    rows = rows / (beats["height"].mean() + TINY)
    opinion = network.softmax(beats["classes"])
    ventricular = np.log(opinion[:, V] + 1e-4) - np.log(1 - opinion[:, V] + 1e-4)

    shapes = windows.unit_rows(rows[:, QRS]), windows.unit_rows(rows[:, WHOLE])
    likeness = (shapes[0] @ shapes[0].T + shapes[1] @ shapes[1].T) / 2
    kin = near * np.exp(12 * (likeness - 1)) + TINY * near
    # The usual beat is the commonest shape among those that look conducted and come on time.
    before, after, follows = _log_intervals(times_s)
    on_time = np.exp(2 * np.minimum(before - _mean(near, before), 0))
    conducted = ((1.02 - opinion[:, V] - opinion[:, F]) ** 2 * on_time).astype(np.float32)
    usual = near * (conducted * np.square(kin @ conducted) + TINY)
    usual[index, index] *= np.float32(1e-3)
    usual /= usual.sum(axis=1, keepdims=True)

    usual_rr = usual @ before
    timing = [before - usual_rr, after - usual_rr, np.roll(before - usual_rr, 1) * follows]
    own = np.column_stack([*_shape(rows, usual @ rows), *(3 * np.array(timing)), ventricular / 4])
    to_next = np.diagonal(likeness, 1)
    columns = [
        own,
        _mean(kin, own),
        usual @ np.abs(own),
        usual @ ventricular / 4,
        usual_rr,
        np.log(kin.sum(axis=1) / near.sum(axis=1) + TINY),
        np.log(kin.sum(axis=1) + TINY),
        _mean(near, opinion[:, V]),
        _unlikeness(np.where(follows, np.append(1, to_next), 1)),
        _unlikeness(np.append(np.where(follows[1:], to_next, 1), 1)),
        np.log(opinion + 1e-3) / 3,
        np.minimum(beats["chance"], 1),
        beats["noise"],
    ]
    return np.column_stack(columns).clip(-6, 6).astype(np.float32)


def _log_intervals(times_s: Floats) -> tuple[Floats, Floats, Mask]:
    """The intervals before and after each beat, and whether it follows another closely.

    A long silence counts like an end of the signal: the beat's other interval stands in.
    """
    rr_s = np.diff(times_s, prepend=-np.inf, append=np.inf)
    known, log_rr = rr_s < SILENCE_S, np.log(rr_s.clip(0.2, 2.5))
    before = np.where(known[:-1], log_rr[:-1], log_rr[1:])
    return before, np.where(known[1:], log_rr[1:], before), known[:-1]


def _shape(rows: Floats, usual: Floats) -> list[Floats]:
    """How each beat differs from the usual one: in outline, in size and in sharpness."""
    columns = []
    for span in (QRS, WHOLE, ATRIAL):
        pair = np.stack([rows[:, span], usual[:, span]])
        pair -= pair.mean(axis=2, keepdims=True)
        slopes = np.diff(pair, axis=2)
        power = np.einsum("pij,pij->pi", pair, pair) + TINY
        sharpness = np.log((np.einsum("pij,pij->pi", slopes, slopes) + TINY) / power)
        correlation = np.einsum("ij,ij->i", *pair) / np.sqrt(power[0]) / np.sqrt(power[1])
        columns += [_unlikeness(correlation), np.log(power[0] / power[1]) / 2]
        if span is not ATRIAL:
            columns.append(sharpness[0] - sharpness[1])
    return columns


def _unlikeness(correlations: Floats) -> Floats:
    scaled: Floats = np.log(1.01 - correlations) / 2 + 2.3
    return scaled


def _mean(weights: Floats, values: Floats) -> Floats:
    means: Floats = ((weights @ values.astype(np.float32)).T / weights.sum(axis=1)).T
    return means


def is_conducted(labels: Integers) -> Mask:
    """Which beats came down from the atria."""
    conducted: Mask = labels <= S
    return conducted
