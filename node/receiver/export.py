"""Stored signal as recordings: one for each run, or all of them resampled into one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from leadwire.codecs.deidentify import deidentified
from leadwire.codecs.recording import Recording, gaps_in, merge_gaps
from leadwire.codecs.report import Report
from leadwire.dsp.arrays import spans
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.review import is_resting
from leadwire.node.clinical.words import count
from leadwire.node.hospital.report import with_demographics
from leadwire.node.hospital.reports import unsigned
from leadwire.node.report.reading import interpret
from leadwire.node.store import reports
from leadwire.node.store.findings import read_findings
from leadwire.node.store.naming import patient_system
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import (
    passing_over_damage,
    read_signal,
    salvage_signal,
    sample_at,
    stored_spans,
    time_at,
)

MAX_HOLE_S = 86_400  # after a longer one a new file starts, rather than a day of nothing
MAX_DRIFT_S = 0.05  # if the nominal rate would misplace the last sample by more, it is corrected
MAX_RATE_ERROR = 0.05  # beyond this it is not drift, and the nominal rate stands
MAX_RESAMPLED_VALUES = 10**9


@dataclass(frozen=True)
class Exportable:
    recording: Recording
    findings: Findings = field(default_factory=Findings)
    report: Report | None = None  # the newest version, if it is about just these samples
    damage: tuple[str, ...] = ()  # each completes "not kept: ..."
    patient_system: str | None = None  # for FHIR

    def deidentified(self) -> "Exportable":
        """Without the report too, since a clinician's words may name anyone."""
        return Exportable(deidentified(self.recording), self.findings, damage=self.damage)


@dataclass(frozen=True, kw_only=True)
class Excerpt(Exportable):
    run: Run


def recordings_for(
    db: sa.Connection,
    runs: Iterable[Run],
    since: datetime | None = None,
    until: datetime | None = None,
) -> Iterator[Excerpt]:
    """What the runs hold between two times. Each is read only when it is asked for."""
    for run, start, stop in stretches(db, runs, since, until):
        yield excerpt(db, run, start, stop)


def stretches(
    db: sa.Connection, runs: Iterable[Run], since: datetime | None, until: datetime | None
) -> list[tuple[Run, int, int]]:
    """The run, first sample and stop sample of each file that an export makes."""
    found: list[tuple[Run, int, int]] = []
    for run in runs:
        low, high = (
            _sample_at(db, run, moment) if moment else end
            for moment, end in ((since, run.first_sample), (until, run.stop_sample))
        )
        stored = [(run.first_sample, run.stop_sample)]
        with passing_over_damage(db):
            stored = stored_spans(db, run)
        for start, stop in stored:
            start, stop = max(start, low), min(stop, high)
            if start >= stop:
                continue
            if found and found[-1][0] is run and start - found[-1][2] < MAX_HOLE_S * run.rate_hz:
                start = found.pop()[1]
            found.append((run, start, stop))
    return found


def excerpt(db: sa.Connection, run: Run, start: int, stop: int) -> Excerpt:
    """What is damaged in the database is left out and named, so that the rest can be saved."""
    recording, found, report, system, damage = None, None, None, None, []
    with passing_over_damage(db):
        recording = _at_true_rate(db, run, start, stop)
    if recording is None:
        recording, lost = salvage_signal(db, run, start, stop)
        damage.append(f"{count(lost, 'damaged segment')} of run {run.id}, left as gaps")
    with passing_over_damage(db):
        found = _rescaled(read_findings(db, run, start, stop), run.rate_hz / recording.rate_hz)
    if found is None:
        damage.append(f"the findings of run {run.id}, which are damaged")
    damage.append(f"the report and the registered name of run {run.id}, which are damaged")
    with passing_over_damage(db):
        patient, theirs = with_demographics(db, run.patient), reports.cart_reading(db, run.id)
        recording = replace(recording, patient=patient, reading=theirs)
        for issued in reports.reports_of(db, run.id):
            if (issued.first_sample, issued.stop_sample) == (start, stop):
                report = replace(issued.report, pdf=reports.load_pdf(db, issued.report))
        system = patient_system(db)
        damage.pop()
    return Excerpt(recording, found or Findings(), report, tuple(damage), system, run=run)


