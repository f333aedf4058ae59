"""Ventricular fibrillation and tachycardia."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals, quality
from leadwire.dsp.ecg.beats import classes
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.tables import Seen, Table

# Grains, and their mean chance, that make fibrillation sure. Electrodes that are being put on mimic
# it, so it takes 3.6 s before any readable beats. After them 2 s are enough, or 6 s if doubtful.
VF_SURE, AFTER_BEATS = (14, 0.88), ((8, 0.82), (24, 0.65))
FEWEST_BEATS = 5
RELAPSE, RELAPSE_S = (3, 0.8), 10.0  # so soon after an episode
VF_GOES_ON = 0.4  # the chance down to which an episode, once sure, extends
VF_BRIDGED_S = 2.0
FLUTTER_BPM, SLOWEST_BPM = 220.0, 110.0
EVEN = 0.12  # the share by which an interval of a tachycardia may differ from the median
UNEVEN_S = 1.5  # its start and end need not be even
VT_SURE = 0.5  # mean chance of lying in a ventricular run, over the fewest beats that make one
VT_BRIDGED_S = 5.0
VT_GOES_ON = 0.3  # and the chance down to which a beat belongs to it, whatever its own class
WIDE_BEATS, WIDE_SURE, WIDE_BPM = 8, 0.85, 130.0  # so many that each look ventricular are one too


def fibrillation(seen: Seen, overdriven: Mask) -> tuple[Integers, Integers]:
    """The `[start, stop)` of each episode of fibrillation or flutter, and of each look-alike.

    A look-alike is too slow and even for either, and so is a sustained tachycardia.
    """
    chance = seen.grains["vf"] * ~overdriven
    if chance.max(initial=0) > VF_GOES_ON:
        chance *= ~quality.hum_alone(seen)
    if seen.opening == "vf":  # what made it sure may be forgotten by now
        chance[: VF_SURE[0]] = 1

    def sure(grains: int, mean: float) -> Integers:
        return quality.convincing(seen, chance, grains, mean, VF_GOES_ON, VF_BRIDGED_S)

    likely = intervals.union(*(sure(*each) for each in AFTER_BEATS))
    if len(likely):
        readable = seen.beats["verdict"][:, classes.UNREADABLE] <= quality.UNREADABLE
        likely = likely[seen.beats["sample"][readable].searchsorted(likely[:, 0]) >= FEWEST_BEATS]
    likely = intervals.union(likely, sure(*VF_SURE))
    if not len(likely):
        return likely, likely
    brief = sure(*RELAPSE)
    lately = brief[:, 0] - RELAPSE_S * seen.rate_hz
    likely = intervals.union(likely, brief[intervals.overlaps(lately, brief[:, 0], likely)])
    even = np.array([_is_tachycardia(seen, start, stop) for start, stop in likely], bool)
    return likely[~even], likely[even]


def _is_tachycardia(seen: Seen, start: int, stop: int) -> bool:
    at = seen.beats["sample"]
    at = at[slice(*np.searchsorted(at, [start, stop]))]
    rr_s = np.diff(np.concatenate([[start], at, [stop]])) / seen.rate_hz
    typical_s = np.median(rr_s)
    uneven_s = rr_s[np.abs(rr_s - typical_s) > EVEN * typical_s].sum()
    return bool(60 / FLUTTER_BPM < typical_s < 60 / SLOWEST_BPM and uneven_s < UNEVEN_S)


def tachycardia(
    times_s: Floats, beats: Table, sustained: Mask, unbroken: Mask, limits: Limits
) -> Integers:
    """The first and last beat of each fast ventricular run. `unbroken` is for each interval."""
    chance = np.maximum(beats["verdict"][:, classes.RUN], sustained | _wide(times_s, beats))
    if chance.max(initial=0) < VT_SURE:
        return intervals.NONE
    longest_s, fewest = 60 / limits.vt_bpm, limits.vt_beats
    ventricular, rr_s = chance > VT_GOES_ON, np.diff(times_s)
    runs = spans(ventricular[:-1] & ventricular[1:] & unbroken & (rr_s < 1.5 * longest_s))
    found = []
    for first, last in intervals.lasting(runs, fewest - 1):
        fast = _means(rr_s[first:last], fewest - 1) < longest_s
        if (fast & (_means(chance[first : last + 1], fewest) > VT_SURE)).any():
            found.append((first, last))
    return np.array(found, int).reshape(-1, 2)


def _wide(times_s: Floats, beats: Table) -> Mask:
    """The beats of long, fast runs of a ventricular shape.

    The verdicts go by the patient's usual beat, and in a lasting tachycardia that is one of these.
    """
    span = WIDE_BEATS - 1
    fast = times_s[span:] - times_s[:-span] < span * 60 / WIDE_BPM
    if not fast.any():
        return np.zeros(len(times_s), bool)
    looks = (beats["opinion"][..., classes.V] * beats["trust"]).sum(axis=1) * (1 - beats["noise"])
    starts = fast & (_means(looks, WIDE_BEATS) > WIDE_SURE)
    wide: Mask = (np.convolve(starts, np.ones(WIDE_BEATS)) > 0) & (looks > VT_SURE)
    return wide


def episodes(runs: Integers, beatless: Integers, rate_hz: float) -> Integers:
    """Salvos that follow each other closely are one episode, and not an alarm each."""
    salvos = intervals.union(runs, bridging=VT_BRIDGED_S * rate_hz)
    return intervals.without(salvos, beatless)


def _means(values: Floats, count: int) -> Floats:
    return np.convolve(values, np.full(count, 1 / count), "valid")
