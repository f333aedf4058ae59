"""Samples as NA arrays with their attributes, after IHE's Waveform Content Module.

The standard attributes let any reader draw the signal. Local ones restore it exactly.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import get_args

import numpy as np

from leadwire.codecs.hl7.channels import PERIOD, RANGE, RATE, RESOLUTION, Channel, find_channels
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
from leadwire.codecs.order import Order
from leadwire.codecs.recording import (
    MAX_GAPS,
    MILLIVOLTS_PER_UNIT,
    Gap,
    GapReason,
    Kind,
    Lead,
    Recording,
    gaps_in,
    join,
)
from leadwire.codecs.timestamps import read_timestamp
from leadwire.dsp.arrays import Integers, Mask
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import is_ecg

SAMPLE_RATE = ("0", "MDC_ATTR_SAMP_RATE", "MDC")
STEP = ("67945", "MDC_ATTR_SA_MSMT_RES", "MDC")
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
SECONDS = {"s": 1.0, "264320": 1.0, "ms": 1e-3, "264338": 1e-3, "us": 1e-6, "264339": 1e-6}
NOT_MEASURED = "X"  # HL7 table 0085
_UNLIKE = "the leads differ in rate, length or start; send one stretch at a time"
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")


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
                Result("NM", STEP, numeric(1 / lead.gain), ucum(lead.unit), f"{at}.6"),
            ]
    for gap in recording.gaps:
        code = (f"GAP-{gap.reason.upper()}", "Samples not measured", LOCAL)
        at = "" if gap.lead is None else f"{_sub_id(gap.lead)}.7"
        results.append(Result("NR", code, (str(gap.start), str(gap.stop)), sub_id=at))
    return results


def read_recording(message: Message, kind: Kind, zone: tzinfo) -> Recording | None:
    """The signal in a message. A monitor's other curves, such as pressures, are left out."""
    if not (channels := ecg_channels(message)):
        return None
    if len({pid.get(3) for pid in message.all("PID")}) > 1:
        raise FormatError("the message has waveforms and several patients; send one at a time")
    stretches: dict[datetime | None, list[Channel]] = {}
    for channel in channels:
        start = _start(channel, zone)
        stretches.setdefault(start or next(iter(stretches), None), []).append(channel)
    scale = max(_scale(channel.values) for channel in channels) if len(stretches) > 1 else 1
    parts = [_stretch(its_channels, start, scale) for start, its_channels in stretches.items()]
    if not all(map(_continues, parts, parts[1:])):
        raise FormatError(_UNLIKE)
    whole = parts[0] if len(parts) == 1 else join(parts)
    gaps = _declared_gaps(message.all("OBX")) or whole.gaps
    return replace(whole, patient=read_patient(message.first("PID")), gaps=gaps, kind=kind)


def ecg_channels(message: Message) -> list[Channel]:
    has_array = any(each.name == "OBX" and each.get(2) in ("NA", "MA") for each in message.segments)
    return [each for each in find_channels(message) if _is_wanted(each)] if has_array else []


def _stretch(channels: list[Channel], start: datetime | None, least_scale: int) -> Recording:
    rows, lost, off, leads, rates = [], [], [], [], set()
    for channel in channels:
        scale = max(_scale(channel.values), least_scale)
        row, missing = _read_values(channel, scale)
        leads_off = _mark_declared(channel, row, scale, missing)
        row[missing] = 0
        rows.append(row)
        lost.append(missing & ~leads_off)
        off.append(leads_off)
        leads.append(_lead(channel, scale))
        rates.add(_rate_hz(channel, len(row)))
    if len(rates) > 1 or len(set(map(len, rows))) > 1:
        raise FormatError(_UNLIKE)
    if not (rate_hz := rates.pop()):
        raise FormatError("the waveform has no sampling rate: add an OBX for MDC_ATTR_SAMP_RATE")
    gaps = _gaps(np.array(lost), "lost") + _gaps(np.array(off), "leads_off")
    return Recording(np.array(rows), rate_hz, tuple(leads), start, gaps=gaps)


def _continues(one: Recording, other: Recording) -> bool:
    if not (one.start and other.start) or (one.rate_hz, one.leads) != (other.rate_hz, other.leads):
        return False
    return abs((other.start - one.start).total_seconds() - one.duration_s) * one.rate_hz <= 1


def _mark_declared(channel: Channel, row: Integers, scale: int, missing: Mask) -> Mask:
    """Add to `missing` what the sender says is no sample. Returns where a lead was off."""
    leads_off = np.zeros_like(missing)
    for condition in channel.conditions:
        if (value := read_number(condition.get(5))) is not None:
            marked = row == round(value * scale)
            missing |= marked
            leads_off |= marked & bool(re.search(r"LEADS?_(OFF|DISCONN)", condition.get(3, 2)))
    stated = channel.attributes.get(RANGE)
    in_counts = stated and _unit(stated.get(6)) not in MILLIVOLTS_PER_UNIT
    bounds = (stated.get(5), stated.get(5, 2)) if stated and in_counts else ("", "")
    low, high = (read_number(channel.defined(6, at + 1) or bounds[at]) for at in (0, 1))
    if low is not None and high is not None and low < high:
        missing |= (row < low * scale) | (row > high * scale)
    missing |= channel.array.get(11) == NOT_MEASURED or channel.array.get(8) == "INV"
    return leads_off


