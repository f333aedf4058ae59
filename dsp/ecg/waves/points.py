"""The wave points of many beats as one table, and the rules that every delineator obeys."""

from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.intervals import overlaps

POINTS = ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
P_ON, P_PEAK, P_OFF, QRS_ON, QRS_OFF, T_ON, T_PEAK, T_OFF = range(len(POINTS))
P_WAVE, QRS_WAVE, T_WAVE = slice(P_ON, QRS_ON), slice(QRS_ON, T_ON), slice(T_ON, None)


@dataclass(frozen=True, eq=False)
class Waves:
    points: Floats  # a row of POINTS for each beat, in samples; NaN where a wave is absent
    p_chance: Floats  # that the beat has a P wave of its own


def tidy(points: Floats, beats: Integers, length: int, blind: Integers) -> Floats:
    """Whole samples in their proper order, less the waves that were not wholly measured.

    `blind` holds the `[start, stop)` of each gap.
    """
    points = np.round(points)
    points[:, QRS_ON] = np.minimum(points[:, QRS_ON], beats - 1)
    points[:, QRS_OFF] = np.maximum(points[:, QRS_OFF], beats + 1)
    next_onset = np.append(np.fmin(points[1:, QRS_ON], beats[1:]), np.inf)
    last_end = np.append(-np.inf, np.fmax(points[:-1, QRS_OFF], beats[:-1]))
    for wave, after, before in (
        (points[:, P_WAVE], last_end, points[:, QRS_ON]),
        (points[:, T_WAVE], points[:, QRS_OFF], next_onset),
    ):
        on, peak, off = wave.T
        on[:] = np.maximum(np.minimum(on, peak - 1), after)
        off[:] = np.minimum(np.maximum(off, peak + 1), before)
        wave[~((on < peak) & (peak < off))] = np.nan
    for columns in (P_WAVE, QRS_WAVE, T_WAVE):
        wave = points[:, columns]
        start, stop = wave[:, 0], wave[:, -1] + 1
        wave[(start < 0) | (stop > length) | overlaps(start, stop, blind)] = np.nan
    return points
