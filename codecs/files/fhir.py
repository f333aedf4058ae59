"""A recording as a file that holds one FHIR Bundle. The resources are those of codecs.fhir."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from leadwire.codecs import fhir
from leadwire.codecs.files.blocks import Progress
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.losses import without
from leadwire.codecs.recording import Recording
from leadwire.codecs.report import Report
from leadwire.codecs.timestamps import UNDATED
from leadwire.dsp.findings import Findings

KEY_CHARACTERS = 32


def write(
    recording: Recording,
    path: Path,
    findings: Findings | None,
    progress: Progress,
    report: Report | None = None,
    patient_system: str = fhir.PATIENT_SYSTEM,
) -> list[str]:
    """Identifiers derive from the content, so that a server can tell a repeat from a new one."""
    about = describe(recording, ("rate_hz", "leads", "start", "patient", "gaps"))
    key = sha256(about.encode() + recording.samples.tobytes()).hexdigest()[:KEY_CHARACTERS]
    device = recording.reading.source if recording.reading else ""
    study = fhir.Study(recording.patient, recording.kind, recording.start, device)
    bundle = fhir.Bundle(replace(study, patient_system=patient_system))
    results = bundle.add_signal(key, recording, None if report and report.signed_by else findings)
    ended_at = recording.time_of(recording.length) or UNDATED
    report = report or fhir.unsigned(key, findings, ended_at)
    bundle.add_report(replace(report, id=report.id or key), results, report.pdf)
    path.write_bytes(bundle.encode())
    progress(1.0)
    beats = ["the beats among the findings"] if findings and findings.beats else []
    return without(recording, None, "reading", "annotations", "leads_off") + beats
