"""SCP-ECG (EN 1064), versions 1 and 2: numbered sections that a table of pointers leads to."""

import binascii
import math
import struct
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np

from leadwire.codecs.files.carts import huffman
from leadwire.codecs.files.carts.parts import (
    Trace,
    day_of,
    laid_out,
    patient_of,
    refusing_damage,
    scaled_lead,
)
from leadwire.codecs.files.limb_leads import with_limb_leads
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.nomenclature import lead_name
from leadwire.codecs.recording import Patient, Reading, Recording
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

Sections = dict[int, bytes]

SECTION_HEADER_BYTES = 16
PATIENT, HUFFMAN, LEADS, BEATS, REFERENCE, RHYTHM, MEASURES, STATEMENTS = range(1, 9)
# The tags of the patient section.
FAMILY, GIVEN, ID, AGE, BORN, SEX, DEVICE, DAY, CLOCK, ZONE, END = (
    0, 1, 2, 4, 5, 8, 14, 25, 26, 34, 255
)  # fmt: skip
UNMEASURED = 19999  # this and higher figures stand for "not computed" and "not reliable"
MAX_LEAD_SAMPLES = 2**19  # a lead has at most 65,535 bytes, and a sample at least a bit
_ENCODINGS = {
    0x03: "iso8859-2", 0x0B: "iso8859-4", 0x13: "iso8859-5", 0x1B: "iso8859-6", 0x23: "iso8859-7",
    0x2B: "iso8859-8", 0x33: "iso8859-11", 0x3B: "iso8859-15", 0x0F: "shift_jis", 0x27: "gb2312",
    0x2F: "cp949", 0x37: "utf-8",
}  # fmt: skip


def read(request: Request) -> Recording:
    data = request.whole("SCP-ECG")
    with refusing_damage("SCP-ECG"):
        sections = _sections(data, request)
        if not {LEADS, RHYTHM} <= sections.keys():
            raise FormatError("it holds no rhythm strip in section 6; export it as version 2")
        recording = _signal(sections, request)
        tags = _tags(sections.get(PATIENT, b""))
        encoding = _ENCODINGS.get(int.from_bytes(tags.get(DEVICE, b"")[16:17]), "latin-1")
        recording = replace(
            recording,
            start=_start(tags),
            patient=_patient(tags, encoding),
            reading=_reading(sections, tags, encoding),
        )
    request.progress(1.0)
    return request.picked_from(recording)


