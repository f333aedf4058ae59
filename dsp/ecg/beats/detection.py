"""The beats of a lead, and the account of every stretch that has none."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from leadwire.dsp.arrays import Integers, Mask
from leadwire.dsp.ecg import intervals, quality
from leadwire.dsp.ecg.beats import wavelet
from leadwire.dsp.ecg.beats.scan import BEAT_ROW, Scan, Table, scan
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.rhythm import silence, ventricular
from leadwire.dsp.ecg.source import Samples, Source
from leadwire.dsp.errors import SignalError

Detector = Literal["default", "swt"]
SAME_BEAT_S = 0.15
SLOWEST_HZ = 50.0  # below this a QRS can fall between two samples


@dataclass(frozen=True, eq=False)
class Detection:
    """The beats, and the `[start, stop)` of each kind of stretch."""

    beats: Table
    readable: Mask  # for each RR interval: whether it is known to be one
    blind: Integers  # nothing was measured: gaps and leads off
    leads_off: Integers
    noise: Integers
    vf: Integers
    sustained_vt: Integers  # its beats are V, though they look like all their neighbours
    asystole: Integers
    pause: Integers


def detect_beats(signal: Samples, rate_hz: float, *, detector: Detector = "default") -> Integers:
    """The sample index of each QRS peak. The signal may have any unit, and NaN where missing."""
    source = Source(signal, rate_hz)
    if rate_hz < SLOWEST_HZ:
        raise SignalError(f"finding beats takes {SLOWEST_HZ:g} Hz or more, not {rate_hz:g}")
    beats = detect(source, Limits(), False, detector).beats
    return np.ascontiguousarray(beats["sample"])


def detect(source: Source, limits: Limits, in_mv: bool, detector: Detector) -> Detection:
    if detector not in get_args(Detector):
        names = " or ".join(get_args(Detector))
        raise SignalError(f"no detector is called {detector}; use {names}")
    seen, step = scan(source), quality.STEP_S * source.rate_hz
    blind, told_off = quality.missing(source), quality.leads_off(source)
    vf, sustained_vt = ventricular.fibrillation(seen, source.rate_hz)
    vf = intervals.without(vf, told_off)

    beats = seen.beats if detector == "default" else _wavelet_beats(source, seen)
    beats = quality.outside(quality.believable(beats, source, in_mv), vf)
    beats = quality.clear_of_gaps(beats, blind, source.rate_hz)
    beats = quality.outside(beats, told_off, step)
    silences = silence.explain(source, seen, beats, vf, blind, limits, in_mv)
    beats = quality.outside(beats, silences["leads_off"], step)

    leads_off = intervals.union(told_off, silences["leads_off"])
    blind = intervals.union(blind, leads_off)
    asystole, pause, at = silences["asystole"], silences["pause"], beats["sample"]
    beatless = intervals.union(blind, vf, asystole)
    noise = quality.noise(seen, silences["noise"], source.rate_hz)
    noise = intervals.without(noise, intervals.union(beatless, sustained_vt))
    noise = intervals.lasting(noise, source.rate_hz)
    readable = ~intervals.overlaps(at[:-1], at[1:], intervals.union(beatless, noise))
    if np.diff(noise).sum() > quality.HOPELESS * len(source):
        readable &= readable.sum() >= quality.FEW_INTERVALS
    return Detection(beats, readable, blind, leads_off, noise, vf, sustained_vt, asystole, pause)


def _wavelet_beats(source: Source, seen: Scan) -> Table:
    """The wavelet detector's beats, with the network's opinion of those that it saw too."""
    at = wavelet.r_peaks(source)
    beats = np.zeros(len(at), BEAT_ROW)
    beats["height"] = seen.grains["swing"][np.searchsorted(seen.edges, at, "right") - 1]
    reach = SAME_BEAT_S * source.rate_hz
    first, last = (np.searchsorted(seen.beats["sample"], at + side) for side in (-reach, reach))
    beats[last > first] = seen.beats[first[last > first]]
    beats["sample"] = at
    return beats
