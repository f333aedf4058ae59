"""Making the versions of a run's report: the machine's preliminary one, and those signed."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from leadwire.codecs.recording import Patient, Recording
from leadwire.codecs.report import Report
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Findings
from leadwire.node.clinical import review
from leadwire.node.clinical.statements import Statement
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.report.reading import Reading, interpret
from leadwire.node.store import conclusions, reports
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.filings import run_token
from leadwire.node.store.findings import read_findings
from leadwire.node.store.objects import Kept
from leadwire.node.store.queues import control_id
from leadwire.node.store.reports import Issued
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import read_signal

log = logging.getLogger(__name__)


class Outdated(LeadwireError):
    """What a clinician was looking at has changed, so that they must look again."""


@dataclass(frozen=True)
class Answer:
    """What a clinician signs."""

    statements: Sequence[str]
    conclusion: str
    signed_by: str
    version: int


def is_resting(run: Run) -> bool:
    duration_s = (run.stop_sample - run.first_sample) / run.rate_hz
    is_whole = run.kind == "ecg" and run.ended and not run.awaited_samples
    return is_whole and review.is_resting((lead.name for lead in run.leads), duration_s)


def read_resting(db: sa.Connection, run: Run) -> tuple[Recording, Findings | None]:
    """The whole run as a report shows it, and its findings unless analysis has yet to come."""
    recording = replace(
        read_signal(db, run, run.first_sample, run.stop_sample),
        patient=identify(db, run.patient).patient,
        reading=reports.cart_reading(db, run.id),
    )
    if reports.awaits_analysis(db, run.id):
        return recording, None
    return recording, read_findings(db, run, run.first_sample, run.stop_sample)


def preliminary(store: Store, run: Run, *, analysed_only: bool = False) -> Issued | None:
    """The first version of a resting ECG's report, which is made now if there is none yet.

    None if that fails, since one ECG that cannot be read must hold up nothing else.
    """
    try:
        return _preliminary(store, run, analysed_only)
    except StoreUnavailable:
        raise
    except Exception:
        log.exception("run %d cannot be read; its signal is kept", run.id)
        return None


def _preliminary(store: Store, run: Run, analysed_only: bool) -> Issued | None:
    with store.reading() as db:
        if versions := reports.reports_of(db, run.id):
            return versions[0]
        if analysed_only and reports.awaits_analysis(db, run.id):
            return None
        id_, (recording, findings) = report_id(db, run), read_resting(db, run)
    reading = interpret(recording, findings)
    urgent = any(statement.kind in review.URGENT_KINDS for statement in reading.statements)
    issued = Issued(unsigned(id_, reading), run.id, run.first_sample, run.stop_sample, urgent)
    with store.writing() as db:
        if get_run(db, run.id):  # it may have been erased meanwhile
            reports.add_report(db, run, issued)
        return next(iter(reports.reports_of(db, run.id)), None)


def reports_in(db: sa.Connection, run: Run | None, signal: Kept) -> list[Issued]:
    """The versions of a resting ECG's report, if this object is the one that completes it."""
    completes = run and is_resting(run) and signal.stop_sample == run.stop_sample
    return reports.reports_of(db, signal.run_id) if completes else []


def report_id(db: sa.Connection, run: Run) -> str:
    """It derives from the run's own name, so a restored database gives the same one again."""
    if versions := reports.reports_of(db, run.id):
        return versions[0].report.id
    token = run_token(db, run.id)
    return control_id("report", run.device_id, token, run.assignment_id, run.patient.id)


def unsigned(id_: str, reading: Reading) -> Report:
    statements = tuple(statement.text for statement in reading.statements)
    left_out = tuple(map(str, reading.not_assessed))
    return Report(id_, 0, now().replace(microsecond=0), statements, reading.measurements, left_out)


def signed(
    id_: str, recording: Recording, findings: Findings | None, answer: Answer
) -> tuple[Report, bytes]:
    """A clinician's version and its PDF. A statement that was left alone keeps its evidence."""
    from leadwire.node.report.pdf import Review, report_bytes

    reading = interpret(recording, findings)
    report = replace(
        unsigned(id_, reading),
        version=answer.version,
        statements=tuple(answer.statements),
        conclusion=answer.conclusion,
        signed_by=answer.signed_by,
    )
    ours = {statement.text: statement for statement in reading.statements}
    statements = tuple(ours.get(text, Statement("", text)) for text in report.statements)
    signed_at = report.issued_at.astimezone(recording.start.tzinfo if recording.start else None)
    part = Review(
        statements, report.conclusion, report.signed_by, signed_at, report.version, report.status
    )
    return report, report_bytes(recording, reading=reading, review=part)


def keep_signed(db: sa.Connection, issued: Issued, pdf: bytes, patient: Patient) -> None:
    """`patient` is whom the PDF names."""
    run = check_signable(db, issued.run_id, patient.id, issued.report.version)
    if not reports.add_report(db, run, issued, pdf):
        raise Outdated("someone else has just signed this report; read theirs first")
    conclusions.tell_edge(db, run, issued.report)


def check_signable(db: sa.Connection, run_id: int, patient_id: str, version: int) -> Run:
    if (run := get_run(db, run_id)) is None:
        raise Outdated("the recording has been deleted")
    found = identify(db, run.patient)
    if found.doubt:
        raise LeadwireError(f"settle whose recording this is before signing: {found.doubt}")
    if found.patient.id != patient_id:
        raise Outdated("the recording now belongs to another patient; load it again")
    latest = max((each.report.version for each in reports.reports_of(db, run_id)), default=0)
    if version != latest + 1:
        raise Outdated(f"the latest signed version is now {latest}; load it again, and read that")
    return run
