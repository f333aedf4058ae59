"""The analysis of a whole signal, of one lead or of several together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from leadwire.dsp.arrays import Integers, Mask
from leadwire.dsp.ecg import intervals, rhythm
from leadwire.dsp.ecg.beats import trace
from leadwire.dsp.ecg.beats import wavelet as wavelet_beats
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.source import Samples, Source
from leadwire.dsp.ecg.stream import GROUP_GRAINS, Stream, advance
from leadwire.dsp.ecg.tables import Seen, joined
from leadwire.dsp.ecg.waves import wavelet as wavelet_waves
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Episode, Findings

SLOWEST_HZ = 50.0  # below this a QRS can fall between two samples
WATCH_S = 30.0  # a trailing window that holds enough for every alarm

Detector = Literal["default", "swt"]
Delineator = Literal["default", "cwt"]


@dataclass(frozen=True, eq=False)
class Channel:
    """One lead, with NaN for missing samples. With `in_mv` false its unit is unknown."""

    samples: Samples
    in_mv: bool = True
    leads_off: Mask | None = None  # where the board said so


def analyze(
    signal: Samples,
    rate_hz: float,
    *,
    in_mv: bool = True,
    leads_off: Mask | None = None,
    limits: Limits = Limits(),  # noqa: B008 (it is frozen)
    waves: bool = True,
    detector: Detector = "default",
    delineator: Delineator = "default",
) -> Findings:
    """Beats, episodes and measurements of one lead, with NaN for missing samples.

    With `in_mv` false the unit is unknown, and no ST level is given. With `waves` false there are
    no wave points or intervals.
    """
    channels = [Channel(signal, in_mv, leads_off)]
    return analyze_leads(
        channels, rate_hz, limits=limits, waves=waves, detector=detector, delineator=delineator
    )


def analyze_leads(
    channels: Sequence[Channel],
    rate_hz: float,
    *,
    main: int = 0,
    limits: Limits = Limits(),  # noqa: B008 (it is frozen)
    waves: bool = True,
    detector: Detector = "default",
    delineator: Delineator = "default",
) -> Findings:
    """As `analyze`, for leads that were recorded together. One good lead is enough.

    Waves are marked on the `main` lead, except where another is much clearer.
    """
    for what, name, names in (
        ("detector", detector, Detector),
        ("delineator", delineator, Delineator),
    ):
        if name not in get_args(names):
            raise SignalError(f"no {what} is called {name}; use {' or '.join(get_args(names))}")
    sources = [Source(each.samples, rate_hz, each.leads_off) for each in channels]
    if len({len(source) for source in sources}) != 1:
        raise SignalError("give one lead or more, all of the same length")
    if rate_hz < SLOWEST_HZ:
        reason = f"{rate_hz:g} Hz is too slow for an ECG, which takes {SLOWEST_HZ:g} Hz or more"
        return Findings(notes=(f"No heart rate: {reason}.",), lead=main)
    given = wavelet_beats.r_peaks(sources[main]) if detector == "swt" else None
    found = rhythm.interpret(see(channels, rate_hz, main, given), limits)
    lead = main if found.lead is None else found.lead
    if not waves:
        found.table["marks"] = np.nan
    elif delineator == "cwt" and len(found.at):
        drawn = wavelet_waves.delineate(sources[lead], found.at)
        found.table["marks"] = drawn.points - found.at[:, None]
    figures = found.measure(0, len(sources[0]))
    episodes = (Episode(e.kind, round(e.start_s, 3), round(e.end_s, 3)) for e in found.episodes())
    return Findings(found.beats(), (*episodes,), figures, (*found.notes(figures, waves),), lead)


def detect_beats(signal: Samples, rate_hz: float, *, detector: Detector = "default") -> Integers:
    """The sample index of each QRS peak. The signal may have any unit, and NaN where missing."""
    source = Source(signal, rate_hz)
    if rate_hz < SLOWEST_HZ:
        raise SignalError(f"finding beats takes {SLOWEST_HZ:g} Hz or more, not {rate_hz:g}")
    if detector not in get_args(Detector):
        raise SignalError(
            f"no detector is called {detector}; use {' or '.join(get_args(Detector))}"
        )
    given = wavelet_beats.r_peaks(source) if detector == "swt" else None
    seen = see([Channel(signal, in_mv=False)], rate_hz, 0, given, beats_only=True)
    return rhythm.interpret(seen, Limits()).at


def see(
    channels: Sequence[Channel],
    rate_hz: float,
    main: int = 0,
    given: Integers | None = None,
    beats_only: bool = False,
) -> Seen:
    """Feed the whole signal to a stream, a block at a time, and keep all that it saw."""
    stream = Stream(rate_hz, [each.in_mv for each in channels], main)
    stream.given, stream.beats_only, size = given, beats_only, trace.grain_samples(rate_hz)
    block, length = size * max(GROUP_GRAINS // len(channels), 400), len(channels[0].samples)
    dropped, gaps = [], []
    for start in range(0, length, block):
        dropped.append(stream.forget())
        span, off = slice(start, start + block), None
        samples = np.array([each.samples[span] for each in channels])
        if any(each.leads_off is not None for each in channels):
            never = np.zeros(samples.shape[1], bool)
            off = np.array(
                [never if c.leads_off is None else c.leads_off[span] for c in channels], bool
            )
        stream.feed(samples, off)
        advance([stream])
        gaps.append(stream.seen())
    last = stream.seen()
    return replace(
        last,
        edges=np.append(np.arange(0, length, size), length),
        grains=joined(*(part[0] for part in dropped), last.grains),
        beats=joined(*(part[1] for part in dropped), last.beats),
        blind=intervals.union(*(each.blind for each in gaps)),
        told_off=intervals.union(*(each.told_off for each in gaps)),
    )
