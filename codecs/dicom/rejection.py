"""A rejection note: how IHE's Imaging Object Change Management takes objects out of use."""

from collections.abc import Sequence
from datetime import datetime

from leadwire.codecs.dicom.elements import coded, encode, file_header
from leadwire.codecs.dicom.identity import derive_uid
from leadwire.codecs.dicom.storage_classes import KEY_OBJECT_SELECTION, WAVEFORM_ROOT
from leadwire.codecs.dicom.summary import Summary
from leadwire.codecs.dicom.writer import issuer_attributes
from leadwire.codecs.identifier import Authority
from leadwire.codecs.nomenclature import Code
from leadwire.codecs.timestamps import timestamp_parts

PATIENT_SAFETY = Code("113037", "DCM", "Rejected for Patient Safety Reasons")
SERIES_NUMBER = 999


def write_rejection(rejected: Sequence[Summary], issuer: Authority, at: datetime) -> bytes:
    """A Key Object Selection document (TID 2010) in the one study that the objects belong to."""
    study, uids = rejected[0], [each.instance_uid for each in rejected]
    instance_uid = derive_uid("rejection", at.isoformat(), *uids)
    day, clock, _ = timestamp_parts(at.astimezone())
    series = [
        encode(
            SeriesInstanceUID=uid,
            ReferencedSOPSequence=[_cite(each) for each in rejected if each.series_uid == uid],
        )
        for uid in dict.fromkeys(each.series_uid for each in rejected)
    ]
    content = [
        encode(
            RelationshipType="CONTAINS",
            ValueType="WAVEFORM" if each.sop_class_uid.startswith(WAVEFORM_ROOT) else "COMPOSITE",
            ReferencedSOPSequence=[_cite(each)],
        )
        for each in rejected
    ]
    return file_header(KEY_OBJECT_SELECTION, instance_uid) + encode(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=KEY_OBJECT_SELECTION,
        SOPInstanceUID=instance_uid,
        PatientName=study.patient_name,
        PatientID=study.patient_id,
        **issuer_attributes(issuer),
        PatientBirthDate=study.birth_date,
        PatientSex=study.sex,
        StudyInstanceUID=study.study_uid,
        StudyDate=study.study_date,
        StudyTime=study.study_time,
        StudyID=study.study_id,
        AccessionNumber=study.accession,
        ReferringPhysicianName="",
        Modality="KO",
        SeriesInstanceUID=derive_uid("series", instance_uid),
        SeriesNumber=SERIES_NUMBER,
        SeriesDescription="Rejected: wrong patient",
        ReferencedPerformedProcedureStepSequence=b"",
        Manufacturer="leadwire",
        InstanceNumber=1,
        ContentDate=day,
        ContentTime=clock,
        CurrentRequestedProcedureEvidenceSequence=[
            encode(StudyInstanceUID=study.study_uid, ReferencedSeriesSequence=series)
        ],
        ValueType="CONTAINER",
        ConceptNameCodeSequence=coded(PATIENT_SAFETY),
        ContinuityOfContent="SEPARATE",
        ContentTemplateSequence=[encode(MappingResource="DCMR", TemplateIdentifier="2010")],
        ContentSequence=content,
    )


def _cite(summary: Summary) -> bytes:
    return encode(
        ReferencedSOPClassUID=summary.sop_class_uid, ReferencedSOPInstanceUID=summary.instance_uid
    )
