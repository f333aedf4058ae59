"""The XML that GE's MUSE and CardioSoft export."""

import re
import zlib
from dataclasses import replace
from datetime import date, datetime
from xml.etree.ElementTree import Element

import numpy as np

from leadwire.codecs.files.carts.fields import (
    figure,
    figures,
    listed_samples,
    needed,
    unbased,
    words,
)
from leadwire.codecs.files.carts.parts import (
    NO_SAMPLE,
    Trace,
    day_of,
    laid_out,
    patient_of,
    scaled_lead,
)
from leadwire.codecs.files.limb_leads import with_limb_leads
from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.recording import MILLIVOLTS_PER_UNIT, Reading, Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import standard_lead

_MEASUREMENTS = {
    "heart_rate_bpm": "VentricularRate",
    "pr_ms": "PRInterval PQInterval",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "qtc_ms": "QTCorrected QTCInterval",
    "p_axis_deg": "PAxis",
    "qrs_axis_deg": "RAxis",
    "t_axis_deg": "TAxis",
}


def read_muse(root: Element, request: Request) -> Recording:
    strips = [w for w in root.iter("Waveform") if words(w, "WaveformType").lower() != "median"]
    if not strips:
        raise FormatError("it holds no rhythm strip; export it again with the waveforms")
    rate_hz = needed(strips[0], "SampleBase") * 10 ** float(words(strips[0], "SampleExponent") or 0)
    traces = [_muse_trace(lead, rate_hz, request) for lead in strips[0].iterfind("LeadData")]
    person, test = root.find("PatientDemographics"), root.find("TestDemographics")
    measurements = figures(root.find("RestingECGMeasurements"), _MEASUREMENTS)
    measurements["rr_ms"] = figure(root, "QRSTimesTypes/GlobalRR")
    if words(person, "AgeUnits").upper() in ("YEARS", ""):
        measurements["age_years"] = figure(person, "PatientAge")
    day = _muse_day(words(test, "AcquisitionDate"))
    clock = [int(part) for part in re.findall(r"\d+", words(test, "AcquisitionTime"))[:3]]
    diagnosis = root.findall("Diagnosis/DiagnosisStatement") or root.findall(
        "OriginalDiagnosis/DiagnosisStatement"
    )
    return replace(
        _completed(laid_out(traces, rate_hz)),
        start=in_local_zone(day.year, day.month, day.day, *clock) if day and clock else None,
        patient=patient_of(
            words(person, "PatientID"),
            [words(person, "PatientLastName"), words(person, "PatientFirstName")],
            _muse_day(words(person, "DateofBirth")),
            words(person, "Gender"),
        ),
        reading=Reading.of(
            f"GE {words(test, 'AcquisitionDevice') or 'MUSE'}", _lines(diagnosis), measurements
        ),
    )


def _muse_trace(lead: Element, rate_hz: float, request: Request) -> Trace:
    name, data = words(lead, "LeadID"), unbased(lead.findtext("WaveFormData"))
    values = np.frombuffer(data, {"": "<i2", "2": "<i2", "4": "<i4"}[words(lead, "LeadSampleSize")])
    if len(values) < figure(lead, "LeadSampleCountTotal"):
        raise FormatError(f"lead {name[:20]} is cut short; export it again")
    if words(lead, "LeadDataCRC32") not in ("", "0", str(zlib.crc32(data))):
        request.warn(f"lead {name} does not match its checksum; it may be damaged")
    if words(lead, "LeadOff").upper() == "TRUE":
        request.warn(f"the cart says that an electrode of lead {name} was off")
        values = values if values.any() else np.full(len(values), NO_SAMPLE)
    unit = volt_unit(words(lead, "LeadAmplitudeUnits") or "uV")
    step = needed(lead, "LeadAmplitudeUnitsPerBit") * 1000 * MILLIVOLTS_PER_UNIT[unit or ""]
    start = round(float(words(lead, "LeadTimeOffset") or 0) * rate_hz / 1000)
    return Trace(scaled_lead(standard_lead(name) or name, step), values, start)


def _muse_day(text: str) -> date | None:
    """MUSE puts the month first, unless that cannot be."""
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if len(numbers) != 3:
        return None
    month, day, year = numbers
    month, day = (day, month) if 12 < month <= 31 else (month, day)
    return day_of(*numbers) if numbers[0] > 31 else day_of(year, month, day)


def _lines(statements: list[Element]) -> list[str]:
    """A line of the report is made of phrases, up to one that is flagged as its end."""
    flagged = any(words(each, "StmtFlag") for each in statements)
    lines = [""]
    for statement in statements:
        lines[-1] += f" {words(statement, 'StmtText')}"
        if not flagged or any("ENDSLINE" in words(flag, ".") for flag in statement):
            lines.append("")
    return lines


def read_cardiosoft(root: Element, request: Request) -> Recording:
    if (strip := root.find(".//StripData")) is None:
        raise FormatError("it holds no rhythm strip; export it again with the waveforms")
    step = needed(strip, "Resolution")
    traces = [
        Trace(scaled_lead(standard_lead(name) or name, step), listed_samples(lead.text))
        for lead in strip.iter("WaveformData")
        for name in [words(lead, "@lead")]
    ]
    if any(len(trace.values) < figure(strip, "ChannelSampleCountTotal") for trace in traces):
        raise FormatError("a lead is cut short; export it again")
    person = root.find("PatientInfo")
    born = _cardiosoft_time(root.find("PatientInfo/BirthDateTime"))
    measurements = figures(root.find("RestingECGMeasurements"), _MEASUREMENTS)
    statements = root.findall("Interpretation//DiagnosisText") + root.findall(".//Statement")
    return replace(
        _completed(laid_out(traces, needed(strip, "SampleRate"))),
        start=_cardiosoft_time(root.find("ObservationDateTime")),
        patient=patient_of(
            words(person, "PID"),
            [words(person, "Name/FamilyName"), words(person, "Name/GivenName")],
            born and born.date(),
            words(person, "Gender"),
        ),
        reading=Reading.of("GE CardioSoft", [words(s, ".") for s in statements], measurements),
    )


def _cardiosoft_time(element: Element | None) -> datetime | None:
    parts = [words(element, name) for name in ("Year", "Month", "Day", "Hour", "Minute", "Second")]
    return in_local_zone(*(int(part) if part.isdecimal() else 0 for part in parts))


def _completed(recording: Recording) -> Recording:
    """GE stores I and II, and leaves the other limb leads to whoever shows them."""
    names = {lead.name for lead in recording.leads}
    return with_limb_leads(recording) if {"I", "II"} <= names and "aVF" not in names else recording
