"""Ten seconds on millimetre paper: a row for each lead, or twelve leads as a cart prints them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from leadwire.codecs.nomenclature import EPISODES
from leadwire.dsp.findings import Beat, Findings
from leadwire.node.clinical import words
from leadwire.node.plots.ecg_paper import EPISODE, INK, MM_PER_S, draw_paper, draw_trace
from leadwire.node.report.pdf.layout import MARKS_MM, Strip, lay_out
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, Block, Sheet
from leadwire.node.report.pdf.subject import STRIP_S, Subject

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
    for number, row in enumerate(strip.rows):
        ceiling_mm = strip.paper_mm - MARKS_MM - number * strip.row_mm
        baseline_mm = ceiling_mm - strip.row_mm / 2 - strip.lowering_mm(row)
        for column in range(len(row)):
            _draw_lead(strip, axes, row, column, baseline_mm, ceiling_mm)
        if strip.subject.recording.kind == "ecg" and strip.is_calibrated(row[0]):
            _draw_calibration(sheet, top_mm + strip.paper_mm - baseline_mm, strip.mm_per_mv)


def _draw_caption(strip: Strip, sheet: Sheet, y_mm: float) -> None:
    scale = [f"{MM_PER_S:g} mm/s"]
    if any(map(strip.is_calibrated, strip.signals)):
        is_eeg = strip.subject.recording.kind == "eeg"
        scale += [f"{1000 / strip.mm_per_mv:g} µV/mm" if is_eeg else f"{strip.mm_per_mv:g} mm/mV"]
    sheet.text(0, y_mm, f"{strip.subject.time_label(strip.start_s)}  {strip.why}", weight="bold")
    how = " · ".join([*scale, strip.choice.describe()])
    sheet.text(BODY_WIDTH_MM, y_mm, how, 7, color=GREY, ha="right")


def _draw_lead(
    strip: Strip, axes: Axes, row: list[int], column: int, baseline_mm: float, ceiling_mm: float
) -> None:
    recording, lead = strip.subject.recording, row[column]
    from_s, to_s = (STRIP_S * edge / len(row) for edge in (column, column + 1))
    low, high = round(from_s * recording.rate_hz), round(to_s * recording.rate_hz)
    labels = _labels(strip) if row == [strip.subject.lead] else None
    heights_mm = baseline_mm + strip.heights_mm(lead)[low:high]
    draw_trace(axes, heights_mm, recording.rate_hz, strip.first + low, labels)
    if recording.kind != "ecg":
        axes.lines[-1].set_linewidth(THIN_LINE)
    if column:
        ends_mm = baseline_mm + np.array([-4, -1.5, np.nan, 1.5, 4])
        axes.plot(np.full(5, strip.start_s + from_s), ends_mm, color=INK, linewidth=0.8)
    name = words.printable(recording.leads[lead].name)
    axes.text(
        strip.start_s + from_s + 1.5 / MM_PER_S,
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
    for episode in (each for each in strip.episodes if each.kind == kind):
        start_s = max(episode.start_s, strip.start_s)
        length_s = min(episode.end_s, strip.start_s + STRIP_S) - start_s
        bar = axes.add_patch(Rectangle((start_s, 0.08), length_s, 0.92, color=EPISODE, linewidth=0))
        pitch = f", {episode.pitch_hz:.0f} Hz" if episode.pitch_hz else ""
        name = f" {EPISODES[episode.kind].meaning}{pitch}"
        text = axes.text(start_s, 0.3, name, color="white", fontsize=7, clip_on=True)
        text.set_clip_path(bar)


def _draw_calibration(sheet: Sheet, baseline_mm: float, mm_per_mv: float) -> None:
    """A pulse of 1 mV for 200 ms, in the margin."""
    corners = (-8, 0), (-7, 0), (-7, 1), (-2, 1), (-2, 0), (-1, 0)
    sheet.line([(x_mm, baseline_mm - mv * mm_per_mv) for x_mm, mv in corners], INK)
