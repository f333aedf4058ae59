"""Atrial fibrillation: beats that come at random, and without P waves.

An episode needs the network to be sure of it somewhere. Where it begins and ends is then told
better by the P waves, which come and go with a single beat.
"""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals

FEWEST = 5  # intervals; a resting ECG of ten seconds has more
SMOOTHING, P_SMOOTHING = 21, 5  # intervals over which the evidence is averaged
P_WEIGHT, P_EVEN = 3.0, 0.4  # log-odds for each unit of P chance below the even point
SURE, GOES_ON = 1.5, -1.0  # log-odds
BRIEF, BRIEF_SURE, BRIEF_P = 9, 2.0, 0.1  # so few intervals will do where P waves have all but gone
UNEVEN, NO_P = 0.05, 0.3  # an episode goes on while intervals differ so, with so few P waves
REACH = 40  # but for no more intervals than this
SHORTEST_S = 8.0
BRIDGED_S = 5.0


def fibrillation(
    beats: Integers, readable: Mask, chance: Floats, p_chance: Floats, rate_hz: float
) -> Integers:
    """The `[start, stop)` of each episode, from each beat's chances of AF and of a P wave."""
    chance, p_chance = chance[1:][readable], p_chance[1:][readable]
    if len(chance) < FEWEST or chance.max() < 0.3:
        return intervals.NONE
    rr = np.column_stack([beats[:-1], beats[1:]])[readable]
    odds = np.log(chance + 0.01) - np.log(1.01 - chance) + P_WEIGHT * (P_EVEN - p_chance)
    sure = _smooth(odds, SMOOTHING) > SURE
    sure |= (_smooth(odds, BRIEF) > BRIEF_SURE) & (_smooth(p_chance, SMOOTHING) < BRIEF_P)
    log_rr = np.log(rr[:, 1] - rr[:, 0])
    uneven = _smooth(np.abs(np.diff(log_rr, append=log_rr[-2])).clip(max=3 * UNEVEN), 9) > UNEVEN
    likely = sure | (_smooth(odds, P_SMOOTHING) > GOES_ON)
    likely |= uneven & (_smooth(p_chance, P_SMOOTHING) < NO_P)
    likely &= _smooth(1.0 * sure, 2 * REACH + 1) > 0
    runs = [rr[first:last] for first, last in spans(likely) if sure[first:last].any()]
    found = intervals.union(*runs, bridging=BRIDGED_S * rate_hz)
    return intervals.lasting(found, min(SHORTEST_S * rate_hz, 0.7 * (beats[-1] - beats[0])))


def _smooth(values: Floats, count: int) -> Floats:
    half = count // 2
    padded = np.concatenate([values[:half][::-1], values, values[::-1][:half]])
    if len(values) < half:
        return np.full(len(values), values.mean())
    means: Floats = np.convolve(padded, np.full(count, 1 / count), "valid")
    return means
