"""Ten seconds on millimetre paper, with a row for each lead."""

from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from leadwire.codecs.nomenclature import EPISODES
from leadwire.dsp.findings import Beat, Findings
from leadwire.node.clinical import words
from leadwire.node.plots.ecg_paper import (
    ECTOPIC,
    EPISODE,
    MM_PER_S,
    STRIP_S,
    draw_calibration,
    draw_paper,
    draw_trace,
)
from leadwire.node.report.pdf.layout import MARKS_MM, Strip, lay_out
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, Block, Sheet
from leadwire.node.report.pdf.subject import Subject
from leadwire.node.report.pdf.text import Span, draw_lines, label, wrapped

CAPTION_MM, TIMES_MM = 6, 5
BAND_MM = 3.6  # for each kind of episode, between the caption and the paper
THIN_LINE = 0.35  # points, for signals far denser than an ECG


def strip_blocks(subject: Subject) -> Iterator[Block]:
    for strip in lay_out(subject):
        height_mm = CAPTION_MM + BAND_MM * len(_kinds_on(strip)) + strip.paper_mm + TIMES_MM
        yield Block(height_mm, partial(_draw, strip))


def _draw(strip: Strip, sheet: Sheet, top_mm: float) -> None:
    _draw_caption(strip, sheet, top_mm + CAPTION_MM - 1.5)
    top_mm += CAPTION_MM
    for kind in _kinds_on(strip):
        _draw_band(strip, kind, sheet.axes(0, top_mm, BODY_WIDTH_MM, BAND_MM))
        top_mm += BAND_MM
    axes = sheet.axes(0, top_mm, BODY_WIDTH_MM, strip.paper_mm)
    draw_paper(axes, strip.start_s, STRIP_S, 0, strip.paper_mm, mm_per_mv=1)  # y is in mm
    axes.xaxis.set_major_formatter(lambda at_s, _: strip.subject.time_label(at_s))
    for number, lead in enumerate(strip.rows):
        ceiling_mm = strip.paper_mm - MARKS_MM - number * strip.row_mm
        baseline_mm = ceiling_mm - strip.row_mm / 2 - strip.lowering_mm(lead)
        _draw_lead(strip, axes, lead, baseline_mm, ceiling_mm)
        if strip.subject.recording.kind == "ecg" and strip.is_calibrated(lead):
            draw_calibration(axes, baseline_mm, strip.mm_per_mv)
    for symptom in strip.subject.reading.symptoms:
        if 0 <= symptom.at_s - strip.start_s <= STRIP_S:
            axes.plot(symptom.at_s, 2, "^", color=ECTOPIC, markersize=7)


def _draw_caption(strip: Strip, sheet: Sheet, y_mm: float) -> None:
    scale = [f"{MM_PER_S:g} mm/s"]
    if any(map(strip.is_calibrated, strip.signals)):
        is_eeg = strip.subject.recording.kind == "eeg"
        scale += [f"{1000 / strip.mm_per_mv:g} µV/mm" if is_eeg else f"{strip.mm_per_mv:g} mm/mV"]
    how = " · ".join([*scale, strip.choice.describe()])
    why = Span(f"{strip.subject.moment(strip.start_s)} {strip.why}", 8, "bold")
    room_mm = BODY_WIDTH_MM - label("").width_mm(how)
    draw_lines(wrapped(room_mm, why)[:1], 0, sheet, y_mm - 3)
    sheet.text(BODY_WIDTH_MM, y_mm, how, 7, color=GREY, ha="right")


def _draw_lead(strip: Strip, axes: Axes, lead: int, baseline_mm: float, ceiling_mm: float) -> None:
    recording = strip.subject.recording
    labels = _labels(strip) if lead == strip.subject.lead else None
    draw_trace(axes, baseline_mm + strip.heights_mm(lead), recording.rate_hz, strip.first, labels)
    if recording.kind != "ecg":
        axes.lines[-1].set_linewidth(THIN_LINE)
    name = words.printable(recording.leads[lead].name)
    axes.text(
        strip.start_s + 1.5 / MM_PER_S,
        ceiling_mm - 1,
        name if strip.is_calibrated(lead) else f"{name} (no scale)",
        fontsize=8,
        weight="bold",
        va="top",
        parse_math=False,
    )


def _labels(strip: Strip) -> Findings:
    """The beats without their waves, whose marks would tint every lead of the strip."""
    stop = strip.first + STRIP_S * strip.subject.recording.rate_hz
    beats = (beat for beat in strip.subject.findings.beats if strip.first <= beat.sample < stop)
    return Findings(tuple(Beat(beat.sample, beat.label) for beat in beats))


def _kinds_on(strip: Strip) -> list[str]:
    return list(dict.fromkeys(episode.kind for episode in strip.episodes))


def _draw_band(strip: Strip, kind: str, axes: Axes) -> None:
    axes.set(xlim=(strip.start_s, strip.start_s + STRIP_S), ylim=(0, 1))
    axes.set_axis_off()
    written_s = 0.0
    for episode in (each for each in strip.episodes if each.kind == kind):
        start_s = max(episode.start_s, strip.start_s)
        length_s = min(episode.end_s, strip.start_s + STRIP_S) - start_s
        axes.add_patch(Rectangle((start_s, 0.08), length_s, 0.92, color=EPISODE, alpha=0.2, lw=0))
        pitch = f", {episode.pitch_hz:.0f} Hz" if episode.pitch_hz else ""
        name = f" {EPISODES[episode.kind].meaning}{pitch}"
        if start_s >= written_s:
            axes.text(start_s, 0.3, name, color=EPISODE, fontsize=7, weight="bold")
            written_s = start_s + Span("", 7, "bold").width_mm(name) / MM_PER_S
