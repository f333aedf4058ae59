"""Samples as NA arrays with their attributes, after IHE's Waveform Content Module.

The standard attributes let any reader draw the signal. Local ones restore it exactly.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import get_args

import numpy as np

from leadwire.codecs.hl7.er7 import Encoded, Message, Segment
from leadwire.codecs.hl7.segments import (
    Result,
    coded,
    mdc_value,
    numeric,
    read_number,
    read_patient,
)
from leadwire.codecs.nomenclature import LOCAL, Code, lead_code, lead_name, ucum, unit_from_ucum
from leadwire.codecs.recording import (
    MAX_GAPS,
    MAX_LEADS,
    Gap,
    GapReason,
    Kind,
    Lead,
    Recording,
    gaps_in,
)
from leadwire.codecs.timestamps import read_timestamp
from leadwire.dsp.arrays import Integers, Mask
from leadwire.dsp.errors import FormatError

SAMPLE_RATE = ("0", "MDC_ATTR_SAMP_RATE", "MDC")
RESOLUTION = ("67945", "MDC_ATTR_SA_MSMT_RES", "MDC")
EXACT_START = ("START", "Exact time of first sample", LOCAL)
EXACT_RATE = ("RATE", "Exact samples per second", LOCAL)
LEAD_NAME = ("NAME", "Name of lead", LOCAL)
GAIN = ("GAIN", "Counts per unit", LOCAL)
BASELINE = ("BASELINE", "Count at zero", LOCAL)
UNIT = ("UNIT", "Unit of lead", LOCAL)
GAP_REASONS: dict[str, GapReason] = {f"GAP-{r.upper()}": r for r in get_args(GapReason)}
MDC_VOLTS = {"266400": "V", "266418": "mV", "266419": "uV"}
CHUNK = 2**18  # samples or characters converted at once, so that a day needs no list of its own
MAX_DECIMALS = 6
MDC_POTENTIALS = 256  # lead I is term 1, and its electric potential term 257
OTHER_RESOLUTION, INVALID_VALUE = "MDC_ATTR_NU_MSMT_RES", "MDC_EVT_INOP"
OTHER_RATE, PERIOD = "MDC_ATTR_SAMPLE_RATE", "MDC_ATTR_TIME_PD_SAMP"
SECONDS = {"s": 1.0, "264320": 1.0, "ms": 1e-3, "264338": 1e-3, "us": 1e-6, "264339": 1e-6}
_ATTRIBUTES = {SAMPLE_RATE[1], OTHER_RATE, PERIOD, RESOLUTION[1], OTHER_RESOLUTION, INVALID_VALUE}
_ATTRIBUTES |= {code[0] for code in (EXACT_START, EXACT_RATE, LEAD_NAME, GAIN, BASELINE, UNIT)}

Attributes = dict[str, Segment]


def waveform_results(recording: Recording) -> list[Result]:
    results = []
    if recording.start and recording.start.microsecond % 100:  # finer than a DTM
        results.append(Result("ST", EXACT_START, recording.start.isoformat()))
    if float(numeric(recording.rate_hz)) != recording.rate_hz:
        results.append(Result("ST", EXACT_RATE, repr(float(recording.rate_hz))))
    for index, lead in enumerate(recording.leads):
        at = _sub_id(index)
        code = coded(_potential(lead_code(lead.name, recording.kind)))
        array = Encoded("^".join(_spell(recording.samples[index], recording.missing(index))))
        results += [
            Result("NA", code, array, sub_id=at, time=recording.start),
            Result("NM", SAMPLE_RATE, numeric(recording.rate_hz), "/s", f"{at}.1"),
            Result("ST", LEAD_NAME, lead.name, sub_id=f"{at}.2"),
            Result("ST", UNIT, lead.unit, sub_id=f"{at}.3"),
            Result("ST", BASELINE, repr(float(lead.baseline)), sub_id=f"{at}.4"),
        ]
        if lead.gain:
            results += [
                Result("ST", GAIN, repr(float(lead.gain)), sub_id=f"{at}.5"),
                Result("NM", RESOLUTION, numeric(1 / lead.gain), ucum(lead.unit), f"{at}.6"),
            ]
    for gap in recording.gaps:
        code = (f"GAP-{gap.reason.upper()}", "Samples not measured", LOCAL)
        at = "" if gap.lead is None else f"{_sub_id(gap.lead)}.7"
        results.append(Result("NR", code, (str(gap.start), str(gap.stop)), sub_id=at))
    return results


def read_recording(message: Message, kind: Kind, zone: tzinfo) -> Recording | None:
    """The signal in a message. A monitor's other curves, such as pressures, are left out."""
    results = message.all("OBX")
    arrays = _arrays(results) if any("NA" in each.raw(2) for each in results) else []
    arrays = [each for each in arrays if _is_ours(each[1]) or _is_ecg(each[0])]
    if not arrays:
        return None
    if len({pid.get(3) for pid in message.all("PID")}) > 1:
        raise FormatError("the message has waveforms and several patients; send one at a time")
    rates = [_rate_hz(known) for _, known in arrays]
    if not rates[0]:
        raise FormatError("the waveform has no sampling rate: add an OBX for MDC_ATTR_SAMP_RATE")
    rows, masks, leads = [], [], []
    for array, known in arrays:
        row, missing, scale = _read_array(array)
        if (invalid := _number(known, INVALID_VALUE)) is not None:
            missing |= row == invalid * scale
            row[missing] = 0
        rows.append(row)
        masks.append(missing)
        leads.append(_lead(array, known, scale))
    starts = {array.get(14) for array, _ in arrays} - {""}
    if len(set(rates)) > 1 or len(set(map(len, rows))) > 1 or len(starts) > 1:
        raise FormatError("the leads differ in rate, length or start; send one stretch at a time")
    start = _start(message, *arrays[0], zone)
    gaps = _declared_gaps(results) or _gaps(np.array(masks))
    patient = read_patient(message.first("PID"))
    return Recording(np.array(rows), rates[0], tuple(leads), start, patient, gaps, kind)


