"""From what the networks saw to findings. These rules keep no state, and cost little."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import intervals, measurements, quality
from leadwire.dsp.ecg.beats import classes, shapes
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.rhythm import atrial, rate, silence, ventricular
from leadwire.dsp.ecg.tables import Seen, Table, rows_of
from leadwire.dsp.ecg.waves import points
from leadwire.dsp.findings import Beat, Episode, EpisodeKind, Measurements

ARRESTS: tuple[EpisodeKind, ...] = ("vf", "asystole")
SHORTEST_S = 3.0  # less signal than this supports no measurement


@dataclass(frozen=True, eq=False)
class Rhythm:
    """The believable beats of a stretch, and its episodes. Samples are numbered as in the run."""

    seen: Seen
    table: Table
    labels: Integers  # indices of classes.LABELS
    readable: Mask  # for each RR interval: whether it is known to be one
    stretches: dict[EpisodeKind, Integers]  # the `[start, stop)` of each episode

    @cached_property
    def at(self) -> Integers:
        return np.ascontiguousarray(self.table["sample"])

    @cached_property
    def marks(self) -> Floats:
        """A row of POINTS for each beat."""
        blind = intervals.union(self.seen.blind, self.stretches["leads_off"])
        marks = points.tidy(self.at[:, None] + self.table["marks"], self.at, self.seen.stop, blind)
        marks[~quality.clear_of(self.at, self.stretches["af"]), points.P_WAVE] = np.nan
        return marks

    @cached_property
    def lead(self) -> int | None:
        """The lead that most beats were measured on."""
        return int(np.bincount(self.table["lead"]).argmax()) if len(self.table) else None

    def episodes(self) -> tuple[Episode, ...]:
        rate_hz = self.seen.rate_hz
        episodes = [
            Episode(kind, start / rate_hz, stop / rate_hz)
            for kind, rows in self.stretches.items()
            for start, stop in rows.tolist()
        ]
        return tuple(sorted(episodes, key=lambda episode: episode.start_s))

    def beats(self, since: int = 0, *, marks: bool = True) -> tuple[Beat, ...]:
        part = slice(self.at.searchsorted(since), None)
        at, labels = self.at[part].tolist(), self.labels[part]
        names = [classes.LABELS[label] for label in labels.tolist()]
        if not marks:
            return tuple(map(Beat, at, names))
        missing = np.isnan(self.marks[part])
        table = np.where(missing, 0, self.marks[part]).astype(int).astype(object)
        table[missing] = None
        return tuple(map(Beat, at, names, *table.T.tolist(), (labels == classes.PACED).tolist()))

    def measure(self, start: int, stop: int) -> Measurements:
        """The figures for the beats in `[start, stop)`."""
        low, high = self.at.searchsorted((start, stop)).tolist()
        if high <= low or self.seen.stop - self.seen.start < SHORTEST_S * self.seen.rate_hz:
            return Measurements()
        at, clear = self.at[low:high], self._clear[low:high]
        typical = measurements.typical_beats((self.labels[low:high] == classes.N) & clear) & clear
        marks = self.marks[low:high][typical]
        levels = self._st_mv[low:high][typical] + 0 * marks[:, points.QRS_ON]
        return measurements.summarise(
            at, marks, self.readable[low : high - 1], self.seen.rate_hz, levels
        )

    def arrest_at(self, sample: int) -> EpisodeKind | None:
        for kind in ARRESTS:
            if any(start <= sample < stop for start, stop in self.stretches[kind].tolist()):
                return kind
        return None

    def differs_from(self, older: "Rhythm", since: int) -> int:
        """The first sample, from `since` on, at which a label or an episode is not as it was."""
        first = older.seen.stop
        for kind, rows in self.stretches.items():
            if len(rows) or len(older.stretches[kind]):
                new, old = (each.clip(since, first) for each in (rows, older.stretches[kind]))
                edges = np.setxor1d(intervals.lasting(new, 1), intervals.lasting(old, 1))
                first = int(edges.min(initial=first))
        new, old = (
            (each.at * len(classes.LABELS) + each.labels)[each.at.searchsorted(since) :].tolist()
            for each in (self, older)
        )
        changed = set(new).symmetric_difference(old)
        return min(first, min(changed) // len(classes.LABELS)) if changed else first

    def notes(self, figures: Measurements, waves: bool) -> Iterator[str]:
        """Why each missing figure is missing."""
        if figures.heart_rate_bpm is None:
            yield f"No heart rate: {self._why_no_rate()}."
        elif waves:
            if figures.pr_ms is None:
                yield "No PR interval: too few beats have a P wave."
            if figures.qt_ms is None:
                yield "No QT interval: too few beats have a T wave with a clear end."
            if np.isnan(self._st_mv).all():
                yield "No ST level: the gain is unknown, so the signal is not in mV at the skin."

    @cached_property
    def _clear(self) -> Mask:
        return quality.clear_of(self.at, self.stretches["noise"])

    @cached_property
    def _st_mv(self) -> Floats:
        """Each beat's ST level, or NaN: only those of one lead can be compared."""
        lead = self.lead or 0
        # A log of the amplifier's output in volts has a unit, but not the heart's.
        amplified = 2 * np.count_nonzero(self.table["heights"][:, lead] > quality.TALLEST_QRS_MV)
        in_mv = self.seen.in_mv[lead] and amplified <= len(self.table)
        return np.where(in_mv & (self.table["lead"] == lead), self.table["st"], np.nan)

    def _why_no_rate(self) -> str:
        length = self.seen.stop - self.seen.start
        if length < SHORTEST_S * self.seen.rate_hz:
            return f"the signal is too short; a rate takes {SHORTEST_S:g} s or more"
        humming = self.seen.stretches(quality.hum_alone(self.seen))
        for stretches, reason in (
            (self.stretches["vf"], "the ventricles fibrillate"),
            (self.stretches["leads_off"], "a lead is off"),
            (self.seen.blind, "most of the signal is missing"),
            (
                intervals.union(self.stretches["noise"], humming),
                "the signal is noise or hum, with no heartbeat to be told from it",
            ),
        ):
            if np.diff(stretches).sum() > length / 2:
                return reason
        if not len(self.table):
            return "no beat was found; the line is flat or holds no ECG, so check the electrodes"
        return "too few beats follow one another in readable signal"


