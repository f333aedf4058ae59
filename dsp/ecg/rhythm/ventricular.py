"""Ventricular fibrillation and tachycardia."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats.scan import Scan
from leadwire.dsp.ecg.limits import Limits

VF_GRAINS = 16  # 4.1 s must look like fibrillation before it is called that
VF_SURE = 0.85  # their mean chance
VF_GOES_ON = 0.4  # the chance down to which an episode, once sure, extends
VF_BRIDGED_S = 2.0
VT_SURE = 0.9  # mean chance of V over the fewest beats that make a run
VT_NOISE = 0.5  # and the most chance of noise, since movement mimics such runs


def fibrillation(scan: Scan, rate_hz: float) -> Integers:
    """The `[start, stop)` of each episode of fibrillation or flutter."""
    chance = scan.grains["vf"]
    if len(chance) < VF_GRAINS or chance.max() < VF_SURE:
        return intervals.NONE
    sure = scan.edges[np.flatnonzero(_means(chance, VF_GRAINS) > VF_SURE) + VF_GRAINS // 2]
    likely = intervals.union(scan.stretches(chance > VF_GOES_ON), bridging=VF_BRIDGED_S * rate_hz)
    return likely[intervals.overlaps(likely[:, 0], likely[:, 1], np.column_stack([sure, sure + 1]))]


def tachycardia(
    times_s: Floats, chance: Floats, noise: Floats, unbroken: Mask, limits: Limits
) -> Integers:
    """The first and last beat of each fast run of V beats. `unbroken` is for each interval."""
    longest_s, fewest = 60 / limits.vt_bpm, limits.vt_beats
    ventricular, rr_s = chance > 0.5, np.diff(times_s)
    runs = spans(ventricular[:-1] & ventricular[1:] & unbroken & (rr_s < 1.5 * longest_s))
    found = []
    for first, last in intervals.lasting(runs, fewest - 1):
        run = slice(first, last + 1)
        fast = _means(rr_s[first:last], fewest - 1) < longest_s
        sure = (_means(chance[run], fewest) > VT_SURE) & (_means(noise[run], fewest) < VT_NOISE)
        if (fast & sure).any():
            found.append((first, last))
    return np.array(found, int).reshape(-1, 2)


def _means(values: Floats, count: int) -> Floats:
    return np.convolve(values, np.full(count, 1 / count), "valid")
