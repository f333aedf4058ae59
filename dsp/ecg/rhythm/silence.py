"""Why no beat was found for a while: the heart stood still, a lead fell off, or noise hid it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats.scan import Scan, Table
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.quality import QUIET, SMALLEST_QRS_MV
from leadwire.dsp.ecg.source import Source

Cause = Literal["asystole", "pause", "leads_off", "noise"]

SHORTEST_S = 1.5  # a shorter silence is just a slow heart
REFERENCE_S = 5.0  # of the signal beside a silence, which says how tall its beats are
T_WAVE_S, P_WAVE_S = 0.7, 0.4  # the waves of the beats either side reach this far in
HIDDEN_BEATS_PER_S = 0.25  # the network's summed doubt, above which the beats only shrank
RAIL_DISTANCE, FAR_RAIL_DISTANCE = 0.3, 1.5  # from the baseline, in the ECG's whole range
RAIL_RIPPLE, FAR_RAIL_RIPPLE = 0.02, 0.2
RAIL_S = 1.0  # movement may touch a rail, but only for less than this
NO_RAIL_MV = 0.3  # no amplifier saturates this near to zero
# An overloaded amplifier is deaf while it drifts back. Both are shares of the beats' height.
OVERLOAD_DISTANCE, OVERLOAD_DRIFT = 0.6, 0.3
RECOVERY_GRAINS = 9
BLOCK_GRAINS = 2048


@dataclass(frozen=True, eq=False)
class _Silence:
    start: int
    stop: int
    edges: Integers  # of its grains
    grains: Table
    low: Floats  # the lowest raw sample of each grain
    high: Floats
    ecg: Floats  # raw samples from beside it
    height: float  # of the beats there


def explain(
    source: Source,
    scan: Scan,
    beats: Table,
    vf: Integers,
    blind: Integers,
    limits: Limits,
    in_mv: bool,
) -> dict[Cause, Integers]:
    """The `[start, stop)` of each silence, by cause. None is timed across what is `blind`."""
    active = intervals.union(np.column_stack([beats["sample"], beats["sample"] + 1]), vf)
    silent = np.concatenate([[0], active.ravel(), [len(source)]]).reshape(-1, 2)
    shortest = min(SHORTEST_S, limits.pause_s) * source.rate_hz - 1
    found: dict[Cause, list[Integers]] = {cause: [] for cause in get_args(Cause)}
    for start, stop in intervals.lasting(silent, shortest).tolist():
        silence = _look(source, scan, beats, start, stop)
        for cause, stretches in _causes(silence, source, blind, limits, in_mv):
            found[cause].append(stretches)
    return {cause: intervals.union(*stretches) for cause, stretches in found.items()}


def _causes(
    silence: _Silence, source: Source, blind: Integers, limits: Limits, in_mv: bool
) -> Iterator[tuple[Cause, Integers]]:
    rate_hz, edges, whole = source.rate_hz, silence.edges, np.array([[silence.start, silence.stop]])
    railed = intervals.lasting(edges[spans(_on_rail(silence, in_mv))], RAIL_S * rate_hz)
    yield "leads_off", railed

    after_beat, before_beat = silence.start > 0, silence.stop < len(source)
    inner = edges[:-1] >= silence.start + after_beat * T_WAVE_S * rate_hz
    inner &= edges[1:] <= silence.stop - before_beat * P_WAVE_S * rate_hz
    quiet = max(QUIET * silence.height, SMALLEST_QRS_MV * in_mv)
    loud = inner & (silence.grains["swing"] > quiet) & (silence.high > silence.low)
    loud |= _recovering(silence, inner)
    noisy = intervals.union(edges[spans(loud)], bridging=SHORTEST_S * rate_hz)
    yield "noise", noisy
    if not after_beat:  # the heart was never seen to beat, so it was not seen to stop
        return

    unseen = blind[intervals.overlaps(blind[:, 0], blind[:, 1], whole)]
    still = intervals.without(whole, intervals.union(noisy, railed, unseen))
    for stretch in intervals.lasting(still, limits.pause_s * rate_hz - 1)[:, None]:
        start, stop = stretch[0]
        grains = silence.grains[inner & (edges[:-1] >= start) & (edges[1:] <= stop)]
        doubt = grains["beat"] @ (1 - grains["noise"])
        if doubt > HIDDEN_BEATS_PER_S * (stop - start) / rate_hz:
            yield "noise", stretch
        elif stop - start + 1 >= limits.asystole_s * rate_hz:
            yield "asystole", stretch
        elif before_beat and np.array_equal(stretch, whole):
            yield "pause", stretch


def _look(source: Source, scan: Scan, beats: Table, start: int, stop: int) -> _Silence:
    first, last = np.searchsorted(scan.edges, [start, stop])
    edges = scan.edges[first : last + 1].clip(max=stop)
    # The reference stays clear of the nearest beat, which may be only the step to a rail.
    near, far = round(0.25 * source.rate_hz), round(REFERENCE_S * source.rate_hz)
    beside = (start - far, start - near) if start > source.rate_hz else (stop + near, stop + far)
    ecg = source.measured(*beside)
    heights = beats["height"][slice(*np.searchsorted(beats["sample"], beside))]
    swings = scan.grains["swing"][slice(*np.searchsorted(scan.edges, beside))]
    if len(heights):
        height = np.median(heights)
    elif len(swings):  # fibrillation, or a lone beat
        lone = beats["height"][slice(*np.searchsorted(beats["sample"], [start - 1, start]))]
        height = max([np.quantile(swings, 0.9), *lone])
    else:
        height = beats["height"][0] if len(beats) else 0
    low, high = _extremes(source, edges)
    grains = scan.grains[first:last]
    return _Silence(start, stop, edges, grains, low, high, ecg[~np.isnan(ecg)], float(height))


def _on_rail(silence: _Silence, in_mv: bool) -> Mask:
    """Which grains stick at a level outside the ECG's, or swing between two such levels."""
    ecg, low, high = silence.ecg, silence.low, silence.high
    if not (len(ecg) and silence.height):
        return np.zeros(len(low), bool)
    span = max(float(np.ptp(ecg)), silence.height)
    ripple, middle = RAIL_RIPPLE * span, (low + high) / 2
    distance = np.abs(middle - np.median(ecg)) / span
    stuck = (high >= ecg.max() - ripple) | (low <= ecg.min() + ripple)
    stuck &= (distance > RAIL_DISTANCE) & (high - low <= ripple)
    stuck |= (distance > FAR_RAIL_DISTANCE) & (high - low <= FAR_RAIL_RIPPLE * span)
    if in_mv:
        stuck &= np.abs(middle) > NO_RAIL_MV
    clipped = (np.diff(low) == 0) & (np.diff(high) == 0) & (high - low > 1.2 * span)[1:]
    railed: Mask = stuck | np.append(clipped, False) | np.append(False, clipped)
    return railed


def _recovering(silence: _Silence, inner: Mask) -> Mask:
    if not len(silence.ecg):
        return np.zeros_like(inner)
    level = (silence.low + silence.high) / 2
    later = level[np.minimum(np.arange(len(level)) + RECOVERY_GRAINS, np.argmax(inner.cumsum()))]
    overloaded = np.abs(level - np.median(silence.ecg)) > OVERLOAD_DISTANCE * silence.height
    overloaded &= inner & (np.abs(level - later) > OVERLOAD_DRIFT * silence.height)
    return np.convolve(overloaded, np.ones(RECOVERY_GRAINS))[: len(level)] > 0


def _extremes(source: Source, edges: Integers) -> tuple[Floats, Floats]:
    lows, highs = [], []
    for first in range(0, len(edges) - 1, BLOCK_GRAINS):
        block = edges[first : first + BLOCK_GRAINS + 1]
        values = source.measured(int(block[0]), int(block[-1]))
        lows.append(np.fmin.reduceat(values, block[:-1] - block[0]))
        highs.append(np.fmax.reduceat(values, block[:-1] - block[0]))
    return np.concatenate(lows), np.concatenate(highs)