def _arrays(results: list[Segment]) -> list[tuple[Segment, Attributes]]:
    """Each array with the attributes that follow it, and those that come before the first."""
    arrays: list[tuple[Segment, Attributes]] = []
    shared: Attributes = {}
    for result in results:
        # Senders disagree on the numbers of MDC attributes, but not on their names.
        name = result.get(3, 1 if result.get(3, 3) == LOCAL else 2)
        if result.get(2) == "NA":
            arrays.append((result, dict(shared)))
        elif name in _ATTRIBUTES:
            (arrays[-1][1] if arrays else shared)[name] = result
        if len(arrays) > MAX_LEADS:
            raise FormatError(f"the message has more than {MAX_LEADS} waveforms")
    return arrays


def _is_ours(known: Attributes) -> bool:
    return LEAD_NAME[0] in known and UNIT[0] in known


def _is_ecg(array: Segment) -> bool:
    words = f"{array.get(3)} {array.get(3, 2)}".upper()
    return bool(re.search(r"ECG|EKG|LEAD", words) or _coded_name(array))


def _coded_name(array: Segment) -> str | None:
    """MDC has a term for each lead, and another for its potential."""
    partition, _, term = mdc_value(array.get(3)).partition(":")
    is_lead = partition == "2" and int(term) < 2 * MDC_POTENTIALS
    return lead_name(f"2:{int(term) % MDC_POTENTIALS}") if is_lead else None


def _potential(lead: Code) -> Code:
    if not lead.value.startswith("2:"):
        return lead
    return replace(lead, value=f"2:{int(lead.value[2:]) + MDC_POTENTIALS}")


def _sub_id(lead: int) -> str:
    return f"1.1.2.{lead + 1}"


def _spell(row: Integers, missing: Mask) -> Iterator[str]:
    for at in range(0, len(row), CHUNK):
        # Signals repeat their values, so each is spelled once.
        values, indices = np.unique(row[at : at + CHUNK], return_inverse=True)
        indices[missing[at : at + CHUNK]] = len(values)
        words = np.array([*map(str, values.tolist()), ""], object)
        yield "^".join(words[indices].tolist())