def _sections(data: bytes, request: Request) -> Sections:
    checksum, size, _, _, table_bytes = struct.unpack_from("<HIHHI", data)
    table = data[6 + SECTION_HEADER_BYTES : 6 + table_bytes]
    pointers = [*struct.iter_unpack("<HII", table[: len(table) // 10 * 10])]
    origin = int(pointers[:1] != [(0, table_bytes, 6)])  # places should count from 1
    spans = {
        n: (first - origin, first - origin + length) for n, length, first in pointers if length
    }
    if len(data) < size and (not spans or len(data) < max(stop for _, stop in spans.values())):
        raise FormatError(
            f"it is cut short: it holds {len(data):,} of its {size:,} bytes; get the file again"
        )
    if binascii.crc_hqx(data[2:size], 0xFFFF) != checksum:
        request.warn("it does not match its checksum; it may be damaged")
    return {
        number: data[start + SECTION_HEADER_BYTES : stop]
        for number, (start, stop) in spans.items()
        if start > 0 and stop - start > SECTION_HEADER_BYTES
    }


def _signal(sections: Sections, request: Request) -> Recording:
    count, flags = sections[LEADS][:2]
    listed = [struct.unpack_from("<IIB", sections[LEADS], 2 + 9 * at) for at in range(count)]
    spans = [(max(first, 1) - 1, last - (first > 0) + 1) for first, last, _ in listed]
    if not spans or not all(0 < stop - start <= MAX_LEAD_SAMPLES for start, stop in spans):
        raise ValueError(spans)
    step_nv, period_us, _, bimodal = struct.unpack_from("<HHBB", sections[RHYTHM])
    rows, subtracted = _rows(sections, RHYTHM, count), bool(flags & 1)
    if (bimodal or subtracted) and REFERENCE in sections:
        beat_nv, beat_us = struct.unpack_from("<HH", sections[REFERENCE])
        common_nv = math.gcd(step_nv, beat_nv) or 1
        rows, factor = [row * (step_nv // common_nv) for row in rows], period_us // beat_us
        if factor > 1:
            request.warn(f"the cart kept only 1 sample in {factor} outside the QRS complexes")
            zones = _protected(sections[BEATS])
            rows = [_filled(r, span, zones, factor) for r, span in zip(rows, spans, strict=True)]
        if subtracted:
            beats = _rows(sections, REFERENCE, count)
            for row, beat, (start, _) in zip(rows, beats, spans, strict=True):
                _add_beat(row, start, beat * (beat_nv // common_nv), sections[BEATS])
        step_nv, period_us = common_nv, min(period_us, beat_us)
    elif subtracted:
        raise FormatError("its reference beat is missing, so the rhythm cannot be rebuilt")
    traces = []
    for at, (row, (start, stop), (_, _, code)) in enumerate(zip(rows, spans, listed, strict=True)):
        name = lead_name(f"2:{code}") if code not in [each[2] for each in listed[:at]] else None
        name = name or f"ECG{at + 1}"
        if len(row) < stop - start - 1:  # some carts count one sample too many
            request.warn(f"lead {name} has only {len(row):,} of its {stop - start:,} samples")
        traces.append(Trace(scaled_lead(name, step_nv / 1000), row[: stop - start], start))
    recording = laid_out(traces, 1e6 / period_us)
    names = {lead.name for lead in recording.leads}
    return with_limb_leads(recording) if {"I", "II"} <= names and "III" not in names else recording


def _rows(sections: Sections, number: int, count: int) -> list[Integers]:
    """Each lead of the rhythm or of the reference beat. Padding bits may add a few samples."""
    body, rows = sections[number], []
    order, at = body[4], 6 + 2 * count
    tables = huffman.tables_in(sections[HUFFMAN]) if HUFFMAN in sections else None
    if order > 2:
        raise ValueError(order)
    for size in struct.unpack_from(f"<{count}H", body, 6):
        data, at = body[at : at + size], at + size
        stored = huffman.decode(data, tables) if tables else np.frombuffer(data, "<i2", size // 2)
        values = np.array(stored, np.int64)
        if order == 2:  # the first two values are samples, and the others second differences
            values[1:2] -= 2 * values[:1]
        for _ in range(order):
            values = np.cumsum(values)
        rows.append(values.astype(np.int16).astype(np.int64))  # carts count in 16 bits
    return rows


def _protected(body: bytes) -> list[tuple[int, int]]:
    """The stretches `[start, stop)` around the QRS complexes, in which every sample is kept."""
    (count,) = struct.unpack_from("<H", body, 4)
    zones = (struct.unpack_from("<II", body, 6 + 14 * count + 8 * at) for at in range(count))
    return [(first - 1, last) for first, last in zones if first]


def _filled(
    stored: Integers, span: tuple[int, int], zones: list[tuple[int, int]], factor: int
) -> Integers:
    """Outside the zones a value is the mean of `factor` samples; a remainder is stored as it is."""
    (at, end), places = span, []
    for start, stop in [*zones, (end, end)]:
        start, stop = min(max(start, at), end), min(max(stop, at), end)
        whole = at + (start - at) // factor * factor
        places += [np.arange(at, whole, factor) + (factor - 1) / 2, np.arange(whole, stop)]
        at = max(start, stop)
    known = np.concatenate(places).astype(np.float64)
    known = known[: len(stored)] if len(known) - len(stored) < factor else known  # no remainder
    filled: Integers = np.rint(np.interp(np.arange(*span), known, stored[: len(known)]))
    return filled.astype(np.int64)


def _add_beat(row: Integers, offset: int, beat: Integers, body: bytes) -> None:
    """Put the reference beat back wherever the cart subtracted it. All places count from 1."""
    _, anchor, count = struct.unpack_from("<3H", body)
    for at in range(count):
        beat_type, first, fiducial, last = struct.unpack_from("<HIII", body, 6 + 14 * at)
        shift = fiducial - anchor  # where the reference beat's first sample falls
        start, stop = max(first - 1, offset, shift), min(last, offset + len(row), shift + len(beat))
        if beat_type == 0 and start < stop:
            row[start - offset : stop - offset] += beat[start - shift : stop - shift]


def _tags(body: bytes) -> dict[int, bytes]:
    tags, at = {}, 0
    while at + 3 <= len(body) and body[at] != END:
        tag, size = struct.unpack_from("<BH", body, at)
        tags[tag], at = body[at + 3 : at + 3 + size], at + 3 + size
    return tags


def _text(data: bytes, encoding: str) -> str:
    return data.split(b"\0")[0].decode(encoding, "replace")


def _date(data: bytes) -> tuple[int, int, int]:
    year, month, day = struct.unpack_from("<HBB", data.ljust(4, b"\0"))
    return year, month, day


def _start(tags: dict[int, bytes]) -> datetime | None:
    start = in_local_zone(*_date(tags.get(DAY, b"")), *tags.get(CLOCK, b"")[:3])
    minutes = int.from_bytes(tags.get(ZONE, b"\xff\x7f")[:2], "little", signed=True)
    if start and abs(minutes) <= 14 * 60:
        return start.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    return start


def _patient(tags: dict[int, bytes], encoding: str) -> Patient:
    identifier, *names = (_text(tags.get(tag, b""), encoding) for tag in (ID, FAMILY, GIVEN))
    sex = {b"\1": "M", b"\2": "F"}.get(tags.get(SEX, b"")[:1], "")
    return patient_of(identifier, names, day_of(*_date(tags.get(BORN, b""))), sex)


def _reading(sections: Sections, tags: dict[int, bytes], encoding: str) -> Reading | None:
    statements, body, at = [], sections.get(STATEMENTS, b""), 9
    for _ in range(body[8] if len(body) > at else 0):
        size = int.from_bytes(body[at + 1 : at + 3], "little")
        statements.append(_text(body[at + 3 : at + 3 + size], encoding))
        at += 3 + size
    measurements = _measurements(sections.get(MEASURES, b""))
    if (age := tags.get(AGE, b""))[2:3] == b"\1":  # in years
        measurements["age_years"] = int.from_bytes(age[:2], "little")
    return Reading.of(_text(tags.get(DEVICE, b"")[8:14], encoding), statements, measurements)


def _measurements(body: bytes) -> dict[str, float]:
    """Of the reference beat. The rate and QTc come after lists of pacemaker spikes and beats."""

    def figures(at: int, count: int) -> list[float]:
        found = struct.unpack_from(f"<{count}h", body[at:].ljust(2 * count, b"\0"))
        return [value if abs(value) < UNMEASURED else math.nan for value in found]

    if len(body) < 22 or not body[0]:
        return {}
    rr, _, p_on, _, qrs_on, qrs_off, t_off, p_axis, qrs_axis, t_axis = figures(2, 10)
    at = 6 + 16 * body[0] + 10 * body[1]
    rate, _, qtc = figures(at + 2 + int.from_bytes(body[at : at + 2], "little"), 3)
    return {
        "heart_rate_bpm": rate,
        "rr_ms": rr,
        "pr_ms": qrs_on - p_on if p_on else math.nan,
        "qrs_ms": qrs_off - qrs_on,
        "qt_ms": t_off - qrs_on,
        "qtc_ms": qtc,
        "p_axis_deg": p_axis,
        "qrs_axis_deg": qrs_axis,
        "t_axis_deg": t_axis,
    }
