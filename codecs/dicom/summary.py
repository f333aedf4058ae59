"""What an archive indexes an object by, and whether two objects are the same."""

from dataclasses import dataclass, field, fields
from hashlib import sha256

from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import parse, refusing_damage, text
from leadwire.dsp.errors import FormatError

MAX_CHARACTERS = 256  # four times what any of these attributes may hold
LEVELS = ("PATIENT", "STUDY", "SERIES", "IMAGE")


def _key(keyword: str, level: str) -> str:
    return field(default="", metadata={"keyword": keyword, "level": level})


@dataclass(frozen=True)
class Summary:
    """Attributes as text, exactly as the object spells them. The first of a level is its key."""

    patient_id: str = _key("PatientID", "PATIENT")
    patient_name: str = _key("PatientName", "PATIENT")
    birth_date: str = _key("PatientBirthDate", "PATIENT")
    sex: str = _key("PatientSex", "PATIENT")
    study_uid: str = _key("StudyInstanceUID", "STUDY")
    study_date: str = _key("StudyDate", "STUDY")
    study_time: str = _key("StudyTime", "STUDY")
    study_id: str = _key("StudyID", "STUDY")
    study_description: str = _key("StudyDescription", "STUDY")
    accession: str = _key("AccessionNumber", "STUDY")
    series_uid: str = _key("SeriesInstanceUID", "SERIES")
    series_number: str = _key("SeriesNumber", "SERIES")
    series_description: str = _key("SeriesDescription", "SERIES")
    modality: str = _key("Modality", "SERIES")
    instance_uid: str = _key("SOPInstanceUID", "IMAGE")
    instance_number: str = _key("InstanceNumber", "IMAGE")
    sop_class_uid: str = _key("SOPClassUID", "IMAGE")
    content_date: str = _key("ContentDate", "IMAGE")
    content_time: str = _key("ContentTime", "IMAGE")


KEYWORDS: dict[str, str] = {each.name: each.metadata["keyword"] for each in fields(Summary)}
LEVEL_OF: dict[str, str] = {each.name: each.metadata["level"] for each in fields(Summary)}
UNIQUE_KEYS = {level: name for name, level in reversed(LEVEL_OF.items())}


def summarise(dataset: Dataset) -> Summary:
    with refusing_damage():
        values = {name: text(dataset, keyword) for name, keyword in KEYWORDS.items()}
    for name, value in values.items():
        if len(value) > MAX_CHARACTERS or "\0" in value:
            raise FormatError(f"{KEYWORDS[name]} is far too long, or holds a NUL")
    return Summary(**values)


def same_content(first: bytes, second: bytes) -> bool:
    """Whether two files differ at most in what an archive changes: syntax and private tags."""
    return first == second or fingerprint(first) == fingerprint(second)


def fingerprint(data: bytes) -> bytes:
    digest = sha256()
    with refusing_damage():
        for element in parse(data).iterall():
            if not (element.is_private or element.tag.element == 0):
                value = len(element.value) if element.VR == "SQ" else element.value
                digest.update(str(element.tag).encode())
                digest.update(value if isinstance(value, bytes) else ascii(value or "").encode())
    return digest.digest()
