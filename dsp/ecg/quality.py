"""Which parts of a lead were not measured, and which beats can be believed."""

from collections.abc import Callable

import numpy as np

from leadwire.dsp.arrays import Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats.scan import Scan, Table
from leadwire.dsp.ecg.source import Source

BLOCK = 1 << 20  # samples looked at in one go
HARMLESS_GAP_S = 0.03  # a shorter gap cannot hide a beat
SMALLEST_QRS_MV = 0.04
QUIET = 0.4  # of the beats' height: P waves and slight noise stay below it
MEMORY_S = 30.0  # for this long that height is remembered
COMPANY, COMPANY_S = 4, 4.0  # in noise, a beat counts as one of this many within this of it
EDGE_S = 0.025  # where the signal starts or stops, hum leaves a blip this long
STEP_S = 0.15  # this near a lead's falling off or coming back, a "beat" is the step itself
NOISE_GRAINS = 8  # two seconds
NOISE_SURE = 0.95
NOISE_GOES_ON = 0.5


def missing(source: Source) -> Integers:
    """The `[start, stop)` of each stretch without samples that is long enough to hide a beat."""
    gaps = _blockwise(len(source), lambda a, b: np.isnan(source.measured(a, b)))
    return intervals.lasting(gaps, HARMLESS_GAP_S * source.rate_hz)


def leads_off(source: Source) -> Integers:
    """The stretches in which the board itself said that a lead was off."""
    mask = source.leads_off
    return intervals.NONE if mask is None else _blockwise(len(mask), lambda a, b: mask[a:b] != 0)


def noise(scan: Scan) -> Integers:
    """The stretches in which noise rivals the beats."""
    chance = scan.grains["noise"]
    if len(chance) < NOISE_GRAINS or chance.max() < NOISE_SURE:
        return intervals.NONE
    means = np.convolve(chance, np.full(NOISE_GRAINS, 1 / NOISE_GRAINS), "valid")
    sure = scan.edges[np.flatnonzero(means > NOISE_SURE) + NOISE_GRAINS // 2]
    likely = scan.stretches(chance > NOISE_GOES_ON)
    return likely[intervals.overlaps(likely[:, 0], likely[:, 1], np.column_stack([sure, sure + 1]))]


def believable(beats: Table, source: Source, in_mv: bool) -> Table:
    """The beats less those that are chance shapes in noise, or the signal's own ends."""
    at, edge = beats["sample"], EDGE_S * source.rate_hz
    beats = beats[
        (beats["height"] > SMALLEST_QRS_MV * in_mv) & (at > edge) & (at < len(source) - edge)
    ]
    doubtful = beats["noise"] > NOISE_GOES_ON
    if not doubtful.any():
        return beats
    # The network sees no absolute size, so the hiss of a stopped heart is loud noise to it.
    times_s, clear = beats["sample"] / source.rate_hz, np.flatnonzero(~doubtful)
    if len(clear):
        latest = clear[np.searchsorted(clear, np.arange(len(beats))) - 1]
        recent = (times_s > times_s[latest]) & (times_s < times_s[latest] + MEMORY_S)
        earlier = clear[np.maximum(np.searchsorted(clear, latest)[:, None] - np.arange(5), 0)]
        hiss = recent & (beats["height"] < QUIET * np.median(beats["height"][earlier], axis=1))
        beats, times_s, doubtful = (
            column[~(doubtful & hiss)] for column in (beats, times_s, doubtful)
        )
    company = np.searchsorted(times_s, times_s + COMPANY_S) - np.searchsorted(
        times_s, times_s - COMPANY_S
    )
    return beats[~doubtful | (company >= COMPANY)]


def outside(beats: Table, stretches: Integers, margin: float = 0) -> Table:
    at = beats["sample"]
    return beats[~intervals.overlaps(at - margin, at + margin + 1, stretches)]


def _blockwise(length: int, mask_of: Callable[[int, int], Mask]) -> Integers:
    starts = range(0, length, BLOCK)
    return intervals.union(*(spans(mask_of(start, start + BLOCK)) + start for start in starts))
