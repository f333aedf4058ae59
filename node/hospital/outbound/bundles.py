"""The FHIR Bundle for a queued object, made when it is sent.

A report is always given in its newest version, so that no retry can put an older one back.
"""

from dataclasses import replace

import sqlalchemy as sa

from leadwire.codecs import fhir
from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.dicom.document import read_document
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.hospital.reports import reports_in
from leadwire.node.store import objects, reports
from leadwire.node.store.findings import read_findings
from leadwire.node.store.naming import patient_system
from leadwire.node.store.objects import Kept, load_object
from leadwire.node.store.orders import get_order
from leadwire.node.store.reports import Issued
from leadwire.node.store.runs import Run, get_run


def bundle_for(db: sa.Connection, object_id: int) -> bytes:
    if withdrawn := objects.load_retraction(db, object_id):
        return withdrawn
    kept = objects.get_object(db, object_id)
    run = get_run(db, kept.run_id)
    issued, signal = _subject(db, kept, run)
    pdf, zone = None, run.zone if run else None
    if issued and issued.object_id:
        document = read_document(load_object(db, issued.object_id))
        pdf, patient = document.pdf, document.patient
    if signal:
        recording = read_waveform(load_object(db, signal.id)).recording
        recording = replace(recording, start=signal.start_at.astimezone(zone))
        patient = recording.patient
    study = fhir.Study(
        identify(db, patient).patient,
        run.kind if run else recording.kind if signal else "ecg",
        kept.start_at.astimezone(zone),
        kept.device_id,
        get_order(db, kept.order_id).accession or kept.accession,
        patient_system(db),
    )
    bundle, results = fhir.Bundle(study), []
    if signal:
        key = signal.result_id
        findings = read_findings(db, run, signal.first_sample, signal.stop_sample) if run else None
        # A clinician's statements may contradict the machine's episodes.
        is_signed = issued and issued.report.signed_by
        results = bundle.add_signal(key, recording, None if is_signed else findings)
    report = issued.report if issued else fhir.unsigned(key, findings, kept.end_at)
    bundle.add_report(report, results, pdf)
    return bundle.encode()


def _subject(db: sa.Connection, kept: Kept, run: Run | None) -> tuple[Issued | None, Kept | None]:
    """The report that an object is or belongs to, and the signal that goes with it."""
    if not kept.is_document:
        versions = reports_in(db, run, kept)
        return (versions[-1] if versions else None), kept
    if (issued := reports.newest_handed_over(db, kept.id)) is None:
        raise FormatError("its report has been deleted")
    still_its_run = any(each.report.id == issued.report.id for each in reports_in(db, run, kept))
    return issued, objects.last_released(db, kept.run_id) if still_its_run else None