def _is_ours(channel: Channel) -> bool:
    return LEAD_NAME[0] in channel.attributes and UNIT[0] in channel.attributes


def _is_wanted(channel: Channel) -> bool:
    if channel.definition:
        name = _defined_name(channel)
        in_volts = _unit(channel.defined(3, 2)) in MILLIVOLTS_PER_UNIT
        asked = Order(description=f"{channel.request.get(4, 2)} {channel.request.get(4)}")
        return is_ecg(name) or (in_volts and bool(asked.asks_for("ecg")))
    array = channel.array
    named = re.search(r"ECG|EKG|LEAD", f"{array.get(3)} {array.get(3, 2)}".upper())
    return bool(_is_ours(channel) or named or _coded_name(array))


def _defined_name(channel: Channel) -> str:
    return channel.defined(1, 2) or channel.defined(2) or f"ch{channel.defined(1)}"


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


def _scale(text: str) -> int:
    """The power of ten that makes the numbers in a text whole."""
    decimals = 0
    while decimals < MAX_DECIMALS and "." in text and re.search(rf"\.\d{{{decimals + 1}}}", text):
        decimals += 1
    return int(10**decimals)


def _read_values(channel: Channel, scale: int) -> tuple[Integers, Mask]:
    """The values times `scale`, and which are absent."""
    array = channel.array
    text, separator = channel.values.strip(" "), array.syntax.component
    if array.syntax.repetition in text:
        raise FormatError(f"OBX {array.get(1)[:9]} holds a table of numbers, not one waveform")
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
        if (peak := float(np.abs(values).max()) * scale) >= 2**53:
            raise FormatError(f"OBX {array.get(1)[:9]} holds a number too large for a sample")
        whole = np.int16 if peak < 2**15 - 1 else np.int32 if peak < 2**31 - 1 else np.int64
        rows.append(np.rint(values * scale).astype(whole))
        at = end + 1
    return np.concatenate(rows), np.concatenate(masks)


def _lead(channel: Channel, scale: int) -> Lead:
    known, array = channel.attributes, channel.array
    if _is_ours(channel):
        name, unit = known[LEAD_NAME[0]].get(5), known[UNIT[0]].get(5)
        return Lead(name, _number(known, GAIN[0]), _number(known, BASELINE[0]) or 0.0, unit)
    if channel.definition:
        name, unit = _defined_name(channel), _unit(channel.defined(3, 2) or "uV")
        step = (read_number(channel.defined(3)) or 0) * (read_number(channel.defined(4)) or 1)
        baseline = (read_number(channel.defined(4, 2)) or 0.0) * scale
    else:
        name, baseline = _coded_name(array) or array.get(3, 2) or array.get(3), 0.0
        step = _number(known, RESOLUTION) or 0 if RESOLUTION in known else 1.0
        unit = _unit(known.get(RESOLUTION, array).get(6)) or _unit(array.get(6))
    return Lead(name, scale / step, baseline, unit) if unit and step else Lead(name)


def _unit(code: str) -> str:
    return MDC_VOLTS.get(code) or ("" if code.isdigit() else unit_from_ucum(code))


def _rate_hz(channel: Channel, length: int) -> float | None:
    known = channel.attributes
    stated = _number(known, EXACT_RATE[0]) or _number(known, RATE)
    if stated := stated or read_number(channel.defined(5)):
        return stated
    if period := _number(known, PERIOD):
        period_s = period * SECONDS.get(known[PERIOD].get(6), 0.0)
    else:
        start, end = (read_timestamp(channel.request.get(field)) for field in (7, 8))
        period_s = (end - start).total_seconds() / length if start and end else 0.0
    return float(f"{1 / period_s:.6g}") if period_s > 0 else None  # 3.333333 ms means 300 Hz


def _start(channel: Channel, zone: tzinfo) -> datetime | None:
    exact = channel.attributes.get(EXACT_START[0])
    text = exact.get(5) if exact else channel.time or channel.array.get(14)
    if not (text := text or channel.request.get(7)):
        return None
    with suppress(ValueError):
        if _ISO_TIME.match(text):
            start = datetime.fromisoformat(text)
            return start if start.tzinfo else start.replace(tzinfo=zone)
    if stamp := read_timestamp(text, zone):
        return stamp
    raise FormatError("the waveform's start is no time; write it as YYYYMMDDHHMMSS.SSS+ZZZZ")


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


def _gaps(missing: Mask, reason: GapReason) -> tuple[Gap, ...]:
    if np.count_nonzero(missing[:, 1:] > missing[:, :-1]) > MAX_GAPS:
        raise FormatError("the waveform is mostly empty, in too many pieces to be a recording")
    return gaps_in(missing, reason) if missing.any() else ()


def _number(known: dict[str, Segment], name: str) -> float | None:
    return read_number(known[name].get(5)) if name in known else None
