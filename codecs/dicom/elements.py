"""Encoding of data elements in Explicit VR Little Endian (PS3.5 section 7).

pydicom supplies the dictionary. Its own writer takes ten times as long, which matters at an
object every five seconds for each device, and cannot reuse what was encoded for the last one.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from pydicom.datadict import dictionary_VR, tag_for_keyword

from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, IMPLEMENTATION_UID
from leadwire.codecs.nomenclature import Code
from leadwire.dsp.errors import FormatError

Piece = bytes | memoryview


@dataclass(frozen=True)
class Unjoined:
    """A data set left in pieces, so that a day of signal is not copied at each level."""

    pieces: list[Piece]


# A sequence is a list of encoded items, or one unjoined item; None leaves the attribute out.
Value = str | Piece | int | float | Sequence[int] | Sequence[bytes] | Unjoined | None

EXPLICIT_LITTLE_ENDIAN = "1.2.840.10008.1.2.1"
MAX_CHARACTERS = {"SH": 16, "LO": 64, "PN": 64, "ST": 1024}
DS_CHARACTERS = 16
_NUMBER_FORMATS = {"US": "H", "UL": "I"}
_LONG_VRS = {"OB", "OW", "SQ", "UT"}
_ITEM = b"\xfe\xff\x00\xe0"
_FORBIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\\\\\ud800-\udfff]")


def encode(**attributes: Value) -> bytes:
    """A data set, from attributes by keyword."""
    return b"".join(unjoined(**attributes).pieces)


def unjoined(private: Sequence[tuple[int, str, Value]] = (), /, **attributes: Value) -> Unjoined:
    """Like `encode`, and with private elements as (tag, VR, value)."""
    entries = [(*_look_up(keyword), value) for keyword, value in attributes.items()]
    entries = sorted([*entries, *private], key=lambda entry: entry[0])
    present = (entry for entry in entries if entry[2] is not None)
    return Unjoined([piece for entry in present for piece in _element(*entry)])


def coded(code: Code) -> list[bytes]:
    """The value of a code sequence."""
    return [_code_item(code)]


@lru_cache(maxsize=256)  # every segment repeats the same few
def _code_item(code: Code) -> bytes:
    value, scheme, meaning = code.value, code.scheme, code.meaning
    return encode(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def file_header(
    sop_class_uid: str, instance_uid: str, transfer_syntax_uid: str = EXPLICIT_LITTLE_ENDIAN
) -> bytes:
    """What a file holds before its data set (PS3.10 section 7.1)."""
    meta = encode(
        FileMetaInformationVersion=b"\x00\x01",
        MediaStorageSOPClassUID=sop_class_uid,
        MediaStorageSOPInstanceUID=instance_uid,
        TransferSyntaxUID=transfer_syntax_uid,
        ImplementationClassUID=IMPLEMENTATION_UID,
        ImplementationVersionName=IMPLEMENTATION_NAME,
    )
    return bytes(128) + b"DICM" + encode(FileMetaInformationGroupLength=len(meta)) + meta


def fit(text: str, vr: str) -> str:
    """As much of a text as one value of this VR can hold."""
    text = _FORBIDDEN.sub(" ", text).strip()
    if vr != "PN":
        return text[: MAX_CHARACTERS[vr]].rstrip()
    groups = []
    for group in text.split("=", 2):  # alphabetic, ideographic, phonetic
        *parts, last = group.replace("=", " ").split("^", 4)
        groups.append("^".join([*parts, last.replace("^", " ")])[: MAX_CHARACTERS[vr]].strip())
    return "=".join(groups).rstrip("= ")


def decimal(number: float) -> str:
    """A number as a DS value: exact if sixteen characters allow, else as near as they do."""
    text = repr(float(number) + 0.0).removesuffix(".0")
    digits = DS_CHARACTERS
    while len(text) > DS_CHARACTERS:
        digits -= 1
        text = f"{number:.{digits}g}"
    return text


@cache
def _look_up(keyword: str) -> tuple[int, str]:
    tag = tag_for_keyword(keyword)
    assert tag is not None, keyword
    return tag, dictionary_VR(tag)[-2:]  # waveform data is "OB or OW"


def _element(tag: int, vr: str, value: Value) -> list[Piece]:
    pieces = _value(vr, value)
    if sum(map(len, pieces)) % 2:
        pieces.append(b"\0" if vr in ("UI", "OB") else b" ")
    length = "2xI" if vr in _LONG_VRS else "H"
    return _headed(struct.pack("<HH2s", tag >> 16, tag & 0xFFFF, vr.encode()), length, pieces)


def _headed(start: bytes, length_format: str, pieces: list[Piece]) -> list[Piece]:
    try:
        return [start + struct.pack(f"<{length_format}", sum(map(len, pieces))), *pieces]
    except struct.error:
        raise FormatError("too much for one DICOM object; write a shorter stretch") from None


def _value(vr: str, value: Value) -> list[Piece]:
    if isinstance(value, bytes | memoryview):
        return [value]
    if isinstance(value, str):
        return [(fit(value, vr) if vr in MAX_CHARACTERS else value).encode()]
    if isinstance(value, Unjoined):
        return _headed(_ITEM, "I", value.pieces)
    if isinstance(value, int | float):
        return _value(vr, [int(value)] if vr in _NUMBER_FORMATS else decimal(value))
    assert value is not None
    if vr in _NUMBER_FORMATS:
        return [struct.pack(f"<{len(value)}{_NUMBER_FORMATS[vr]}", *value)]
    items = (item for item in value if isinstance(item, bytes))
    return [piece for item in items for piece in _headed(_ITEM, "I", [item])]
