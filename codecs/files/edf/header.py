"""The fixed-width text at the start of an EDF or BDF file."""

import re
from dataclasses import astuple, dataclass
from fractions import Fraction
from typing import BinaryIO

from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.recording import MAX_LEADS
from leadwire.dsp.errors import FormatError

BLOCK_BYTES = 256
NUMBER_CHARACTERS = 8
VERSIONS = {16: b"0       ", 24: b"\xffBIOSEMI"}
_WIDTHS = (80, 80, 8, 8, 8, 44, 8, 8, 4)
_CHANNEL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True)
class Channel:
    """The fields of one signal, as the text that stands in the file."""

    label: str
    transducer: str
    unit: str
    physical_min: str
    physical_max: str
    digital_min: str
    digital_max: str
    prefiltering: str
    record_samples: str
    reserved: str = ""

    @property
    def holds_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def width(self) -> int:
        """Samples in each data record."""
        return whole(self.record_samples, f"number of samples for {self.label}")


@dataclass(frozen=True)
class Header:
    bits: int
    patient: str
    recording: str
    date: str
    time: str
    variant: str  # "EDF+C", "EDF+D" (discontinuous) or nothing
    records: int | None  # None in a file whose recorder never closed it
    record_s: str
    channels: tuple[Channel, ...]

    @property
    def size(self) -> int:
        return BLOCK_BYTES * (1 + len(self.channels))

    @property
    def record_bytes(self) -> int:
        return sum(channel.width for channel in self.channels) * self.bits // 8


def number(text: str, what: str) -> Fraction:
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise FormatError(f"its header gives {text!r} as the {what}; it is damaged, or not EDF")
    return Fraction(text.replace(",", "."))


def whole(text: str, what: str) -> int:
    if (value := number(text, what)) < 0 or value.denominator > 1:
        raise FormatError(f"its header gives {text} as the {what}; it is damaged")
    return int(value)


def load(file: BinaryIO) -> Header:
    bits = 24 if file.read(len(VERSIONS[24])) == VERSIONS[24] else 16
    patient, recording, date, time, _, variant, records, record_s, signals = (
        _field(file, width) for width in _WIDTHS
    )
    if (count := whole(signals, "number of signals")) > MAX_LEADS:
        raise FormatError(f"it claims {count} signals; the limit is {MAX_LEADS}")
    fields = [[_field(file, width) for _ in range(count)] for width in _CHANNEL_WIDTHS]
    channels = tuple(Channel(*texts) for texts in zip(*fields, strict=True))
    known = None if records == "-1" else whole(records, "number of data records")
    return Header(bits, patient, recording, date, time, variant, known, record_s, channels)


def encode(header: Header) -> bytes:
    general = (header.patient, header.recording, header.date, header.time, header.size)
    sizes = (header.variant, header.records, header.record_s, len(header.channels))
    fields = list(zip((*general, *sizes), _WIDTHS, strict=True))
    for at, width in enumerate(_CHANNEL_WIDTHS):
        fields += [(astuple(channel)[at], width) for channel in header.channels]
    text = "".join(str(value)[:width].ljust(width) for value, width in fields)
    return VERSIONS[header.bits] + text.encode("ascii")


def _field(file: BinaryIO, width: int) -> str:
    if len(data := file.read(width)) < width:
        raise FormatError("it is cut short inside its header; get the file again")
    return decode(data.replace(b"\0", b" ") + b"  ").strip()