def _read_array(array: Segment) -> tuple[Integers, Mask, int]:
    """The values times a power of ten that makes them whole, which are absent, and that power."""
    text, separator = array.fields[5] if array.has(5) else "", array.syntax.component
    if array.syntax.repetition in text:
        raise FormatError(f"OBX {array.get(1)[:9]} holds a table of numbers, not one waveform")
    decimals = 0
    while decimals < MAX_DECIMALS and "." in text and re.search(rf"\.\d{{{decimals + 1}}}", text):
        decimals += 1
    rows, masks, at = [], [], 0
    while at <= len(text):
        end = text.find(separator, at + CHUNK)
        end = len(text) if end < 0 else end
        try:
            values = np.array([float(word or "nan") for word in text[at:end].split(separator)])
        except ValueError:
            raise FormatError(
                f"OBX {array.get(1)[:9]} holds something other than numbers"
            ) from None
        masks.append(missing := np.isnan(values))
        values[missing] = 0
        if (peak := float(np.abs(values).max()) * 10**decimals) >= 2**53:
            raise FormatError(f"OBX {array.get(1)[:9]} holds a number too large for a sample")
        whole = np.int16 if peak < 2**15 - 1 else np.int32 if peak < 2**31 - 1 else np.int64
        rows.append(np.rint(values * 10**decimals).astype(whole))
        at = end + 1
    return np.concatenate(rows), np.concatenate(masks), 10**decimals


def _lead(array: Segment, known: Attributes, scale: int) -> Lead:
    if _is_ours(known):
        name, unit = known[LEAD_NAME[0]].get(5), known[UNIT[0]].get(5)
        return Lead(name, _number(known, GAIN[0]), _number(known, BASELINE[0]) or 0.0, unit)
    name = _coded_name(array) or array.get(3, 2) or array.get(3)
    resolution = known.get(RESOLUTION[1]) or known.get(OTHER_RESOLUTION)
    step = read_number(resolution.get(5)) if resolution else 1.0
    code = (resolution or array).get(6)
    unit = MDC_VOLTS.get(code) or ("" if code.isdigit() else unit_from_ucum(code))
    return Lead(name, scale / step, unit=unit) if unit and step else Lead(name)


def _rate_hz(known: Attributes) -> float | None:
    for name in (EXACT_RATE[0], SAMPLE_RATE[1], OTHER_RATE):
        if rate_hz := _number(known, name):
            return rate_hz
    if not (period := _number(known, PERIOD)):
        return None
    period_s = period * SECONDS.get(known[PERIOD].get(6), 0.0)
    return float(f"{1 / period_s:.6g}") if period_s else None  # 3.333333 ms means 300 Hz


def _start(message: Message, array: Segment, known: Attributes, zone: tzinfo) -> datetime | None:
    if EXACT_START[0] not in known:
        return read_timestamp(array.get(14) or message.first("OBR").get(7), zone)
    try:
        return datetime.fromisoformat(known[EXACT_START[0]].get(5))
    except ValueError:
        raise FormatError("the waveform's start is not an ISO 8601 time") from None


def _declared_gaps(results: list[Segment]) -> tuple[Gap, ...]:
    gaps = []
    for result in results:
        if result.get(3, 3) == LOCAL and (reason := GAP_REASONS.get(result.get(3))):
            try:
                lead = int(result.get(4).split(".")[3]) - 1 if result.get(4) else None
                gaps.append(Gap(int(result.get(5)), int(result.get(5, 2)), reason, lead))
            except (ValueError, IndexError):
                raise FormatError(f"OBX {result.get(1)[:9]} is not a range of samples") from None
    return tuple(gaps)


def _gaps(missing: Mask) -> tuple[Gap, ...]:
    if np.count_nonzero(missing[:, 1:] > missing[:, :-1]) > MAX_GAPS:
        raise FormatError("the waveform is mostly empty, in too many pieces to be a recording")
    return gaps_in(missing)


def _number(known: Attributes, name: str) -> float | None:
    return read_number(known[name].get(5)) if name in known else None
