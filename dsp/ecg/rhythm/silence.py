"""Why no beat was found for a while: the heart stood still, a lead fell off, or noise hid it."""

from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats.scan import Scan, Table
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.source import Source

SHORTEST_S = 1.5  # a shorter silence is just a slow heart
REFERENCE_S = 5.0  # of the signal beside a silence, which says how tall its beats are
T_WAVE_S, P_WAVE_S = 0.7, 0.4  # the waves of the beats either side reach this far in
QUIET = 0.4  # of the beats' height: P waves and slight noise stay below it
HIDDEN_BEATS_PER_S = 0.25  # the network's summed doubt, above which the beats only shrank
RAIL_DISTANCE = 0.5  # from the baseline, in the ECG's whole range
RAIL_RIPPLE = 0.02
NO_RAIL_MV = 0.3  # no amplifier saturates this near to zero
BLOCK_GRAINS = 2048


@dataclass(frozen=True, eq=False)
class Silences:
    """The `[start, stop)` of each, by cause."""

    asystole: Integers
    pause: Integers
    leads_off: Integers
    noise: Integers


def explain(
    source: Source,
    scan: Scan,
    beats: Table,
    vf: Integers,
    blind: Integers,
    limits: Limits,
    in_mv: bool,
) -> Silences:
    """`blind` is where nothing was measured. No silence is timed across it."""
    rate_hz, at = source.rate_hz, beats["sample"]
    active = intervals.union(np.column_stack([at, at + 1]), vf)
    silent = np.concatenate([[0], active.ravel(), [len(source)]]).reshape(-1, 2)
    asystole, pause, railed, noise = ([intervals.NONE] for _ in range(4))
    for start, stop in intervals.lasting(
        silent, min(SHORTEST_S, limits.pause_s) * rate_hz
    ).tolist():
        first, last = np.searchsorted(scan.edges, [start, stop])
        edges, grains = scan.edges[first : last + 1].clip(max=stop), scan.grains[first:last]
        if not len(grains):
            continue
        beside = _beside(start, stop, rate_hz)
        on_rail = _on_rail(source, edges, source.measured(*beside), in_mv)
        railed.append(edges[spans(on_rail)])
        unseen = intervals.union(
            blind[intervals.overlaps(*blind.T, edges[None, [0, -1]])], railed[-1]
        )

        loud = grains["swing"] > QUIET * _height(scan, beats, beside)
        loud &= (edges[:-1] > start + T_WAVE_S * rate_hz) & (edges[1:] < stop - P_WAVE_S * rate_hz)
        noisy = intervals.union(edges[spans(loud)], bridging=SHORTEST_S * rate_hz)
        noise.append(intervals.without(noisy, unseen))
        if start == 0:  # the heart was never seen to beat, so it was not seen to stop
            continue
        still = intervals.without(np.array([[start, stop]]), intervals.union(noisy, unseen))
        for begin, end in intervals.lasting(still, limits.pause_s * rate_hz - 1).tolist():
            doubt = grains["beat"][(edges[:-1] >= begin) & (edges[1:] <= end)][1:-1].sum()
            if doubt > HIDDEN_BEATS_PER_S * (end - begin) / rate_hz:
                noise.append(np.array([[begin, end]]))
            elif end - begin + 1 >= limits.asystole_s * rate_hz:
                asystole.append(np.array([[begin, end]]))
            elif (begin, end) == (start, stop) and stop < len(source):
                pause.append(np.array([[begin, end]]))
    return Silences(*(intervals.union(*found) for found in (asystole, pause, railed, noise)))


def _beside(start: int, stop: int, rate_hz: float) -> tuple[int, int]:
    """Signal from before a silence, or after one that opens the recording.

    It stays clear of the nearest beat, which may be no more than the step to a rail.
    """
    near, far = round(0.25 * rate_hz), round(REFERENCE_S * rate_hz)
    return (start - far, start - near) if start > rate_hz else (stop + near, stop + far)


def _height(scan: Scan, beats: Table, beside: tuple[int, int]) -> float:
    heights = beats["height"][slice(*np.searchsorted(beats["sample"], beside))]
    if len(heights):
        return float(np.median(heights))
    swings = scan.grains["swing"][slice(*np.searchsorted(scan.edges, beside))]
    return float(np.quantile(swings, 0.9)) if len(swings) else 0.0


def _on_rail(source: Source, edges: Integers, ecg: Floats, in_mv: bool) -> Mask:
    """Which grains stick at a level outside the ECG's, or swing between two such levels."""
    ecg = ecg[~np.isnan(ecg)]
    if not len(ecg) or not (span := np.ptp(ecg)):
        return np.zeros(len(edges) - 1, bool)
    low, high = _extremes(source, edges)
    ripple, middle = RAIL_RIPPLE * span, (low + high) / 2
    distance = np.abs(middle - np.median(ecg)) / span
    outside = (high >= ecg.max() - ripple) | (low <= ecg.min() + ripple)
    same_low, same_high = (np.append(np.diff(side) == 0, False) for side in (low, high))
    stuck = outside & (distance > RAIL_DISTANCE) & ((high - low <= ripple) | (distance > 1.5))
    if in_mv:
        stuck &= np.abs(middle) > NO_RAIL_MV
    clipped = same_low & same_high & (high - low > 1.2 * span)
    railed: Mask = stuck | clipped | np.append(False, clipped[:-1])
    return railed


def _extremes(source: Source, edges: Integers) -> tuple[Floats, Floats]:
    lows, highs = [], []
    for first in range(0, len(edges) - 1, BLOCK_GRAINS):
        block = edges[first : first + BLOCK_GRAINS + 1]
        values = source.measured(int(block[0]), int(block[-1]))
        lows.append(np.fmin.reduceat(values, block[:-1] - block[0]))
        highs.append(np.fmax.reduceat(values, block[:-1] - block[0]))
    return np.concatenate(lows), np.concatenate(highs)
