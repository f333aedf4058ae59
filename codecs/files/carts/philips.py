"""Philips Sierra XML, versions 1.03 and 1.04, from PageWriter carts and HeartStart monitors."""

import re
import struct
from dataclasses import replace
from datetime import datetime
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np
from sierraecg.lzw import LzwDecoder

from leadwire.codecs.files.carts.fields import (
    figure,
    figures,
    listed_samples,
    needed,
    unbased,
    words,
)
from leadwire.codecs.files.carts.parts import TWELVE, Trace, laid_out, patient_of, scaled_lead
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.recording import Reading, Recording
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

STRIP_S, PULSE_END_S, PULSE_MICROVOLTS = 10, 0.3, 1000
MAX_XLI_SAMPLES = 2**22  # over all leads; they are unpacked one at a time
_XLI_HEADER = struct.Struct("<I2xh")  # the bytes that follow, and the first prediction error
_XLI_BIAS = 64
_MEASUREMENTS = {
    "heart_rate_bpm": "*/heartrate",
    "rr_ms": "*/rrint",
    "pr_ms": "*/print */meanprint",
    "qrs_ms": "*/qrsdur */meanqrsdur",
    "qt_ms": "*/qtint */meanqtint",
    "qtc_ms": "*/qtcb */meanqtc",
    "p_axis_deg": "*/pfrontaxis",
    "qrs_axis_deg": "*/qrsfrontaxis",
    "t_axis_deg": "*/tfrontaxis",
}


def read(root: Element, request: Request) -> Recording:
    if (waves := root.find("waveforms/parsedwaveforms")) is None:
        raise FormatError("it holds no rhythm strip; export it again with the waveforms")
    signal = root.find("dataacquisition/signalcharacteristics")
    rate_hz = float(words(waves, "@samplespersecond") or needed(signal, "samplingrate"))
    step = float(words(waves, "@resolution") or needed(signal, "resolution", "signalresolution"))
    length = round(needed(waves, "@durationperchannel") * rate_hz / 1000)
    names = words(waves, "@leadlabels").split() or [*TWELVE, *(f"ECG{n}" for n in range(13, 19))]
    count = words(waves, "@numberofleads") or words(signal, "numberchannelsvalid")
    names = names[: int(count or (len(names) if words(waves, "@leadlabels") else 12))]
    rows = _rows(waves, names, length)
    pulse_end = rows[0, -round(PULSE_END_S * rate_hz) :] * step
    if length == (STRIP_S + 1) * rate_hz and set(pulse_end.tolist()) == {0, PULSE_MICROVOLTS}:
        request.warn("left out the eleventh second, which ends in the calibration pulse")
        rows = rows[:, : round(STRIP_S * rate_hz)]
    traces = [Trace(scaled_lead(name, step), row) for name, row in zip(names, rows, strict=True)]
    person = root.find("patient/generalpatientdata")
    born = _moment(words(person, "age/dateofbirth"))
    return replace(
        laid_out(traces, rate_hz),
        start=_moment(
            " ".join(words(root, f"dataacquisition@{part}") for part in ("date", "time"))
        ),
        patient=patient_of(
            words(person, "patientid", "MRN"),
            [words(person, f"name/{part}name") for part in ("last", "first", "middle")],
            born and born.date(),
            words(person, "sex"),
        ),
        reading=_reading(root),
    )


def _rows(waves: Element, names: list[str], length: int) -> Integers:
    method = words(waves, "@compression", "@compressmethod")
    if words(waves, "@dataencoding").lower() == "plain":
        values = listed_samples(waves.text)
    elif not method or method == "Uncompressed" or words(waves, "@compressflag") == "False":
        values = np.frombuffer(unbased(waves.text), "<i2")
    elif method == "XLI":
        return _from_xli(unbased(waves.text), names, length)
    else:
        raise FormatError(f"its waveforms are packed by {method[:20]}; export it with XLI or none")
    if length < 1:
        raise ValueError(length)
    return values[: len(names) * length].reshape(len(names), length)


def _from_xli(data: bytes, names: list[str], length: int) -> Integers:
    """Each lead is the LZW of its second differences: all high bytes, and then all low bytes."""
    if not 2 < length <= MAX_XLI_SAMPLES // len(names):
        raise FormatError(f"it claims leads of {length:,} samples; check that the file is intact")
    rows, at = [], 0
    for _ in names:
        size, first_error = _XLI_HEADER.unpack_from(data, at)
        at += _XLI_HEADER.size + size
        decoder = LzwDecoder(data[at - size : at], bits=10)
        unpacked = bytes(islice(iter(decoder.read, -1), 4 * length))
        if not 2 * length - 1 <= len(unpacked) < 4 * length:
            raise ValueError(size)
        halves = np.frombuffer(unpacked + bytes(len(unpacked) % 2), np.uint8).reshape(2, -1)
        codes = halves.T.copy().view(">i2").ravel()[:length]
        errors = np.r_[first_error, codes[2:-1].astype(np.int64) - _XLI_BIAS]
        slopes = np.cumsum(np.r_[int(codes[1]) - int(codes[0]), -errors])
        rows.append(np.cumsum(np.r_[codes[0], slopes]).astype(np.int16).astype(np.int32))
    if tuple(names[:6]) == TWELVE[:6]:  # these four hold only what I and II do not explain
        one, two = rows[:2]
        rows[2] = three = two - one - rows[2]
        rows[3] = -rows[3] - (one + two) // 2
        rows[4] = (one - three) // 2 - rows[4]
        rows[5] = (two + three) // 2 - rows[5]
    return np.array(rows)


def _moment(text: str) -> datetime | None:
    numbers = [int(part) for part in re.findall(r"\d+", text)][:6]
    return in_local_zone(*numbers) if len(numbers) >= 3 else None


def _reading(root: Element) -> Reading | None:
    latest = root.find("interpretations/interpretation")
    statements = [words(each, "leftstatement") for each in root.iterfind("interpretations/*[1]/*")]
    statements.append(words(latest, "severity").strip("- "))
    age = {"age_years": figure(root, "patient/generalpatientdata/age/years")}
    source = f"Philips {words(root, 'dataacquisition/machine')}"
    return Reading.of(source, statements, figures(latest, _MEASUREMENTS) | age)
