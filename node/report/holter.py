"""The summary of a long recording: rates, ectopy, atrial fibrillation and pauses, hour by hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import SYMPTOM, Recording
from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.measurements import UNREADABLE, stretches_of
from leadwire.dsp.findings import EpisodeKind, Findings
from leadwire.node.clinical import words
from leadwire.node.clinical.analysis import gaps_of
from leadwire.node.clinical.statements import NO_SIGNAL

SHORTEST_S = 300.0  # a shorter recording gets no summary
RATE_S = 5.0  # the lowest and the highest rate are means over at least this long
RUN_BEATS = 3
BIGEMINY_CYCLES = 3
SYMPTOM_S = 30.0  # either side of a mark, since people press the button late
HOUR_S = 3600


@dataclass(frozen=True)
class Rate:
    bpm: int
    at_s: float


@dataclass(frozen=True)
class Stretch:
    at_s: float
    duration_s: float


@dataclass(frozen=True)
class Run:
    at_s: float
    beats: int
    bpm: int


@dataclass(frozen=True)
class Ectopy:
    beats: int
    percent: float  # of all beats
    singles: int
    couplets: int
    runs: int
    bigeminy: int  # episodes
    longest_run: Run | None
    fastest_run: Run | None
    first_couplet_s: float | None


@dataclass(frozen=True)
class Hour:
    """One hour of the clock or, if the recording is undated, since its start."""

    start_s: float
    analysed_s: float
    beats: int
    lowest_bpm: int | None
    mean_bpm: int | None
    highest_bpm: int | None
    v_beats: int
    v_couplets: int
    v_runs: int
    s_beats: int
    s_couplets: int
    s_runs: int
    pauses: int
    af_s: float
    symptoms: int


@dataclass(frozen=True)
class Symptom:
    """A patient's mark, with the rate and the kinds of episode and ectopic beat around it."""

    at_s: float
    text: str
    bpm: int | None
    episodes: tuple[EpisodeKind, ...]
    v_beats: int
    s_beats: int

    def described(self) -> str:
        found = [EPISODES[kind].meaning.lower() for kind in self.episodes]
        for count, name in ((self.v_beats, "ventricular"), (self.s_beats, "supraventricular")):
            found += [words.count(count, f"{name} beat")] * bool(count)
        if not self.bpm:
            return ", ".join(["no heart rate", *found])
        return ", ".join([f"{self.bpm} bpm", *(found or ["no arrhythmia found"])])


@dataclass(frozen=True)
class Holter:
    """Times count from the first sample."""

    analysed_s: float  # without gaps, noise and leads off
    beats: int
    mean_bpm: int | None
    lowest: Rate | None
    highest: Rate | None
    longest_rr: Stretch | None
    pauses: int
    af_percent: float  # of the analysed time
    af_episodes: int
    longest_af: Stretch | None
    ventricular: Ectopy
    supraventricular: Ectopy
    hours: tuple[Hour, ...]


class Timeline:
    """The beats as arrays, with the intervals between them that are true RR intervals."""

    def __init__(self, recording: Recording, findings: Findings, leads: Sequence[int]) -> None:
        gaps = _common_gaps(recording, leads)
        self.rate_hz, self.episodes = recording.rate_hz, findings.episodes
        at = np.array([beat.sample for beat in findings.beats], np.int64)
        self.at_s: Floats = at / self.rate_hz
        self.labels = np.array([beat.label for beat in findings.beats], "U1")
        self.blind = intervals.union(gaps, self.stretches(NO_SIGNAL))
        # A standstill is an RR interval too, and the one that matters most.
        breaks = intervals.union(gaps, self.stretches([k for k in UNREADABLE if k != "asystole"]))
        self.whole: Mask = ~intervals.overlaps(at[:-1] + 1, at[1:], breaks) & (np.diff(at) > 0)
        self.rate_at_s, self.bpm = self._running_rate()

    def stretches(self, kinds: Sequence[str]) -> Integers:
        return stretches_of(self.episodes, kinds, self.rate_hz)

    def seconds_in(self, rows: Integers, start_s: float, stop_s: float) -> float:
        return float(np.diff((rows / self.rate_hz).clip(start_s, stop_s)).sum())

    def mean_bpm(self, start_s: float, stop_s: float) -> int | None:
        first, last = np.searchsorted(self.at_s, (start_s, stop_s))
        rr_s = np.diff(self.at_s[first:last])[self.whole[first : max(first, last - 1)]]
        return round(60 / float(rr_s.mean())) if len(rr_s) > 1 else None

    def groups(self, label: str) -> tuple[Integers, Integers]:
        """The first beat and the size of each unbroken group of beats with this label."""
        has = self.labels == label
        joined = has[:-1] & has[1:] & self.whole
        first = np.flatnonzero(has & ~np.append(False, joined)[: len(has)])
        last = np.flatnonzero(has & ~np.append(joined, False)[: len(has)])
        return first, last - first + 1

    def _running_rate(self) -> tuple[Floats, Floats]:
        last = np.searchsorted(self.at_s, self.at_s + RATE_S)
        first = np.flatnonzero(last < len(self.at_s))
        broken = np.append(0, np.cumsum(~self.whole))
        first = first[broken[last[first]] == broken[first]]
        start_s = self.at_s[first]
        return start_s, 60 * (last[first] - first) / (self.at_s[last[first]] - start_s)


