"""What is on screen: a stretch of signal with its findings, or the whole as a timeline."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from leadwire.codecs.recording import SYMPTOM, GapReason
from leadwire.dsp.ecg.waves.points import POINTS
from leadwire.dsp.findings import Beat, Episode, Measurements
from leadwire.node.web.viewer.source import Source
from leadwire.node.web.viewer.stretch import Stretch
from leadwire.node.web.viewer.traces import Trace, bucket_for, trace_of

MAX_TRACE_VALUES = 500_000  # in one answer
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
    # Always null. An edge's estimate may leave out noise inside the ECG's band, and so be far off.
    snr_in_db: float | None = None
    snr_out_db: float | None = None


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
    symptoms_s: list[float]  # where the patient marked one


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
    symptoms_s: list[float]


def read_window(stretch: Stretch, columns: int) -> Window:
    source, about, rate_hz = stretch.source, stretch.source.about, stretch.source.about.rate_hz
    columns = min(columns, MAX_TRACE_VALUES // (2 * len(stretch.leads)))
    bucket = bucket_for(stretch.stop - stretch.start, columns)
    # The same buckets wherever the window starts, so that nothing shimmers as it moves.
    stretch = replace(stretch, start=stretch.start - stretch.start % bucket)
    start, stop, start_s = stretch.start, stretch.stop, stretch.start / rate_hz
    thinned = [trace_of(about.leads[lead], stretch.values(lead), bucket) for lead in stretch.leads]
    recording, found = stretch.recording, source.findings(start, stop)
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
        _filter_of(stretch) if about.kind == "ecg" else None,
        [
            start_s + each.sample / rate_hz
            for each in recording.annotations
            if each.symbol == SYMPTOM
        ],
    )


def read_timeline(source: Source) -> Timeline:
    about, history = source.about, source.history()
    span_s = about.end_s - about.start_s
    step_s = max(SHORTEST_COLUMN_S, span_s / TIMELINE_COLUMNS)
    at_s, rates_bpm = np.array(history.heart_rates_bpm, float).reshape(-1, 2).T
    lowest, highest = np.full((2, math.floor(span_s / step_s) + 1), np.nan)
    columns = np.clip((at_s - about.start_s) // step_s, 0, len(lowest) - 1).astype(int)
    np.fmin.at(lowest, columns, rates_bpm)
    np.fmax.at(highest, columns, rates_bpm)
    slowest, fastest = lowest.round(1).tolist(), highest.round(1).tolist()
    marks = history.episodes, history.gaps_s, history.symptoms_s
    return Timeline(about.start_s, about.end_s, step_s, slowest, fastest, *marks)


def moved(beat: Beat, by: int) -> Beat:
    points: dict[str, Any] = {name: getattr(beat, name) for name in ("sample", *POINTS)}
    return replace(beat, **{name: at + by for name, at in points.items() if at is not None})


def _filter_of(stretch: Stretch) -> Filter:
    _, choice = stretch.choices[len(stretch.choices) // 2]
    return Filter(choice.describe(), bool(stretch.edge_choices))
