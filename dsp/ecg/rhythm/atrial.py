"""Atrial fibrillation: beats that come at random, and without P waves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals, network

WINDOW = 16  # RR intervals judged together
FEWEST = 7  # a resting ECG of ten seconds has about this many
SMOOTHING = 21  # intervals over which the evidence is averaged
RHYTHM_CAP = 4.0  # log-odds: irregularity alone never outweighs plain P waves
P_WEIGHT, P_EVEN = 9.0, 0.45  # log-odds for each unit of P chance below the even point
SURE, RHYTHM_SURE = 3.0, 2.0  # log-odds that an episode must reach: in all, and by rhythm alone
SHORTEST_S = 8.0
BRIDGED_S = 10.0


def fibrillation(beats: Integers, usable: Mask, p_chance: Floats, rate_hz: float) -> Integers:
    """The `[start, stop)` of each episode. `usable` marks the intervals of conducted beats."""
    starts, stops = beats[:-1][usable], beats[1:][usable]
    if len(starts) < FEWEST:
        return intervals.NONE
    rhythm, p_waves = evidence((stops - starts) / rate_hz, p_chance[1:][usable])
    odds = rhythm + P_WEIGHT * (P_EVEN - p_waves)
    # With no P waves but a steady beat it is a junctional rhythm, or a lead that hides them.
    likely = (odds > 0) & (rhythm > -RHYTHM_CAP / 2)
    sure = np.zeros(len(odds), bool)
    for first, last in spans(likely):
        sure[first:last] = np.any((odds[first:last] > SURE) & (rhythm[first:last] > RHYTHM_SURE))
    found = intervals.union(np.column_stack([starts, stops])[sure], bridging=BRIDGED_S * rate_hz)
    return intervals.lasting(found, min(SHORTEST_S * rate_hz, 0.7 * (beats[-1] - beats[0])))


def evidence(rr_s: Floats, p_chance: Floats) -> tuple[Floats, Floats]:
    """Round each interval: the log-odds of AF by rhythm alone, and the share of P waves."""
    width = min(WINDOW, len(rr_s))
    rows = sliding_window_view(np.log(rr_s).astype(np.float32), width)
    weights = network.load("af")
    parts = np.array_split(rows, 1 + len(rows) // 4096)
    odds = np.concatenate([network.perceptron(weights, features(part))[:, 0] for part in parts])
    odds = np.pad(odds.clip(-RHYTHM_CAP, RHYTHM_CAP), (width // 2, (width - 1) // 2), "edge")
    return _smooth(odds), _smooth(p_chance)


def features(log_rr: Floats) -> Floats:
    """For each row of log RR intervals, figures that tell chaos from patterned ectopy."""
    columns = [_quantiles(np.abs(log_rr[:, lag:] - log_rr[:, :-lag])) for lag in (1, 2, 3)]
    columns.append(_quantiles(np.diff(np.sort(log_rr, axis=1), axis=1)))
    sizes = np.log(np.hstack(columns) + 0.015) + 2.5  # the floor hides a slow converter's jitter
    levels = _quantiles(log_rr)
    centred = log_rr - log_rr.mean(axis=1, keepdims=True)
    power = np.einsum("ij,ij->i", centred, centred) + 1e-3
    echoes = [np.einsum("ij,ij->i", centred[:, k:], centred[:, :-k]) / power for k in (1, 2, 3)]
    outline = 4 * (levels[:, [0, 1, 3, 4]] - levels[:, 2:3])
    return np.column_stack([sizes, outline, levels[:, 2], 3 * np.transpose(echoes)])


def _quantiles(rows: Floats) -> Floats:
    ranks = np.round(np.array([0.07, 0.27, 0.5, 0.73, 0.93]) * (rows.shape[1] - 1)).astype(int)
    return np.sort(rows, axis=1)[:, ranks]


def _smooth(values: Floats) -> Floats:
    padded = np.pad(values, SMOOTHING // 2, "symmetric")
    return np.convolve(padded, np.full(SMOOTHING, 1 / SMOOTHING), "valid")
