"""Reading data sets that anyone may have written."""

import io
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, tzinfo
from functools import cache

import numpy as np
from pydicom import config
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.filereader import dcmread, read_dataset
from pydicom.multival import MultiValue
from pydicom.tag import Tag
from pydicom.uid import (
    DeflatedExplicitVRLittleEndian,
    ExplicitVRLittleEndian,
    ImplicitVRLittleEndian,
)

from leadwire.codecs.dicom.identity import Identity
from leadwire.codecs.identifier import Authority, Identifier
from leadwire.codecs.recording import Patient
from leadwire.codecs.timestamps import read_timestamp, read_zone
from leadwire.dsp.errors import FormatError

MAX_INFLATED_BYTES = 256 * 2**20  # a day of two leads at 500 Hz is 173 MB
_PREAMBLE_BYTES = 132
_USUAL_HEADER = re.compile(rb"DICM\x02\x00\x00\x00UL\x04\x00(..\x00\x00)", re.DOTALL)  # its length
_EXPLICIT_LITTLE_ENDIAN = b"\x02\x00\x10\x00UI\x14\x00" + ExplicitVRLittleEndian.encode() + b"\0"
_ESCAPE = b"\x1b"  # switches character sets within a value
_WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_tag = cache(Tag)

# Real files break the rules for values, and pydicom's warning would put the value in the log.
config.settings.reading_validation_mode = config.IGNORE
warnings.filterwarnings("ignore", category=UserWarning, module=r"pydicom\.")  # it logs them too


@contextmanager
def refusing_damage() -> Iterator[None]:
    """pydicom parses lazily and fails in many ways; make them all a FormatError."""
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        raise FormatError(
            f"the DICOM data is damaged or cut short ({type(error).__name__}); get a new copy"
        ) from error


def is_dicom(start: bytes) -> bool:
    """Whether a file's first kilobyte is that of a DICOM file or of a bare data set."""
    bare = start[:2] in (b"\x02\x00", b"\x08\x00") and b"1.2.840.10008." in start[:1024]
    return bare or start.startswith(b"DICM", _PREAMBLE_BYTES - 4)


def parse(data: bytes) -> Dataset:
    """A DICOM file, or a bare data set, as pydicom reads it, but always little endian."""
    if not is_dicom(data):
        raise FormatError("this is not a DICOM file: it lacks the DICM mark")
    with refusing_damage():
        if data.startswith(b"DICM", _PREAMBLE_BYTES - 4):
            _refuse_bomb(data)
        elif data[:2] == b"\x02\x00":
            return parse(bytes(_PREAMBLE_BYTES - 4) + b"DICM" + data)
        dataset = dcmread(io.BytesIO(data), force=True)
        if dataset.original_encoding[1] is False:
            _make_little_endian(dataset)
            dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
            dataset.preamble = None  # it is no longer the file that was read
        elif "TransferSyntaxUID" not in dataset.file_meta:
            implicit = dataset.original_encoding[0]
            syntax = ImplicitVRLittleEndian if implicit else ExplicitVRLittleEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        return dataset


def body_start(data: bytes) -> int | None:
    """Where the data set begins in a usual file of Explicit VR Little Endian."""
    header = _USUAL_HEADER.match(data, _PREAMBLE_BYTES - 4)
    end = header.end() + int.from_bytes(header[1], "little") if header else 0
    usual = _EXPLICIT_LITTLE_ENDIAN in data[:end] and data[end : end + 2] == b"\x08\x00"
    return end if usual else None


def parse_body(data: bytes) -> Dataset:
    """Like `parse`, but perhaps without the file's header, which takes a third of the time."""
    if (end := body_start(data)) is None:
        return parse(data)
    with refusing_damage():
        stream = io.BytesIO(data)
        stream.seek(end)
        return read_dataset(stream, is_implicit_VR=False, is_little_endian=True)


def query(**keys: str) -> Dataset:
    """The identifier of a C-FIND, C-GET or C-MOVE, or an answer to one. Empty keys ask."""
    dataset = Dataset()
    if not all(value.isascii() for value in keys.values()):  # old peers refuse any character set
        dataset.SpecificCharacterSet = "ISO_IR 192"
    for keyword, value in keys.items():
        vr = dictionary_VR(keyword)
        dataset.add(DataElement(keyword, vr, value, validation_mode=config.IGNORE))
    return dataset


