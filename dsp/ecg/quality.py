"""Which parts of a lead were not measured, and which beats can be believed."""

from collections.abc import Callable

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats.scan import Scan, Table
from leadwire.dsp.ecg.source import Source

BLOCK = 1 << 20  # samples looked at in one go
HARMLESS_GAP_S = 0.03  # a shorter gap cannot hide a beat
SMALLEST_QRS_MV = 0.04
QUIET = 0.4  # of the beats' height: P waves and slight noise stay below it
MEMORY_S, MEMORY_BEATS = 30.0, 5  # that height is remembered this long, from this many beats
LIKELY = 0.5  # a beat of less chance is a guess
COMPANY, COMPANY_S = 3, 4.0  # in noise, a beat needs this many likely ones within this of it
NOISE_BRIDGED_S = 3.0  # a shorter lull does not make the signal readable
HOPELESS, FEW_INTERVALS = 0.8, 20  # so much noise with so few intervals is taken for noise alone
EDGE_S = 0.025  # where the signal starts or stops, hum leaves a blip this long
SURE, BESIDE_GAP_S = 0.8, 0.25
STEP_S = 0.15  # this near a lead's falling off or coming back, a "beat" is the step itself
NOISE_GRAINS = 8  # two seconds
NOISE_SURE = 0.8
NOISE_GOES_ON = 0.5


def missing(source: Source) -> Integers:
    """The `[start, stop)` of each stretch without samples that is long enough to hide a beat."""
    gaps = _blockwise(len(source), lambda a, b: np.isnan(source.measured(a, b)))
    return intervals.lasting(gaps, HARMLESS_GAP_S * source.rate_hz)


def leads_off(source: Source) -> Integers:
    """The stretches in which the board itself said that a lead was off."""
    mask = source.leads_off
    return intervals.NONE if mask is None else _blockwise(len(mask), lambda a, b: mask[a:b] != 0)


def noise(scan: Scan, without_beats: Integers, rate_hz: float) -> Integers:
    """The stretches in which noise rivals the beats, joined to those where it hides them."""
    loud = scan.convincing("noise", NOISE_GRAINS, NOISE_SURE, NOISE_GOES_ON)
    return intervals.union(loud, without_beats, bridging=NOISE_BRIDGED_S * rate_hz)


def believable(beats: Table, source: Source, in_mv: bool) -> Table:
    """The beats less those that are chance shapes in noise, or the signal's own ends."""
    edge = EDGE_S * source.rate_hz
    inside = (beats["sample"] > edge) & (beats["sample"] < len(source) - edge)
    beats = beats[inside & (beats["height"] > SMALLEST_QRS_MV * in_mv)]
    if (beats["noise"] <= NOISE_GOES_ON).all():
        return beats
    beats = beats[~_hiss(beats, source.rate_hz)]
    at, reach = beats["sample"], COMPANY_S * source.rate_hz
    likely = at[beats["chance"] > LIKELY]
    company = np.searchsorted(likely, at + reach) - np.searchsorted(likely, at - reach)
    keep: Mask = (beats["noise"] <= NOISE_GOES_ON) | (company >= COMPANY)
    return beats[keep]


def _hiss(beats: Table, rate_hz: float) -> Mask:
    """Which doubtful beats are far smaller than the last clear ones.

    The network sees no absolute size, so to it the hiss of a stopped heart is loud noise.
    """
    doubtful = beats["noise"] > NOISE_GOES_ON
    clear = beats[~doubtful]
    if not len(clear):
        return np.zeros_like(doubtful)
    latest = np.searchsorted(clear["sample"], beats["sample"]) - 1
    recent = (latest >= 0) & (beats["sample"] - clear["sample"][latest] < MEMORY_S * rate_hz)
    heights = clear["height"].take(latest[:, None] - np.arange(MEMORY_BEATS), mode="clip")
    hiss: Mask = doubtful & recent & (beats["height"] < QUIET * np.median(heights, axis=1))
    return hiss


def clear_of_gaps(beats: Table, blind: Integers, rate_hz: float) -> Table:
    """The beats less those in a gap, and the doubtful beside one: a P wave whose QRS was lost."""
    return outside(beats, blind, np.where(beats["chance"] < SURE, BESIDE_GAP_S, EDGE_S) * rate_hz)


def outside(beats: Table, stretches: Integers, margin: float | Floats = 0) -> Table:
    at = beats["sample"]
    return beats[~intervals.overlaps(at - margin, at + margin + 1, stretches)]


def _blockwise(length: int, mask_of: Callable[[int, int], Mask]) -> Integers:
    starts = range(0, length, BLOCK)
    return intervals.union(*(spans(mask_of(start, start + BLOCK)) + start for start in starts))
