"""Encoding of data elements in Explicit VR Little Endian (PS3.5 section 7).

pydicom supplies the dictionary. Its own writer takes ten times as long, which matters at an
object every five seconds for each device, and cannot reuse what was encoded for the last one.
"""

import re
import struct
from collections.abc import Sequence
from functools import cache

from pydicom.datadict import dictionary_VR, tag_for_keyword

from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, IMPLEMENTATION_UID
from leadwire.codecs.nomenclature import Code
from leadwire.dsp.errors import FormatError

# A sequence is a list of encoded items; None leaves the attribute out.
Value = str | bytes | int | float | Sequence[int] | Sequence[bytes] | None

EXPLICIT_LITTLE_ENDIAN = "1.2.840.10008.1.2.1"
MAX_CHARACTERS = {"SH": 16, "LO": 64, "PN": 64, "ST": 1024}
DS_CHARACTERS = 16
_NUMBER_FORMATS = {"US": "H", "UL": "I"}
_LONG_VRS = {"OB", "OW", "SQ", "UT"}
_MAX_LENGTH = 0xFFFF_FFFE
_ITEM = b"\xfe\xff\x00\xe0"
_FORBIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\\\\\ud800-\udfff]")


def encode(private: Sequence[tuple[int, str, Value]] = (), /, **attributes: Value) -> bytes:
    """A data set, from attributes by keyword and private ones as (tag, VR, value)."""
    entries = [(*_look_up(keyword), value) for keyword, value in attributes.items()]
    entries = sorted([*entries, *private], key=lambda entry: entry[0])
    return b"".join(
        piece
        for tag, vr, value in entries
        if value is not None
        for piece in _pieces(tag, vr, value)
    )


def coded(code: Code) -> list[bytes]:
    """The value of a code sequence."""
    return [
        encode(CodeValue=code.value, CodingSchemeDesignator=code.scheme, CodeMeaning=code.meaning)
    ]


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


def _pieces(tag: int, vr: str, value: Value) -> list[bytes]:
    """An element's header and value, not joined yet because the value may be a day of signal."""
    pieces = _value(vr, value)
    length = sum(map(len, pieces))
    if length % 2:
        pieces.append(b"\0" if vr in ("UI", "OB") else b" ")
        length += 1
    layout = "<HH2s2xI" if vr in _LONG_VRS else "<HH2sH"
    if length > (_MAX_LENGTH if vr in _LONG_VRS else 0xFFFE):
        raise FormatError("too much for one DICOM object; write a shorter stretch")
    return [struct.pack(layout, tag >> 16, tag & 0xFFFF, vr.encode(), length), *pieces]


def _value(vr: str, value: Value) -> list[bytes]:
    if isinstance(value, bytes):
        return [value]
    if isinstance(value, str):
        return [(fit(value, vr) if vr in MAX_CHARACTERS else value).encode()]
    if isinstance(value, int | float):
        if vr not in _NUMBER_FORMATS:
            return [decimal(value).encode()]
        return [struct.pack(f"<{_NUMBER_FORMATS[vr]}", value)]
    assert value is not None
    if vr in _NUMBER_FORMATS:
        return [struct.pack(f"<{len(value)}{_NUMBER_FORMATS[vr]}", *value)]
    items = [item for item in value if isinstance(item, bytes)]
    # An item too long for its header makes the sequence too long as well, which is reported.
    return [
        piece
        for item in items
        for piece in (_ITEM + struct.pack("<I", min(len(item), _MAX_LENGTH)), item)
    ]