def text(dataset: Dataset, keyword: str) -> str:
    """An attribute as it was written, without padding; empty if it is absent."""
    if (element := dataset.get_item(tag := _tag(keyword))) is None:
        return ""
    raw = element.value
    # Plain ASCII reads the same in every character set, and converting it would double the time.
    if isinstance(raw, bytes) and raw.isascii() and _ESCAPE not in raw:
        return raw.decode().strip(" \0")
    value = dataset[tag].value
    if isinstance(value, MultiValue):
        return "\\".join(map(str, value))
    return "" if value is None else str(value).strip(" \0")


def number(dataset: Dataset, keyword: str) -> float | None:
    """An attribute that is a decimal string. Some carts write the comma of their locale."""
    value = text(dataset, keyword)
    return float(value.replace(",", ".")) if value else None


def first_item(dataset: Dataset, keyword: str) -> Dataset:
    items = dataset.get(keyword)
    return items[0] if items else Dataset()


def read_patient(dataset: Dataset) -> Patient:
    sex = text(dataset, "PatientSex")
    return Patient(
        text(dataset, "PatientID"),
        text(dataset, "PatientName"),
        _date(text(dataset, "PatientBirthDate")),
        "M" if sex == "M" else "F" if sex == "F" else "O" if sex == "O" else "",
    )


def read_identifier(dataset: Dataset) -> Identifier:
    with refusing_damage():
        more = first_item(dataset, "IssuerOfPatientIDQualifiersSequence")
        universal = text(more, "UniversalEntityID"), text(more, "UniversalEntityIDType")
        issuer = Authority(text(dataset, "IssuerOfPatientID"), *universal)
        return Identifier(text(dataset, "PatientID"), issuer, text(more, "IdentifierTypeCode"))


def read_identity(dataset: Dataset, zone: tzinfo = UTC) -> Identity:
    """UIDs are kept as they came, even when malformed."""
    return Identity(
        text(dataset, "StudyInstanceUID"),
        text(dataset, "SeriesInstanceUID"),
        text(dataset, "SOPInstanceUID"),
        _whole(dataset, "InstanceNumber"),
        text(dataset, "DeviceSerialNumber"),
        text(dataset, "AccessionNumber"),
        _moment(dataset, "Study", _zone(dataset, zone)),
        _whole(dataset, "SeriesNumber"),
        read_identifier(dataset).authority,
    )


def read_start(dataset: Dataset, zone: tzinfo = UTC) -> datetime | None:
    """When acquisition began. `zone` stands in if the object names none."""
    zone = _zone(dataset, zone)
    return (
        read_timestamp(text(dataset, "AcquisitionDateTime"), zone)
        or _moment(dataset, "Acquisition", zone)
        or _moment(dataset, "Content", zone)
        or _moment(dataset, "Study", zone)
    )


def _zone(dataset: Dataset, default: tzinfo) -> tzinfo:
    return read_zone(text(dataset, "TimezoneOffsetFromUTC")) or default


def _moment(dataset: Dataset, name: str, zone: tzinfo) -> datetime | None:
    day = re.sub(r"\D", "", text(dataset, f"{name}Date"))
    clock = text(dataset, f"{name}Time").replace(":", "")
    return read_timestamp(day + clock, zone) if day else None


def _date(value: str) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(value.replace(".", ""))
    return None


def _whole(dataset: Dataset, keyword: str) -> int:
    with suppress(ValueError, OverflowError):
        return int(text(dataset, keyword))
    return 1


def _make_little_endian(dataset: Dataset) -> None:
    """Big endian is retired, so many peers refuse it, and pydicom leaves binary values alone."""
    for element in dataset.iterall():
        if (size := _WORD_BYTES.get(element.VR)) and element.value:
            element.value = np.frombuffer(element.value, f">u{size}").byteswap().tobytes()
    dataset.set_original_encoding(False, True, dataset.original_character_set)


def _refuse_bomb(data: bytes) -> None:
    """pydicom inflates a deflated file whole, however large it grows."""
    if DeflatedExplicitVRLittleEndian.encode() not in data:
        return
    stream = io.BytesIO(data)
    stream.seek(_PREAMBLE_BYTES)
    meta = read_dataset(stream, False, True, stop_when=lambda tag, *_: tag.group != 2)
    if meta.get("TransferSyntaxUID") != DeflatedExplicitVRLittleEndian:
        return
    inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
    while chunk := stream.read(4096):
        size += len(inflater.decompress(chunk))
        if size > MAX_INFLATED_BYTES:
            raise FormatError("the deflated DICOM file is too large; save it uncompressed")
