"""Encapsulated PDF (PS3.3 A.45.1): our reports on their way out, and a cart's on their way in."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from leadwire.codecs.dicom import datasets
from leadwire.codecs.dicom.elements import coded, encode, file_header
from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, Identity
from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF
from leadwire.codecs.dicom.writer import issuer_attributes, patient_module
from leadwire.codecs.hl7.oru import SERVICES
from leadwire.codecs.nomenclature import Code
from leadwire.codecs.recording import Patient
from leadwire.codecs.report import Report
from leadwire.codecs.timestamps import timestamp_parts
from leadwire.dsp.errors import FormatError

PDF_MARK, PDF_MARK_WITHIN_BYTES = b"%PDF-", 1024


@dataclass(frozen=True)
class Document:
    pdf: bytes
    patient: Patient
    identity: Identity
    start: datetime | None  # of the recording that it is about


def write_document(document: Document, report: Report) -> bytes:
    """One version of a report as an object of its own. The same input gives the same bytes."""
    identity, start = document.identity, document.start
    issued_at = report.issued_at.astimezone(start.tzinfo if start else UTC)
    day, clock, zone = timestamp_parts(issued_at)
    study_day, study_clock, _ = (
        timestamp_parts(identity.study_start.astimezone(issued_at.tzinfo))
        if identity.study_start
        else ("", "", "")
    )
    value, meaning, scheme = SERVICES["ecg"]
    title = f"ECG report, {report.status}"
    title += f", version {report.version}" if report.version > 1 else ""
    return file_header(ENCAPSULATED_PDF, identity.instance_uid) + encode(
        **patient_module(document.patient),
        **issuer_attributes(identity.issuer),
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=ENCAPSULATED_PDF,
        SOPInstanceUID=identity.instance_uid,
        TimezoneOffsetFromUTC=zone,
        StudyInstanceUID=identity.study_uid,
        StudyDate=study_day,
        StudyTime=study_clock,
        StudyID="1",
        AccessionNumber=identity.accession,
        ReferringPhysicianName="",
        Modality="DOC",
        SeriesInstanceUID=identity.series_uid,
        SeriesNumber=identity.series_number,
        SeriesDescription=title,
        Manufacturer="leadwire",
        SoftwareVersions=IMPLEMENTATION_NAME,
        ConversionType="WSD",
        InstanceNumber=identity.instance_number,
        ContentDate=day,
        ContentTime=clock,
        AcquisitionDateTime="".join(timestamp_parts(start)) if start else "",
        BurnedInAnnotation="YES",
        DocumentTitle=title,
        ConceptNameCodeSequence=coded(Code(value, scheme, meaning)),
        VerificationFlag="VERIFIED" if report.signed_by else "UNVERIFIED",
        MIMETypeOfEncapsulatedDocument="application/pdf",
        EncapsulatedDocument=document.pdf,
        EncapsulatedDocumentLength=len(document.pdf),
    )


def read_document(data: bytes, *, zone: tzinfo = UTC) -> Document:
    """Times without a zone are taken to be in `zone`."""
    dataset = datasets.parse(data)
    with datasets.refusing_damage():
        pdf = bytes(dataset.get("EncapsulatedDocument") or b"")
        if PDF_MARK not in pdf[:PDF_MARK_WITHIN_BYTES]:
            raise FormatError("the Encapsulated PDF object holds no PDF, or is cut short")
        # A value is padded to an even length, and older objects do not give the true one.
        length = dataset.get("EncapsulatedDocumentLength")
        return Document(
            pdf[:length] if length == len(pdf) - 1 else pdf if length else pdf.rstrip(b"\0"),
            datasets.read_patient(dataset),
            datasets.read_identity(dataset, zone),
            datasets.read_start(dataset, zone),
        )
