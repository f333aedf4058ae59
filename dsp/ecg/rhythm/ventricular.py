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
FLUTTER_BPM, SLOWEST_BPM = 220.0, 110.0
EVEN = 0.12  # the share by which an interval of a tachycardia may differ from the median
UNEVEN_S = 1.5  # its start and end need not be even
VT_SURE = 0.8  # mean chance of V over the fewest beats that make a run
VT_NOISE = 0.5  # and the most chance of noise, since movement mimics such runs


def fibrillation(scan: Scan, rate_hz: float) -> tuple[Integers, Integers]:
    """The `[start, stop)` of each episode of fibrillation or flutter, and of each look-alike.

    A look-alike is too slow and even for either, and so is a sustained tachycardia.
    """
    likely = scan.convincing("vf", VF_GRAINS, VF_SURE, VF_GOES_ON, VF_BRIDGED_S * rate_hz)
    even = np.array([_is_tachycardia(scan, start, stop, rate_hz) for start, stop in likely], bool)
    return likely[~even], likely[even]


def _is_tachycardia(scan: Scan, start: int, stop: int, rate_hz: float) -> bool:
    at = scan.beats["sample"]
    at = at[slice(*np.searchsorted(at, [start, stop]))]
    rr_s = np.diff(np.concatenate([[start], at, [stop]])) / rate_hz
    typical_s = np.median(rr_s)
    uneven_s = rr_s[np.abs(rr_s - typical_s) > EVEN * typical_s].sum()
    return bool(60 / FLUTTER_BPM < typical_s < 60 / SLOWEST_BPM and uneven_s < UNEVEN_S)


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
