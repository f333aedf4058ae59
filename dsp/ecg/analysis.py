"""The whole analysis of one lead: beats, then their classes and waves, then the rhythm."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import intervals, measurements, quality
from leadwire.dsp.ecg.beats import classes
from leadwire.dsp.ecg.beats.detection import SLOWEST_HZ, Detection, Detector, detect
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.rhythm import atrial, rate, ventricular
from leadwire.dsp.ecg.source import Samples, Source
from leadwire.dsp.ecg.waves import learned, points, wavelet
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Beat, Episode, EpisodeKind, Findings, Measurements

CONTEXT_S = 60.0  # signal either side of a stretch that settles its beats and labels
WATCH_S = 30.0  # a trailing window that holds enough for every alarm
TALLEST_QRS_MV = 20.0  # twice what any heart gives
SHORTEST_S = 3.0  # less signal than this supports no measurement

Delineator = Literal["default", "cwt"]
DELINEATORS = {"default": learned.delineate, "cwt": wavelet.delineate}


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
    no wave points or intervals, and no atrial fibrillation, which rests on the P waves.
    """
    if delineator not in DELINEATORS:
        raise SignalError(f"no delineator is called {delineator}; use {' or '.join(DELINEATORS)}")
    source = Source(signal, rate_hz, leads_off)
    if rate_hz < SLOWEST_HZ:
        reason = f"{rate_hz:g} Hz is too slow for an ECG, which takes {SLOWEST_HZ:g} Hz or more"
        return Findings(notes=(f"No heart rate: {reason}.",))
    found = detect(source, limits, in_mv, detector)
    at = found.beats["sample"]
    # A log of the amplifier's output in volts has a unit, but not the heart's.
    in_mv = in_mv and not (len(at) and np.median(found.beats["height"]) > TALLEST_QRS_MV)
    labels, v_chance = _classify(source, found)
    stretches = _rhythm(found, v_chance, rate_hz, limits)

    marks: Floats = np.full((len(at), len(points.POINTS)), np.nan)
    if waves and len(at):
        drawn = DELINEATORS[delineator](source, at)
        marks = points.tidy(drawn.points, at, len(source), found.blind)
        conducted = classes.is_conducted(labels)
        usable = found.readable & conducted[:-1] & conducted[1:]
        stretches["af"] = atrial.fibrillation(at, usable, drawn.p_chance, rate_hz)
        fibrillating = intervals.overlaps(at, at + 1, stretches["af"])
        marks[fibrillating, points.P_WAVE] = np.nan
        labels[fibrillating & (labels == classes.S)] = classes.N  # no beat is early in AF

    figures = Measurements()
    if len(source) >= SHORTEST_S * rate_hz:
        clear = ~intervals.overlaps(at, at + 1, found.noise)
        typical = measurements.typical_beats((labels == classes.N) & clear) & clear
        st_mv = measurements.st_level(source, at[typical], marks[typical]) if in_mv else None
        figures = measurements.summarise(at, marks[typical], found.readable, rate_hz, st_mv)
    notes = _notes(source, found, figures, in_mv, waves)
    return Findings(_beats(at, labels, marks), _episodes(stretches, rate_hz), figures, (*notes,))


def _classify(source: Source, found: Detection) -> tuple[Integers, Floats]:
    """The class of each beat, and its chance of being V."""
    at, chances = found.beats["sample"], classes.class_chances(source, found.beats)
    certain = np.eye(len(classes.LABELS))
    guessed = intervals.overlaps(at, at + 1, found.noise) & (found.beats["chance"] < quality.LIKELY)
    chances[guessed] = certain[classes.Q]
    chances[intervals.overlaps(at, at + 1, found.sustained_vt)] = certain[classes.V]
    return chances.argmax(axis=1), chances[:, classes.V]


def _rhythm(
    found: Detection, v_chance: Floats, rate_hz: float, limits: Limits
) -> dict[EpisodeKind, Integers]:
    at, readable = found.beats["sample"], found.readable
    noise = found.beats["noise"] * ~intervals.overlaps(at, at + 1, found.sustained_vt)
    vt = at[ventricular.tachycardia(at / rate_hz, v_chance, noise, readable, limits)]
    outside_vt = readable & ~intervals.overlaps(at[:-1], at[1:], vt)
    return {
        "vf": found.vf,
        "vt": vt,
        "asystole": found.asystole,
        "pause": found.pause,
        "bradycardia": rate.slow(at, readable, rate_hz, limits),
        "tachycardia": rate.fast(at, outside_vt, rate_hz, limits),
        "leads_off": found.leads_off,
        "noise": found.noise,
    }


def _beats(at: Integers, labels: Integers, marks: Floats) -> tuple[Beat, ...]:
    table = np.nan_to_num(marks).astype(int).astype(object)
    table[np.isnan(marks)] = None
    columns = table.T.tolist()
    return tuple(map(Beat, at.tolist(), [classes.LABELS[i] for i in labels.tolist()], *columns))


def _episodes(stretches: dict[EpisodeKind, Integers], rate_hz: float) -> tuple[Episode, ...]:
    episodes = [
        Episode(kind, round(start / rate_hz, 3), round(stop / rate_hz, 3))
        for kind, rows in stretches.items()
        for start, stop in rows.tolist()
    ]
    return tuple(sorted(episodes, key=lambda episode: episode.start_s))


def _notes(
    source: Source, found: Detection, figures: Measurements, in_mv: bool, waves: bool
) -> Iterator[str]:
    """Why each missing figure is missing."""
    if figures.heart_rate_bpm is None:
        yield f"No heart rate: {_why_no_rate(source, found)}."
    elif waves:
        if figures.pr_ms is None:
            yield "No PR interval: too few beats have a P wave."
        if figures.qt_ms is None:
            yield "No QT interval: too few beats have a T wave with a clear end."
        if not in_mv:
            yield "No ST level: the gain is unknown, so the signal is not in mV at the skin."


def _why_no_rate(source: Source, found: Detection) -> str:
    if len(source) < SHORTEST_S * source.rate_hz:
        return f"the signal is too short; a rate takes {SHORTEST_S:g} s or more"
    for stretches, reason in (
        (found.vf, "the ventricles fibrillate"),
        (found.leads_off, "a lead is off"),
        (found.blind, "most of the signal is missing"),
        (found.noise, "the signal is noise or hum, with no heartbeat to be told from it"),
    ):
        if np.diff(stretches).sum() > len(source) / 2:
            return reason
    if not len(found.beats):
        return "no beat was found; the line is flat or holds no ECG, so check the electrodes"
    return "too few beats follow one another in readable signal"