def interpret(seen: Seen, limits: Limits) -> Rhythm:
    rate_hz, step = seen.rate_hz, quality.STEP_S * seen.rate_hz
    overdriven, wholly = quality.overdriven(seen)
    absurd = intervals.union(seen.stretches(overdriven), bridging=rate_hz)
    vf, sustained_vt = ventricular.fibrillation(seen, overdriven)
    vf = intervals.without(vf, seen.told_off)

    beats = quality.believable(seen)
    if len(vf) or len(absurd):
        beats = rows_of(beats, quality.clear_of(beats["sample"], intervals.union(vf, absurd)))
    unseen = intervals.union(seen.stretches(wholly), bridging=rate_hz)
    silences = silence.explain(seen, beats, vf, unseen, limits)
    at = beats["sample"]
    beats = rows_of(beats, (at >= seen.start) & quality.clear_of(at, silences["leads_off"], step))
    at, verdict = beats["sample"], beats["verdict"]

    leads_off = intervals.union(seen.told_off.clip(min=seen.start), silences["leads_off"])
    beatless = intervals.union(seen.blind, leads_off, vf, silences["asystole"])
    noise = quality.noise(seen, beats, intervals.union(silences["noise"], absurd))
    noise = intervals.lasting(
        intervals.without(noise, intervals.union(beatless, sustained_vt)), rate_hz
    )
    unbroken = ~intervals.overlaps(at[:-1], at[1:], beatless)

    sustained = ~quality.clear_of(at, sustained_vt)
    runs = ventricular.tachycardia(at / rate_hz, beats, sustained, unbroken, limits)
    vt = at[runs]
    noise = intervals.lasting(intervals.without(noise, vt), rate_hz)
    readable = unbroken & ~intervals.overlaps(at[:-1], at[1:], noise)
    if len(noise) and np.diff(noise).sum() > quality.HOPELESS * (seen.stop - seen.start):
        readable &= readable.sum() >= quality.FEW_INTERVALS
    p_chance = beats["features"][:, shapes.P_CHANCE] / 2
    af = atrial.fibrillation(at, readable, verdict[:, classes.AF], p_chance, rate_hz)

    labels = classes.labels(verdict)
    labels[~quality.clear_of(at, noise) & (beats["chance"] < quality.LIKELY)] = classes.Q
    labels[sustained | intervals.overlaps(at - 1, at + 1, vt)] = classes.V
    # In AF no beat is early.
    labels[(labels == classes.S) & intervals.overlaps(at - 1, at + 1, af)] = classes.N
    outside_vt = readable & ~intervals.overlaps(at[:-1], at[1:], vt)
    stretches: dict[EpisodeKind, Integers] = {
        "vf": vf,
        "vt": ventricular.episodes(vt, beatless, rate_hz),
        "asystole": silences["asystole"],
        "pause": silences["pause"],
        "bradycardia": rate.slow(at, readable, rate_hz, limits),
        "tachycardia": rate.fast(at, outside_vt, rate_hz, limits),
        "leads_off": intervals.lasting(leads_off, 1),
        "noise": noise,
        "af": af,
    }
    return Rhythm(seen, beats, labels, readable, stretches)