def summarise(recording: Recording, line: Timeline) -> Holter:
    duration_s = recording.duration_s
    analysed_s = duration_s - line.seconds_in(line.blind, 0, duration_s)
    af = line.stretches(["af"])
    af_s = line.seconds_in(intervals.without(af, line.blind), 0, duration_s)
    stops = line.stretches(["pause", "asystole"])
    rr = np.column_stack([line.at_s[:-1], line.at_s[1:]])[line.whole]
    marks = symptoms(recording, line)

    def rate(index: np.intp) -> Rate:
        return Rate(round(float(line.bpm[index])), round(float(line.rate_at_s[index]), 2))

    return Holter(
        analysed_s=round(analysed_s, 1),
        beats=len(line.at_s),
        mean_bpm=line.mean_bpm(0, duration_s),
        lowest=rate(line.bpm.argmin()) if len(line.bpm) else None,
        highest=rate(line.bpm.argmax()) if len(line.bpm) else None,
        longest_rr=_longest(np.concatenate([rr, stops / line.rate_hz])),
        pauses=len(stops),
        af_percent=round(100 * af_s / analysed_s, 2) if analysed_s > 0 else 0.0,
        af_episodes=len(af),
        longest_af=_longest(af / line.rate_hz),
        ventricular=ectopy(line, "V"),
        supraventricular=ectopy(line, "S"),
        hours=_hours(recording, line, marks),
    )


def ectopy(line: Timeline, label: str) -> Ectopy:
    first, sizes = line.groups(label)
    runs = [
        Run(round(float(at_s[0]), 2), len(at_s), round(60 / float(np.diff(at_s).mean())))
        for start, size in zip(first[sizes >= RUN_BEATS], sizes[sizes >= RUN_BEATS], strict=True)
        for at_s in [line.at_s[start : start + size]]
    ]
    alternating = spans(np.diff(first[sizes == 1]) == 2)
    couplets_s = line.at_s[first[sizes == 2]]
    return Ectopy(
        beats=int(sizes.sum()),
        percent=round(100 * int(sizes.sum()) / max(len(line.at_s), 1), 2),
        singles=int((sizes == 1).sum()),
        couplets=len(couplets_s),
        runs=len(runs),
        bigeminy=len(intervals.lasting(alternating, BIGEMINY_CYCLES - 1)),
        longest_run=max(runs, key=lambda run: (run.beats, run.bpm), default=None),
        fastest_run=max(runs, key=lambda run: run.bpm, default=None),
        first_couplet_s=round(float(couplets_s[0]), 2) if len(couplets_s) else None,
    )


def symptoms(recording: Recording, line: Timeline) -> tuple[Symptom, ...]:
    found = []
    for mark in recording.annotations:
        if mark.symbol != SYMPTOM:
            continue
        at_s = mark.sample / recording.rate_hz
        start_s, stop_s = at_s - SYMPTOM_S, at_s + SYMPTOM_S
        labels = line.labels[slice(*np.searchsorted(line.at_s, (start_s, stop_s)))].tolist()
        kinds = (e.kind for e in line.episodes if e.end_s > start_s and e.start_s < stop_s)
        bpm = line.mean_bpm(at_s - 2 * RATE_S, at_s + RATE_S)
        counts = labels.count("V"), labels.count("S")
        found.append(Symptom(round(at_s, 2), mark.text, bpm, (*dict.fromkeys(kinds),), *counts))
    return tuple(sorted(found, key=lambda symptom: symptom.at_s))


def _common_gaps(recording: Recording, leads: Sequence[int]) -> Integers:
    """Where none of these leads was measured."""
    common = np.array([[0, recording.length]])
    for lead in leads:
        own = intervals.union(np.array(gaps_of(recording, lead), int).reshape(-1, 2))
        common = intervals.without(common, intervals.without(common, own))
    return intervals.union(common)


def _longest(bounds_s: Floats) -> Stretch | None:
    if not len(bounds_s):
        return None
    start_s, stop_s = bounds_s[np.diff(bounds_s).argmax()].tolist()
    return Stretch(round(start_s, 2), round(stop_s - start_s, 2))


def _hours(recording: Recording, line: Timeline, marks: Sequence[Symptom]) -> tuple[Hour, ...]:
    start = recording.start
    past_s = 60 * start.minute + start.second + start.microsecond / 1e6 if start else 0
    edges_s = [0, *np.arange(HOUR_S - past_s, recording.duration_s, HOUR_S), recording.duration_s]
    af = intervals.without(line.stretches(["af"]), line.blind)

    def tally(times_s: Floats | Sequence[float]) -> list[int]:
        return [int(count) for count in np.histogram(times_s, edges_s)[0]]

    counts = {
        "beats": tally(line.at_s),
        "pauses": tally(line.stretches(["pause", "asystole"])[:, 0] / line.rate_hz),
        "symptoms": tally([mark.at_s for mark in marks]),
    }
    for label in "VS":
        first, sizes = line.groups(label)
        counts[f"{label.lower()}_beats"] = tally(line.at_s[line.labels == label])
        counts[f"{label.lower()}_couplets"] = tally(line.at_s[first[sizes == 2]])
        counts[f"{label.lower()}_runs"] = tally(line.at_s[first[sizes >= RUN_BEATS]])
    hours = []
    for number in range(len(edges_s) - 1):
        start_s, stop_s = float(edges_s[number]), float(edges_s[number + 1])
        bpm = line.bpm[slice(*np.searchsorted(line.rate_at_s, (start_s, stop_s)))]
        hour = Hour(
            start_s=round(start_s, 3),
            analysed_s=round(stop_s - start_s - line.seconds_in(line.blind, start_s, stop_s), 1),
            lowest_bpm=round(float(bpm.min())) if len(bpm) else None,
            mean_bpm=line.mean_bpm(start_s, stop_s),
            highest_bpm=round(float(bpm.max())) if len(bpm) else None,
            af_s=round(line.seconds_in(af, start_s, stop_s), 1),
            **{name: each[number] for name, each in counts.items()},
        )
        hours.append(hour)
    return tuple(hours)
