"""What is on screen: a stretch of signal with its findings, or the whole as a timeline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from leadwire.codecs.recording import GapReason
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Beat, Episode, Measurements
from leadwire.node.store.findings import POINTS
from leadwire.node.web.viewer.source import Source
from leadwire.node.web.viewer.traces import Trace, bucket_for, own_choice, shown_signal, trace_of

MAX_WINDOW_S = 1800
MAX_WINDOW_VALUES = 16_000_000  # over all leads; it bounds the memory that a request takes
MAX_TRACE_VALUES = 500_000  # in one answer
SETTLING_S = 3  # read on either side, so that the filter's start-up is off the screen
TIMELINE_COLUMNS = 1500
SHORTEST_COLUMN_S = 6  # every such stretch holds the start of a segment, and so a heart rate


@dataclass(frozen=True)
class Missing:
    start_s: float
    end_s: float
    reason: GapReason


@dataclass(frozen=True)
class Filter:
    """The filter for the middle of a window."""

    description: str
    chosen_by_edge: bool
    snr_in_db: float | None
    snr_out_db: float | None


@dataclass(frozen=True)
class Window:
    """Beats are in samples of the recording; everything else is in its seconds."""

    start_s: float
    end_s: float
    start_at: datetime | None
    step_s: float
    traces: list[Trace]
    beats: list[Beat]
    episodes: list[Episode]
    gaps: list[Missing]
    measurements: Measurements
    filter: Filter | None


@dataclass(frozen=True)
class Timeline:
    """The range of the heart rate in each step from `start_s` on, with episodes and gaps."""

    start_s: float
    end_s: float
    step_s: float
    lowest_bpm: list[float | None]
    highest_bpm: list[float | None]
    episodes: list[Episode]
    gaps_s: list[tuple[float, float]]


def read_window(
    source: Source, start: int, stop: int, leads: Sequence[int], filtered: bool, columns: int
) -> Window:
    about, rate_hz = source.about, source.about.rate_hz
    bucket = bucket_for(stop - start, min(columns, MAX_TRACE_VALUES // (2 * len(leads))))
    start -= start % bucket  # the same buckets wherever the window starts, so nothing shimmers
    signals = read_leads(source, start, stop, leads, filtered)
    thinned = [
        trace_of(about.leads[lead], values, bucket)
        for lead, values in zip(leads, signals, strict=True)
    ]
    recording, found, start_s = (
        source.signal(start, stop),
        source.findings(start, stop),
        start / rate_hz,
    )
    return Window(
        start_s,
        stop / rate_hz,
        recording.start,
        thinned[0][1] / rate_hz,
        [trace for trace, _ in thinned],
        [moved(beat, start) for beat in found.beats],
        [replace(e, start_s=start_s + e.start_s, end_s=start_s + e.end_s) for e in found.episodes],
        [
            Missing((start + gap.start) / rate_hz, (start + gap.stop) / rate_hz, gap.reason)
            for gap in recording.gaps
            if gap.lead in (None, about.main_lead)
        ],
        found.measurements,
        _filter_at(source, (start + stop) // 2, stop) if about.kind == "ecg" else None,
    )


def read_leads(
    source: Source, start: int, stop: int, leads: Sequence[int], filtered: bool
) -> list[Floats]:
    about = source.about
    longest_s = min(MAX_WINDOW_S, MAX_WINDOW_VALUES / len(about.leads) / about.rate_hz)
    if stop - start > (longest_s + 1) * about.rate_hz:
        raise LeadwireError(f"at most {longest_s:.0f} s can be shown at once; download the rest")
    if not all(0 <= lead < len(about.leads) for lead in leads):
        raise LeadwireError(f"the leads are numbered 0 to {len(about.leads) - 1}")
    margin_s = SETTLING_S if filtered else 0
    low, high = about.samples_between(
        start / about.rate_hz - margin_s, stop / about.rate_hz + margin_s
    )
    low = min(low, start)
    recording, inner = source.signal(low, high), slice(start - low, stop - low)
    if not filtered:
        return [recording.signal(lead)[inner] for lead in leads]
    choices = source.choices(low, high)
    return [shown_signal(recording, lead, choices)[inner] for lead in leads]


def read_timeline(source: Source) -> Timeline:
    about, history = source.about, source.history()
    span_s = about.end_s - about.start_s
    step_s = max(SHORTEST_COLUMN_S, span_s / TIMELINE_COLUMNS)
    at_s, rates_bpm = np.array(history.heart_rates_bpm, float).reshape(-1, 2).T
    lowest, highest = np.full((2, math.floor(span_s / step_s) + 1), np.nan)
    columns = np.clip((at_s - about.start_s) // step_s, 0, len(lowest) - 1).astype(int)
    np.fmin.at(lowest, columns, rates_bpm)
    np.fmax.at(highest, columns, rates_bpm)
    ranges = lowest.round(1).tolist(), highest.round(1).tolist()
    return Timeline(about.start_s, about.end_s, step_s, *ranges, history.episodes, history.gaps_s)


def moved(beat: Beat, by: int) -> Beat:
    points = (getattr(beat, name) for name in POINTS)
    return Beat(beat.sample + by, beat.label, *(None if at is None else at + by for at in points))


def _filter_at(source: Source, sample: int, stop: int) -> Filter:
    by_edge = source.choices(sample, sample + 1)
    if not by_edge:
        reach = round(SETTLING_S * source.about.rate_hz)
        around = source.signal(max(0, sample - reach), min(stop, sample + reach))
    _, choice = (by_edge or own_choice(around, source.about.main_lead))[-1]
    return Filter(choice.describe(), bool(by_edge), choice.snr_in_db, choice.snr_out_db)
