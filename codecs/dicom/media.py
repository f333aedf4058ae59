"""The DICOMDIR that indexes a disc or a stick (PS3.10 section 8, PS3.3 annex F)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filewriter import dcmwrite
from pydicom.uid import UID

from leadwire.codecs.dicom.datasets import parse, refusing_damage, text
from leadwire.codecs.dicom.elements import EXPLICIT_LITTLE_ENDIAN, Value, encode, file_header
from leadwire.codecs.dicom.identity import derive_uid
from leadwire.codecs.dicom.storage_classes import WAVEFORM_ROOT
from leadwire.codecs.dicom.summary import Summary
from leadwire.dsp.errors import FormatError

MEDIA_DIRECTORY = "1.2.840.10008.1.3.10"
IN_USE = 0xFFFF
ITEM_HEADER_BYTES = 8
FOLDER = "DICOM"

FileId = tuple[str, ...]  # the folders and name of a file, below the DICOMDIR


@dataclass
class _Record:
    attributes: dict[str, Value]
    parent: int | None
    offset: int = 0
    next: int = 0
    lower: int = 0

    def encoded(self) -> bytes:
        return encode(
            OffsetOfTheNextDirectoryRecord=self.next,
            RecordInUseFlag=IN_USE,
            OffsetOfReferencedLowerLevelDirectoryEntity=self.lower,
            SpecificCharacterSet="ISO_IR 192",
            **self.attributes,
        )


def file_id(position: int) -> FileId:
    """A name that depends on nothing inside the object."""
    return FOLDER, f"W{position + 1:07}"


def for_media(data: bytes) -> bytes:
    """The object as a file in Explicit VR Little Endian, which the media profiles require."""
    dataset = parse(data)
    with refusing_damage():
        if not text(dataset, "SOPClassUID").startswith(WAVEFORM_ROOT):
            raise FormatError("it is not a waveform object")
        if dataset.preamble and dataset.file_meta.TransferSyntaxUID == EXPLICIT_LITTLE_ENDIAN:
            return data
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = UID(EXPLICIT_LITTLE_ENDIAN)
        dcmwrite(file := BytesIO(), dataset, enforce_file_format=True)
        return file.getvalue()


def write_directory(objects: Sequence[Summary]) -> bytes:
    """The DICOMDIR for objects that are stored under `file_id` of their position."""
    records: list[_Record] = []
    known: dict[tuple[str, ...], int] = {}
    for position, summary in enumerate(objects):
        parent = None
        path = (
            f"{summary.patient_id}\\{summary.patient_name}",
            summary.study_uid,
            summary.series_uid,
            str(position),
        )
        for depth, attributes in enumerate(_levels(summary, position), 1):
            if path[:depth] not in known:
                known[path[:depth]] = len(records)
                records.append(_Record(attributes, parent))
            parent = known[path[:depth]]
    header = file_header(MEDIA_DIRECTORY, derive_uid("media", *map(repr, objects)))
    # Offsets have a fixed width, so the sizes are known before their values are.
    offset = len(header + _directory([]))
    latest: dict[int | None, _Record] = {}
    for record in records:
        record.offset = offset
        offset += ITEM_HEADER_BYTES + len(record.encoded())
        if record.parent in latest:
            latest[record.parent].next = record.offset
        elif record.parent is not None:
            records[record.parent].lower = record.offset
        latest[record.parent] = record
    return header + _directory(records)


def read_directory(data: bytes) -> list[FileId]:
    """The files that a DICOMDIR lists. None of the names can lead out of its folder."""
    dataset = parse(data)
    with refusing_damage():
        if "DirectoryRecordSequence" not in dataset:
            raise FormatError("this DICOM file is not a DICOMDIR")
        return [
            _checked(text(record, "ReferencedFileID"))
            for record in dataset.DirectoryRecordSequence
            if _names_a_file(record)
        ]


def _names_a_file(record: Dataset) -> bool:
    return bool(record.get("ReferencedFileID")) and record.get("RecordInUseFlag") != 0


def _checked(reference: str) -> FileId:
    parts = tuple(re.split(r"[\\/]", reference))
    if not all(re.fullmatch(r"\w[\w .-]{0,254}", part) for part in parts):
        raise FormatError(f"the DICOMDIR names a file outside its folder: {reference[:80]!r}")
    return parts


def _directory(records: list[_Record]) -> bytes:
    roots = [record.offset for record in records if record.parent is None] or [0]
    return encode(
        FileSetID="LEADWIRE",
        OffsetOfTheFirstDirectoryRecordOfTheRootDirectoryEntity=roots[0],
        OffsetOfTheLastDirectoryRecordOfTheRootDirectoryEntity=roots[-1],
        FileSetConsistencyFlag=0,
        DirectoryRecordSequence=[record.encoded() for record in records],
    )


def _levels(summary: Summary, position: int) -> list[dict[str, Value]]:
    """An object's four records. A directory requires some values that an object may leave empty."""
    day, clock = summary.content_date or "19700101", summary.content_time or "000000"
    return [
        {
            "DirectoryRecordType": "PATIENT",
            "PatientID": summary.patient_id or "UNKNOWN",
            "PatientName": summary.patient_name,
        },
        {
            "DirectoryRecordType": "STUDY",
            "StudyInstanceUID": summary.study_uid,
            "StudyDate": summary.study_date or day,
            "StudyTime": summary.study_time or clock,
            "StudyDescription": summary.study_description,
            "StudyID": summary.study_id or "1",
            "AccessionNumber": summary.accession,
        },
        {
            "DirectoryRecordType": "SERIES",
            "SeriesInstanceUID": summary.series_uid,
            "Modality": summary.modality,
            "SeriesNumber": summary.series_number or "1",
        },
        {
            "DirectoryRecordType": "WAVEFORM",
            "ReferencedFileID": "\\".join(file_id(position)),
            "ReferencedSOPClassUIDInFile": summary.sop_class_uid,
            "ReferencedSOPInstanceUIDInFile": summary.instance_uid,
            "ReferencedTransferSyntaxUIDInFile": EXPLICIT_LITTLE_ENDIAN,
            "InstanceNumber": summary.instance_number or "1",
            "ContentDate": day,
            "ContentTime": clock,
        },
    ]
