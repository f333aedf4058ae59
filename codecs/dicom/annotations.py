"""Findings, gaps and marks as items of the Waveform Annotation Sequence (PS3.3 C.10.10)."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import first_item, text
from leadwire.codecs.dicom.elements import Value, coded, encode, fit
from leadwire.codecs.nomenclature import EPISODES, MEASURES, PITCH, Code
from leadwire.codecs.recording import Annotation, Reading, Recording
from leadwire.dsp.findings import Beat, Findings

BEATS = {
    "N": Code("10:8208", "MDC", "Normal beat"),
    "S": Code("10:8256", "MDC", "Supraventricular premature contraction"),
    "V": Code("10:8336", "MDC", "Ventricular premature contraction beat"),
    "F": Code("10:8352", "MDC", "Fusion of ventricular and normal beat"),
    "Q": Code("10:8736", "MDC", "Unclassifiable beat"),
}
WAVES = {
    "p": Code("10:256", "MDC", "P wave"),
    "qrs": Code("10:1600", "MDC", "Entire QRS"),
    "t": Code("10:1024", "MDC", "T wave"),
}
# How carts name their figures: by a code of SCP-ECG, MDC or LOINC, or only by its meaning.
_MEASURED = {
    name: key
    for key, names in {
        "heart_rate_bpm": "5.10.2.5-1|2:16016|8867-4|heart rate|ventricular heart rate",
        "rr_ms": "5.10.2.1-3|2:16168|8637-1|rr interval",
        "pr_ms": "5.13.5-7|2:15872|8625-6|pr interval",
        "qrs_ms": "5.13.5-9|2:16156|8633-0|qrs duration",
        "qt_ms": "5.13.5-11|2:16160|8634-8|qt interval",
        "qtc_ms": "5.10.2.5-5|2:15876|2:16164|8636-3|qtc interval",
        "p_axis_deg": "5.10.3-11|2:16128|8626-4|p axis",
        "qrs_axis_deg": "5.10.3-13|2:16132|8632-2|qrs axis",
        "t_axis_deg": "5.10.3-15|2:16136|8638-9|t axis",
    }.items()
    for name in names.split("|")
}
# Open viewers look for the intervals by these very meanings, and take the rate from the first.
INTERVALS = {
    "rr_ms": Code("2:16168", "MDC", "RR Interval"),
    "pr_ms": Code("2:15872", "MDC", "PR Interval"),
    "qrs_ms": Code("2:16156", "MDC", "QRS Duration"),
    "qt_ms": Code("2:16160", "MDC", "QT Interval"),
    "qtc_ms": Code("2:15876", "MDC", "QTc Interval"),
}
GAP_TEXTS = {"lost": "No signal: samples lost", "leads_off": "No signal: leads off"}
MAX_POSITIONS = 16000  # of four bytes each, in a value whose length has 16 bits
ALL_CHANNELS = 0


def encode_annotations(
    recording: Recording, shown: Recording, findings: Findings | None, lead: int, for_viewers: bool
) -> list[bytes]:
    """Positions refer to `shown`, the samples in the object, whose rate may differ."""
    scale = shown.rate_hz / recording.rate_hz

    def item(channel: int | None, samples: Sequence[float], kind: str, **content: Value) -> bytes:
        # DICOM counts groups, channels and samples from 1.
        positions = [min(max(round(sample * scale), 0), shown.length - 1) + 1 for sample in samples]
        on_one = channel is not None and channel < len(shown.leads)
        return encode(
            ReferencedWaveformChannels=[1, (channel or 0) + 1 if on_one else ALL_CHANNELS],
            TemporalRangeType=kind or None,
            ReferencedSamplePositions=positions or None,
            **content,
        )

    items = [
        item(gap.lead, (gap.start, gap.stop - 1), "SEGMENT", **_words(GAP_TEXTS[gap.reason]))
        for gap in recording.gaps
    ]
    for note in recording.annotations:
        if words := fit(f"{note.symbol} {note.text}", "ST"):
            end = note.sample + (note.duration_s or 0) * recording.rate_hz
            span = [note.sample, end] if note.duration_s else [note.sample]
            items.append(item(None, span, "SEGMENT" if span[1:] else "POINT", **_words(words)))
    # As text, so that no viewer takes the cart's figures for ours, or ours for the cart's.
    for line in recording.reading.lines() if recording.reading else ():
        items.append(item(None, (), "", **_words(fit(line, "ST"))))
    if findings is None:
        return items
    for name, measure in MEASURES.items():
        value = getattr(findings.measurements, name)
        if value is not None and math.isfinite(value):
            figure = _figure(measure.code, round(value, measure.decimals), measure.unit)
            items.append(item(lead, (), "", **figure))
            if for_viewers and name in INTERVALS:
                items.append(item(None, (), "", **_figure(INTERVALS[name], round(value), "ms")))
    for episode in findings.episodes:
        span = [episode.start_s * recording.rate_hz, episode.end_s * recording.rate_hz]
        name_code = coded(EPISODES[episode.kind])
        items.append(item(lead, span, "SEGMENT", ConceptNameCodeSequence=name_code))
        if episode.pitch_hz:
            items.append(
                item(lead, span, "SEGMENT", **_figure(PITCH, round(episode.pitch_hz), "Hz"))
            )
    items += [
        item(lead, samples, kind, ConceptNameCodeSequence=coded(code))
        for code, kind, samples in _beat_marks(findings.beats)
    ]
    return items


def read_annotations(dataset: Dataset, group: int, recording: Recording) -> tuple[Annotation, ...]:
    """The statements and marks that another system put on a multiplex group, counted from 0."""
    notes = []
    for item in dataset.get("WaveformAnnotationSequence") or ():
        words = text(item, "UnformattedTextValue") or text(
            first_item(item, "ConceptNameCodeSequence"), "CodeMeaning"
        )
        groups = _numbers(item, "ReferencedWaveformChannels")[::2]
        if not words or "NumericValue" in item or (groups and group + 1 not in groups):
            continue
        samples = [position - 1 for position in _numbers(item, "ReferencedSamplePositions")] or [
            float(offset_s.replace(",", ".")) * recording.rate_hz  # as in `datasets.number`
            for offset_s in filter(None, text(item, "ReferencedTimeOffsets").split("\\"))
        ]
        if "SEGMENT" in text(item, "TemporalRangeType"):
            notes += [
                Annotation(round(start), text=words, duration_s=(end - start) / recording.rate_hz)
                for start, end in zip(samples[::2], samples[1::2], strict=False)
            ]
        else:
            notes += [Annotation(round(sample), text=words) for sample in samples or [0]]
    inside = (note for note in notes if 0 <= note.sample < recording.length)
    return tuple(sorted(inside, key=lambda note: note.sample))


def read_reading(dataset: Dataset) -> Reading | None:
    """What another system says of the whole ECG: its statements, and its figures of all leads."""
    statements: list[str] = []
    measurements: dict[str, float] = {}
    for item in dataset.get("WaveformAnnotationSequence") or ():
        if text(item, "TemporalRangeType"):
            continue
        concept = first_item(item, "ConceptNameCodeSequence")
        if "NumericValue" not in item:
            coded_words = text(first_item(item, "ConceptCodeSequence"), "CodeMeaning")
            statements += (text(item, "UnformattedTextValue") or coded_words).splitlines()
        elif not any(_numbers(item, "ReferencedWaveformChannels")[1::2]):
            key = _MEASURED.get(text(concept, "CodeValue")) or _MEASURED.get(
                text(concept, "CodeMeaning").lower(), ""
            )
            unit = text(first_item(item, "MeasurementUnitsCodeSequence"), "CodeValue")
            with suppress(ValueError):
                value = float(text(item, "NumericValue").replace(",", "."))
                measurements.setdefault(key, value * (1000 if unit == "s" else 1))
    if age := re.fullmatch(r"(\d{1,3})Y", text(dataset, "PatientAge")):
        measurements["age_years"] = float(age[1])
    maker = text(dataset, "Manufacturer").removeprefix("Unknown")
    return Reading.of(f"{maker} {text(dataset, 'ManufacturerModelName')}", statements, measurements)


def _beat_marks(beats: Sequence[Beat]) -> Iterator[tuple[Code, str, Sequence[int]]]:
    """One item lists all beats of a class, so a day's findings stay small."""
    marks = [
        (code, "POINT", [beat.sample for beat in beats if beat.label == label])
        for label, code in BEATS.items()
    ]
    for wave, code in WAVES.items():
        bounds = ((getattr(beat, f"{wave}_on"), getattr(beat, f"{wave}_off")) for beat in beats)
        marks.append((code, "SEGMENT", [at for pair in bounds if None not in pair for at in pair]))
    for code, kind, samples in marks:
        for at in range(0, len(samples), MAX_POSITIONS):
            some = samples[at : at + MAX_POSITIONS]
            several = len(some) > (1 if kind == "POINT" else 2)
            yield code, f"MULTI{kind}" if several else kind, some


def _words(words: str) -> dict[str, Value]:
    return {"UnformattedTextValue": words}


def _figure(code: Code, value: float, unit: str) -> dict[str, Value]:
    return {
        "ConceptNameCodeSequence": coded(code),
        "NumericValue": float(value),
        "MeasurementUnitsCodeSequence": coded(Code(unit, "UCUM", unit)),
    }


def _numbers(item: Dataset, keyword: str) -> list[float]:
    if keyword not in item or item[keyword].is_empty:
        return []
    element = item[keyword]
    return [float(value) for value in (element.value if element.VM > 1 else [element.value])]