def save(part: Exportable, path: Path) -> list[str]:
    """Write the format of the suffix, and return in words what was not kept."""
    from leadwire.codecs import files

    recording, report, suffix = part.recording, part.report, path.suffix.lower()
    if suffix == ".pdf":
        _save_pdf(part, path)
        return list(part.damage)
    names = [lead.name for lead in recording.leads]
    if suffix == ".json" and not report and is_resting(names, recording.duration_s):
        report = unsigned("", interpret(recording, part.findings))
    not_kept = files.write(
        recording, path, findings=part.findings, report=report, patient_system=part.patient_system
    )
    return [*part.damage, *not_kept]


def resampled(recordings: Sequence[Recording], rate_hz: float) -> Recording:
    """Recordings with the same leads, each placed at its own time, at one rate."""
    from scipy.signal import resample_poly

    first = recordings[0]
    if any(each.patient.id != first.patient.id for each in recordings):
        raise LeadwireError("the runs are of different patients; choose one with --patient-id")
    if any(each.leads != first.leads for each in recordings):
        raise LeadwireError("the runs have different leads or gains; export without --resample")
    places = [round(_seconds_between(first, each) * rate_hz) for each in recordings]
    lengths = [round(each.duration_s * rate_hz) for each in recordings]
    shape = len(first.leads), max(map(sum, zip(places, lengths, strict=True)))
    if shape[0] * shape[1] > MAX_RESAMPLED_VALUES:
        raise LeadwireError("the runs lie too far apart for one file; narrow --from and --to")
    samples, missing = np.zeros(shape, np.int32), np.ones(shape, bool)
    for recording, place in zip(recordings, places, strict=True):
        if not missing[:, place + round(rate_hz) :].all():  # a second's overlap is clock error
            raise LeadwireError("two runs cover the same time; choose one with --device or --from")
        ratio = Fraction(rate_hz / recording.rate_hz).limit_denominator(20_000)
        for lead in range(shape[0]):
            for start, stop in spans(~recording.missing(lead)):
                values = recording.samples[lead, start:stop].astype(float)
                level = values.mean()  # the filter's ripple would otherwise ride on the baseline
                values = resample_poly(values - level, *ratio.as_integer_ratio(), padtype="edge")
                at = place + round(start * ratio)
                target = slice(at, min(at + len(values), shape[1]))
                samples[lead, target] = np.round(values[: target.stop - at] + level)
                missing[lead, target] = False
    return replace(first, samples=samples, rate_hz=rate_hz, gaps=merge_gaps(gaps_in(missing)))


def _seconds_between(earlier: Recording, later: Recording) -> float:
    return (later.start - earlier.start).total_seconds() if earlier.start and later.start else 0.0


def _sample_at(db: sa.Connection, run: Run, moment: datetime) -> int:
    with passing_over_damage(db):
        return sample_at(db, run, moment)
    return run.first_sample + round((moment - run.start_at).total_seconds() * run.rate_hz)


def _at_true_rate(db: sa.Connection, run: Run, start: int, stop: int) -> Recording:
    recording = read_signal(db, run, start, stop)
    elapsed_s = (time_at(db, run, stop) - time_at(db, run, start)).total_seconds()
    drift_s = abs(elapsed_s - recording.duration_s)
    if MAX_DRIFT_S < drift_s < MAX_RATE_ERROR * recording.duration_s:
        return replace(recording, rate_hz=round(recording.length / elapsed_s, 5))
    return recording


def _rescaled(found: Findings, scale: float) -> Findings:
    episodes = tuple(
        replace(each, start_s=each.start_s * scale, end_s=each.end_s * scale)
        for each in found.episodes
    )
    return replace(found, episodes=episodes)


def _save_pdf(part: Exportable, path: Path) -> None:
    if not (part.report and part.report.pdf):
        from leadwire.node.report.pdf import write_report

        write_report(part.recording, path, findings=part.findings)
        return
    try:
        path.write_bytes(part.report.pdf)
    except OSError as error:
        raise LeadwireError(f"cannot write {path}: {error.strerror or error}") from error
