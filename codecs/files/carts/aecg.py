"""HL7 version 3 annotated ECG, the form in which trials send ECGs to the FDA."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

from leadwire.codecs.files.carts.fields import figure, listed_samples, needed, words
from leadwire.codecs.files.carts.parts import Trace, laid_out, patient_of, scaled_lead
from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import UNSTATED_ZONE, localised
from leadwire.codecs.recording import MILLIVOLTS_PER_UNIT, Lead, Patient, Reading, Recording
from leadwire.codecs.timestamps import read_timestamp
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import standard_lead

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_REPORTED_AGE = "21612-7"  # in LOINC
_MEASUREMENTS = {
    "HEART_RATE": "heart_rate_bpm",
    "VENTRICULAR_RATE": "heart_rate_bpm",
    "TIME_PD_RR": "rr_ms",
    "TIME_PD_PR": "pr_ms",
    "TIME_PD_PQ": "pr_ms",
    "TIME_PD_QRS": "qrs_ms",
    "TIME_PD_QT": "qt_ms",
    "TIME_PD_QTC": "qtc_ms",
    "ANGLE_P_FRONT": "p_axis_deg",
    "ANGLE_QRS_FRONT": "qrs_axis_deg",
    "ANGLE_T_FRONT": "t_axis_deg",
}


def read(root: Element, request: Request) -> Recording:
    every = root.findall("component/series")
    rhythms = [each for each in every if words(each, "code@code") != "REPRESENTATIVE_BEAT"]
    if not rhythms:
        raise FormatError("it holds no rhythm strip; export it again with the waveforms")
    if len(rhythms) > 1:
        request.warn(f"only the longest of its {len(rhythms)} rhythm series is read")
    series = max(rhythms, key=lambda each: sum(len(d.text or "") for d in each.iter("digits")))
    times = ("effectiveTime/low@value", "effectiveTime/center@value", "effectiveTime@value")
    stated = _moment(words(series, *times)) or _moment(words(root, *times))
    sets = [_timed(each, stated) for each in series.iterfind("component/sequenceSet")]
    step_s = min(step_s for _, step_s, _, _ in sets)
    if any(other_s != step_s for _, other_s, _, _ in sets):
        request.warn(f"left out the leads that are not at {1 / step_s:g} Hz")
    sets = [each for each in sets if each[1] == step_s]
    origin = sets[0][2]
    traces = [
        trace
        for each, _, head, after_s in sets
        for late_s in [(head - origin).total_seconds() if head and origin else 0]
        for trace in _traces(each, round((late_s + after_s) / step_s))
    ]
    recording = laid_out(traces, float(f"{1 / step_s:.9g}"))
    start = origin and origin + timedelta(seconds=min(trace.start for trace in traces) * step_s)
    return replace(
        recording, start=localised(start), patient=_patient(root), reading=_reading(root, series)
    )


def _moment(text: str) -> datetime | None:
    return read_timestamp(text, UNSTATED_ZONE)


def _timed(
    sequences: Element, stated: datetime | None
) -> tuple[Element, float, datetime | None, float]:
    """A set of sequences with its period, the time it counts from, and how long after it begins."""
    for sequence in sequences.iterfind("component/sequence"):
        if (code := words(sequence, "code@code")).startswith("TIME"):
            step_s = needed(sequence, "value/increment@value") * _unit_s(sequence, "increment")
            if code == "TIME_ABSOLUTE":
                return sequences, step_s, _moment(words(sequence, "value/head@value")) or stated, 0
            after_s = float(words(sequence, "value/head@value") or 0) * _unit_s(sequence, "head")
            return sequences, step_s, stated, after_s
    raise FormatError("its waveform has no time sequence, and so no rate; export it again")


def _unit_s(sequence: Element, part: str) -> float:
    return _SECONDS[words(sequence, f"value/{part}@unit").lower() or "s"]


def _traces(sequences: Element, start: int) -> Iterator[Trace]:
    for sequence in sequences.iterfind("component/sequence"):
        code, digits = words(sequence, "code@code"), sequence.find("value/digits")
        if digits is None or code.startswith("TIME"):
            continue
        name = code.removeprefix("MDC_ECG_LEAD_")
        name = standard_lead(name) or ("-aVR" if name.upper() == "AVRNEG" else name)
        step, unit = needed(sequence, "value/scale@value"), words(sequence, "value/scale@unit")
        zero = float(words(sequence, "value/origin@value") or 0)
        if volts := volt_unit(unit):
            of_zero = volt_unit(words(sequence, "value/origin@unit")) or volts
            per_step, per_zero = (1000 * MILLIVOLTS_PER_UNIT[each] for each in (volts, of_zero))
            lead = scaled_lead(name, step * per_step, zero * per_zero)
        else:
            lead = Lead(name, 1 / step, -zero / step + 0.0, unit) if unit else Lead(name)
        yield Trace(lead, listed_samples(digits.text), start)


def _patient(root: Element) -> Patient:
    subject = root.find(".//trialSubject")
    person = root.find(".//subjectDemographicPerson")
    born = _moment(words(person, "birthTime@value"))
    return patient_of(
        words(subject, "id@extension") or words(person, "PatientID"),
        [words(person, "name/family", "name"), words(person, "name/given")],
        born and born.date(),
        words(person, "administrativeGenderCode@code"),
    )


def _reading(root: Element, series: Element) -> Reading | None:
    """Figures of the whole ECG: not those of one beat, nor of one lead."""
    statements: list[str] = []
    measurements: dict[str, float] = {}
    waiting = series.findall(".//annotationSet/component/annotation")[::-1]
    while waiting:
        note = waiting.pop()
        code = words(note, "code@code").upper().removeprefix("MDC_ECG_")
        bounds = note.iterfind("support/supportingROI/component/boundary/code")
        if code == "BEAT" and words(note, "value@code") != "MDC_ECG_BEAT_REPRESENTATIVE":
            continue
        if any("LEAD" in bound.get("code", "") for bound in bounds):
            continue
        if code in _MEASUREMENTS:
            in_ms = 1000 if words(note, "value@unit") == "s" else 1
            measurements.setdefault(_MEASUREMENTS[code], figure(note, "value@value") * in_ms)
        elif code.startswith(("INTERPRETATION", "RHY")):
            coded = words(note, "value@code").removeprefix("MDC_ECG_").replace("_", " ")
            statements.append(words(note, "value", "value@displayName", "text") or coded)
        waiting += note.findall("component/annotation")[::-1]
    for stated in root.iter("relatedObservation"):
        if (words(stated, "code@code"), words(stated, "value@unit")) == (_REPORTED_AGE, "a"):
            measurements["age_years"] = figure(stated, "value@value")
    maker = words(series, "author//manufacturerOrganization/name")
    source = f"{maker} {words(series, 'author//manufacturerModelName')}"
    return Reading.of(source, statements, measurements)
