"""The machine's reading of a recording, as plain data. Every report is made from it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.dsp.ecg import intervals, measure, twelve
from leadwire.dsp.findings import Episode, Findings
from leadwire.node.clinical import words
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.clinical.resting import AXES, HARMLESS, read_resting, standard_leads
from leadwire.node.clinical.review import LONGEST_RESTING_S
from leadwire.node.clinical.statements import (
    CONTOUR,
    NO_SIGNAL,
    NotAssessed,
    Statement,
    gravest_first,
    of_rhythm,
)
from leadwire.node.report.holter import SHORTEST_S, Holter, Symptom, Timeline, summarise, symptoms

RESTING_S = 10.0  # of a longer recording, this much is read for its contour
ONE_RHYTHM_S = 20.0  # a recording this short is given one name for its rhythm
SLOWEST_HZ = 100.0
DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Reading:
    findings: Findings
    measurements: dict[str, float | None]  # the keys of `analyze --json`
    statements: tuple[Statement, ...] = ()  # the gravest first
    chances: dict[str, float] = field(default_factory=dict)
    not_assessed: tuple[NotAssessed, ...] = ()
    holter: Holter | None = None
    symptoms: tuple[Symptom, ...] = ()
    timeline: Timeline | None = None
    resting: twelve.Resting | None = None  # the median beats, if there are twelve leads
    resting_from_s: float = 0.0
    age: float | None = None
    sex: str = ""

    @property
    def lead(self) -> int:
        """The one that the wave marks were placed on."""
        return self.findings.lead

    @property
    def headline(self) -> str:
        if self.statements:
            return self.statements[0].text
        return "No arrhythmia found" if self.measurements["heart_rate_bpm"] else "Not readable"

    def as_dict(self) -> dict[str, Any]:
        """Everything but the beats and episodes, ready for JSON."""
        leads = self.resting.leads if self.resting and self.resting.in_mv else {}
        return {
            "headline": self.headline,
            "measurements": self.measurements,
            "statements": [asdict(each) for each in self.statements],
            "chances": self.chances,
            "not_assessed": [asdict(each) for each in self.not_assessed],
            "by_lead": {name: asdict(waves) for name, waves in leads.items()},
            "holter": self.holter and asdict(self.holter),
            "symptoms": [asdict(each) for each in self.symptoms],
        }


def interpret(
    recording: Recording,
    findings: Findings | None = None,
    *,
    lead: int | None = None,
    age: float | None = None,
    sex: str = "",
) -> Reading:
    """Read a recording: its rhythm and, if it has the eight independent leads, its contour.

    Args:
        recording: What to read.
        findings: Its beats and episodes, perhaps as a person corrected them. They are taken as
            given, and worked out if there are none.
        lead: The number of the only lead to read, from 0.
        age: In years, in place of what the recording says.
        sex: "F" or "M", in place of what the recording says.
    """
    if findings is None or findings == Findings():  # the receiver may not have got to it yet
        findings = analyze_recording(recording, lead)
    reading = Reading(
        findings,
        asdict(findings.measurements),
        gravest_first(of_rhythm(findings)),
        age=_age(recording) if age is None else age,
        sex=sex or recording.patient.sex,
    )
    if recording.kind != "ecg":
        return reading
    line = Timeline(recording, findings, recording.ecg_leads if lead is None else [lead])
    reading = replace(
        reading,
        measurements=reading.measurements | dict.fromkeys(AXES),
        not_assessed=tuple(_unread(recording, findings, line)),
        holter=summarise(recording, line) if recording.duration_s >= SHORTEST_S else None,
        symptoms=symptoms(recording, line),
        timeline=line,
    )
    if not (why := _why_no_contour(recording, findings, lead)):
        first, stop = _resting_part(recording, line)
        part = _within(findings, first, stop, recording)
        if resting := examine(recording.cut(first, stop), part):
            reading = replace(reading, resting=resting, resting_from_s=first / recording.rate_hz)
            return _with_contour(reading, resting, part, recording.duration_s)
        why = "too few beats are clear and alike, in too few leads"
    return replace(reading, not_assessed=(NotAssessed(CONTOUR, why), *reading.not_assessed))


def reconciled(reading: Reading, duration_s: float) -> Reading:
    """With the AF episodes of a short twelve-lead ECG made to agree with its statements.

    Those also weigh what lies between the beats. Not for findings that a person has corrected.
    """
    kinds, episodes = {each.kind for each in reading.statements}, reading.findings.episodes
    if not reading.resting or duration_s > ONE_RHYTHM_S or "flutter" in kinds:
        return reading
    if "af" not in kinds:
        episodes = tuple(each for each in episodes if each.kind != "af")
    elif all(each.kind != "af" for each in episodes):
        episodes = (Episode("af", 0.0, duration_s), *episodes)
    return replace(reading, findings=replace(reading.findings, episodes=episodes))


def examine(recording: Recording, findings: Findings) -> twelve.Resting | None:
    leads = standard_leads(recording)
    return twelve.examine(
        {name: recording.signal(at) for name, at in leads.items()},
        recording.rate_hz,
        np.unique(np.array([beat.sample for beat in findings.beats], int)),
        np.array([*{beat.sample: beat.label == "N" for beat in findings.beats}.values()], bool),
        in_mv=all(recording.leads[at].has_millivolts for at in leads.values()),
    )


def _with_contour(
    reading: Reading, resting: twelve.Resting, part: Findings, duration_s: float
) -> Reading:
    read = read_resting(resting, part, reading.age, reading.sex)
    rhythm, left_out = reading.statements, (*read.not_assessed, *reading.not_assessed)
    if duration_s <= ONE_RHYTHM_S:
        named = {"af", "paced", "bradycardia", "tachycardia"}
        if {"af", "flutter"} & {each.kind for each in read.statements}:
            named.add("supraventricular_ectopy")
        rhythm = tuple(each for each in rhythm if each.kind not in named)
    elif duration_s > LONGEST_RESTING_S:
        at = words.clock(reading.resting_from_s)
        left_out += (
            NotAssessed("Changes of contour", f"only {RESTING_S:g} s from {at} were read"),
        )
    statements = gravest_first([*rhythm, *read.statements])
    if read.seems_normal and not (rhythm or left_out or reading.findings.episodes):
        m = read.measurements
        evidence = f"QRS {m['qrs_ms']} ms, QTc {m['qtc_ms']} ms, QRS axis {m['qrs_axis_deg']}°"
        statements = (Statement("normal", "Normal ECG", evidence), *statements)
    elif all(each.kind in HARMLESS for each in statements):
        text = "Not fully assessed" if left_out else "Borderline ECG"
        evidence = "no criterion is met, but it cannot safely be called normal"
        statements = (
            Statement("incomplete" if left_out else "borderline", text, evidence),
            *statements,
        )
    # A long recording keeps its own mean rate.
    rate = {key: reading.measurements[key] for key in ("heart_rate_bpm", "rr_ms")}
    return replace(
        reading,
        measurements=reading.measurements | read.measurements | rate,
        statements=statements,
        chances=read.chances,
        not_assessed=left_out,
    )


def _why_no_contour(recording: Recording, findings: Findings, lead: int | None) -> str | None:
    names = list(standard_leads(recording))
    if lead is not None:
        return f"only lead {recording.leads[lead].name} was read"
    if lacking := twelve.missing_leads(names):
        if len(lacking) <= len(names):
            return f"too few leads; {words.listed(lacking)} would be needed as well"
        count = len(recording.ecg_leads)
        if count >= len(lacking):
            return "the leads are not named as the standard twelve; name them with --lead-names"
        return f"too few leads; it takes a twelve-lead ECG, and this has {count}"
    if recording.rate_hz < SLOWEST_HZ * 0.99:
        return f"it takes {SLOWEST_HZ:g} samples a second or more"
    return None if findings.measurements.heart_rate_bpm else "no heart rate could be measured"


def _unread(recording: Recording, findings: Findings, line: Timeline) -> Iterator[NotAssessed]:
    causes = {EPISODES[kind].meaning.lower(): line.stretches([kind]) for kind in NO_SIGNAL}
    causes["no signal"] = intervals.without(line.blind, line.stretches(NO_SIGNAL))
    for why, rows in causes.items():
        if seconds := line.seconds_in(rows, 0, recording.duration_s):
            share = f"{words.duration(seconds)} of {words.duration(recording.duration_s)}"
            yield NotAssessed(f"The rhythm during {share}", why)


def _resting_part(recording: Recording, line: Timeline) -> tuple[int, int]:
    """All of a short recording. Of a long one, the first ten seconds with the least wrong."""
    if recording.duration_s <= LONGEST_RESTING_S:
        return 0, recording.length
    size = round(RESTING_S * recording.rate_hz)
    starts = np.arange(0, recording.length - size + 1, size // 2)
    leads = {None, *standard_leads(recording).values()}
    gaps = [np.array([[gap.start, gap.stop]]) for gap in recording.gaps if gap.lead in leads]
    unreadable = intervals.union(line.blind, line.stretches(["vf", "vt", "asystole"]))
    faults = 2 * intervals.overlaps(starts, starts + size, unreadable)
    faults += intervals.overlaps(starts, starts + size, intervals.union(*gaps))
    first = int(starts[faults.argmin()])
    return first, first + size


def _within(findings: Findings, first: int, stop: int, recording: Recording) -> Findings:
    """The beats of a part, counted from its start, and the episodes that touch it."""
    if stop - first == recording.length:
        return findings
    beats = [
        replace(b, sample=b.sample - first) for b in findings.beats if first <= b.sample < stop
    ]
    start_s, stop_s = first / recording.rate_hz, stop / recording.rate_hz
    episodes = tuple(e for e in findings.episodes if e.end_s > start_s and e.start_s < stop_s)
    return Findings(tuple(beats), episodes, measure(beats, recording.rate_hz))


def _age(recording: Recording) -> float | None:
    born, start = recording.patient.birth_date, recording.start
    if born and start and born <= start.date():
        return (start.date() - born).days / DAYS_A_YEAR
    return recording.reading.measurements.get("age_years") if recording.reading else None
