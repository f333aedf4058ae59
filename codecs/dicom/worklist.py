"""The question put to a Modality Worklist, and its answers (PS3.4 annex K)."""

from datetime import UTC, tzinfo

from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import first_item, query, read_patient, refusing_damage, text
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Patient
from leadwire.codecs.timestamps import read_timestamp


def worklist_query(
    *,
    patient_id: str = "",
    patient_name: str = "",
    accession: str = "",
    modality: str = "",
    date: str = "",
    station: str = "",
) -> Dataset:
    step = query(
        Modality=modality,
        ScheduledStationAETitle=station,
        ScheduledProcedureStepStartDate=date,
        ScheduledProcedureStepStartTime="",
        ScheduledProcedureStepDescription="",
    )
    step.pop("SpecificCharacterSet", None)
    keys = query(
        PatientID=patient_id,
        IssuerOfPatientID="",
        PatientName=patient_name,
        PatientBirthDate="",
        PatientSex="",
        AccessionNumber=accession,
        StudyInstanceUID="",
        RequestedProcedureDescription="",
        PlacerOrderNumberImagingServiceRequest="",
    )
    keys.ScheduledProcedureStepSequence = [step]
    return keys


def read_worklist_item(item: Dataset, zone: tzinfo = UTC) -> tuple[Patient, Order]:
    with refusing_damage():
        step = first_item(item, "ScheduledProcedureStepSequence")
        day = text(step, "ScheduledProcedureStepStartDate")
        clock = text(step, "ScheduledProcedureStepStartTime")
        return read_patient(item), Order(
            accession=text(item, "AccessionNumber"),
            placer=text(item, "PlacerOrderNumberImagingServiceRequest"),
            study_uid=text(item, "StudyInstanceUID"),
            modality=text(step, "Modality"),
            description=text(item, "RequestedProcedureDescription")
            or text(step, "ScheduledProcedureStepDescription"),
            scheduled=read_timestamp(day + clock, zone) if day else None,
        )
