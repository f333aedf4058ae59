"""The text of a .hea file."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from leadwire.codecs.files.names import COUNTS, volt_unit
from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.recording import MAX_LEADS, Lead
from leadwire.dsp.errors import FormatError

DEFAULT_RATE_HZ = 250.0
DEFAULT_GAIN = 200.0  # what WFDB assumes for a signal that is not calibrated
MAX_BYTES = 2**24
ABSENT = "~"  # in place of the name of a file or segment

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,18}})"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:/\S*)?(?:\s+(?P<length>\d{{1,30}})(?:\s+(?P<start>.*))?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,5}))?(?::(?P<skew>\d{1,9}))?"
    rf"(?:\+(?P<offset>\d{{1,15}}))?(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>{_NUMBER})\))?"
    r"(?:/(?P<unit>\S*))?(?P<integers>(?:\s+-?\d{1,18}(?!\S)){0,5})(?:\s+(?P<name>.*))?)?"
)
_SEGMENT = re.compile(r"(\S+)\s+(\d{1,30})")


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    first_value: int
    checksum: int | None
    lead: Lead
    calibrated: bool


@dataclass(frozen=True)
class Header:
    frame_rate_hz: float
    frames: int | None  # None: as many as the signal files hold
    start: datetime | None
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]  # record name and frames
    comments: tuple[str, ...]


def is_header(text: str, *, named_so: bool) -> bool:
    """Whether text opens like a header, and not like a table with spaces between its cells."""
    first, second, *_ = [*_fields(text), "", ""]
    record = _RECORD.fullmatch(first)
    if record and record["segments"] and _SEGMENT.fullmatch(second):
        return True
    if record and (record["segments"] or re.match(r"(~|\S+\.[A-Za-z]\w*)\s+\d", second)):
        return bool(_SIGNAL.fullmatch(second))
    return named_so and len(_fields(text)) < 100  # a damaged header, or a log with a wrong suffix


def load(path: Path) -> Header:
    if path.stat().st_size > MAX_BYTES:
        raise FormatError(f"{path.name} is too large to be a WFDB header")
    return parse(decode(path.read_bytes()))


def parse(text: str) -> Header:
    first, *lines = _fields(text) or [""]
    record = _matched(_RECORD, first)
    if int(record["signals"]) > MAX_LEADS:
        raise FormatError(f"it claims {record['signals']} signals; the limit is {MAX_LEADS}")
    count = int(record["segments"] or record["signals"])
    if len(lines) < count:
        raise FormatError(f"the header is cut short: it has {len(lines)} of {count} signal lines")
    rate_hz = float(record["rate"] or DEFAULT_RATE_HZ)
    if not 0 < rate_hz < math.inf:
        raise FormatError(f"the header gives a rate of {record['rate']} Hz; correct it")
    segments = [_matched(_SEGMENT, line) for line in lines[:count] if record["segments"]]
    return Header(
        rate_hz,
        int(record["length"] or 0) or None,
        _start(record["start"] or ""),
        () if segments else tuple(_signal(line) for line in lines[:count]),
        tuple((segment[1], int(segment[2])) for segment in segments),
        tuple(re.findall(r"(?m)^[ \t]*#[ \t]*([^\r\n]*)", text)),
    )


def _fields(text: str) -> list[str]:
    lines = (line.strip(" \t\x1a") for line in re.split(r"[\r\n]+", text))
    return [line for line in lines if line and not line.startswith("#")]


def _matched(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if match := pattern.fullmatch(line):
        return match
    raise FormatError(f"{line[:60]!r} is not a line of a WFDB header; correct it")


def _signal(line: str) -> Signal:
    match = _matched(_SIGNAL, line)
    integers = dict(enumerate(map(int, (match["integers"] or "").split())))
    zero = integers.get(1, 0)
    gain, unit = float(match["gain"] or 0), match["unit"] or "mV"
    baseline, name = float(match["baseline"] or zero), match["name"] or ""
    if re.match(r"-?\d", name) and len(integers) < 5:
        raise FormatError(f"{line[:60]!r} has a damaged number; correct it")
    lead = Lead(name, gain or DEFAULT_GAIN, baseline, volt_unit(unit) or unit)
    return Signal(
        match["file"],
        int(match["format"]),
        int(match["per_frame"] or 1) or 1,
        int(match["skew"] or 0),
        int(match["offset"] or 0),
        integers.get(2, zero),
        integers.get(3),
        Lead(name, None, baseline) if (gain, unit) == (1, COUNTS) else lead,
        calibrated=gain != 0,
    )


def _start(text: str) -> datetime | None:
    """A time of day without a date is not a start."""
    match = re.fullmatch(r"(?:(?:(\d+):)?(\d+):)?(\d+)(?:\.(\d*))?\s+(\d+)/(\d+)/(\d{4})", text)
    if not match:
        return None
    hour, minute, second, fraction, day, month, year = match.groups("0")
    microsecond = fraction[:6].ljust(6, "0")
    return in_local_zone(*map(int, (year, month, day, hour, minute, second, microsecond)))
