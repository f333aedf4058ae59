"""The top of the report: measurements, the heart rate over time, and a table of episodes."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from leadwire.codecs.nomenclature import EPISODES
from leadwire.dsp import ecg
from leadwire.node.clinical import words
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.plots.ecg_paper import EPISODE, INK
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, RULE, Block, Sheet
from leadwire.node.report.pdf.subject import SHOWN_WHOLE_S, UNREADABLE, Subject

FIGURE_WIDTH_MM = 27.5
LINE_MM = 4.4
TREND_MM = 26
TREND_POINTS, SHORTEST_TREND_STEP_S = 600, 10
TICKS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14_400, 43_200)
COLUMNS_MM = (0, 55, 82.5, 110, 137.5)


def overview_blocks(subject: Subject) -> Iterator[Block]:
    kind = subject.recording.kind
    if kind != "eeg":
        yield Block(14, partial(_draw_figures, _figures(subject)))
    if subject.findings.beats and subject.recording.duration_s > SHOWN_WHOLE_S:
        yield Block(TREND_MM + 12, partial(_draw_trend, subject))
    if rows := _episode_rows(subject):
        yield Block((len(rows) + 1) * LINE_MM + 2, partial(_draw_table, rows))
    for remark in _remarks(subject):
        yield Block(LINE_MM, partial(_draw_remark, remark))


def _figures(subject: Subject) -> dict[str, str]:
    def shown(value: float | None, unit: str) -> str:
        return "–" if value is None else f"{value:.0f} {unit}"

    measured, beats = subject.findings.measurements, subject.findings.beats
    if subject.recording.kind == "breath":
        return {"Breathing rate": shown(measured.breathing_rate_per_min, "/min")}
    labels = Counter(beat.label for beat in beats)
    return {
        "Heart rate": shown(measured.heart_rate_bpm, "bpm"),
        "RR": shown(measured.rr_ms, "ms"),
        "PR": shown(measured.pr_ms, "ms"),
        "QRS": shown(measured.qrs_ms, "ms"),
        "QT": shown(measured.qt_ms, "ms"),
        "QTc (Fridericia)": shown(measured.qtc_ms, "ms"),
        "Beats": f"{len(beats):,}",
        "Ventricular": f"{labels['V']:,}",
        "Supraventricular": f"{labels['S']:,}",
    }


def _draw_figures(figures: dict[str, str], sheet: Sheet, top_mm: float) -> None:
    for column, (name, value) in enumerate(figures.items()):
        sheet.text(column * FIGURE_WIDTH_MM, top_mm + 4, name, 7.5, color=GREY)
        sheet.text(column * FIGURE_WIDTH_MM, top_mm + 10, value, 12, weight="bold")


def _draw_trend(subject: Subject, sheet: Sheet, top_mm: float) -> None:
    duration_s, rate_hz = subject.recording.duration_s, subject.recording.rate_hz
    episodes = subject.findings.episodes
    step_s = max(SHORTEST_TREND_STEP_S, duration_s / TREND_POINTS)
    edges_s = np.append(np.arange(0, duration_s, step_s), duration_s)
    beats = np.array([beat.sample for beat in subject.findings.beats])
    groups = np.split(beats, np.searchsorted(beats, edges_s[1:-1] * rate_hz))
    rates_bpm = np.array(
        [ecg.measure(each, rate_hz, episodes).heart_rate_bpm for each in groups], float
    )

    sheet.text(0, top_mm + 4, "Heart rate, bpm; episodes are shaded", 7.5, color=GREY)
    axes = sheet.axes(0, top_mm + 6, BODY_WIDTH_MM, TREND_MM)
    axes.plot((edges_s[:-1] + edges_s[1:]) / 2, rates_bpm, color=INK, linewidth=0.8)
    low, high = np.fmin.reduce([*rates_bpm, 60]) - 10, np.fmax.reduce([*rates_bpm, 90]) + 10
    for unreadable, colour in ((False, EPISODE), (True, GREY)):
        spans = [
            (e.start_s, e.end_s - e.start_s)
            for e in episodes
            if (e.kind in UNREADABLE) == unreadable
        ]
        axes.broken_barh(spans, (low, high - low), color=colour, alpha=0.2, linewidth=0.4)
    tick_s = next((each for each in TICKS_S if duration_s / each <= 12), duration_s / 10)
    axes.set(xlim=(0, duration_s), ylim=(low, high), xticks=np.arange(0, duration_s, tick_s))
    axes.xaxis.set_major_formatter(lambda at_s, _: subject.time_label(at_s))
    axes.tick_params(length=0, labelsize=7, labelcolor=GREY)
    axes.grid(color=RULE, linewidth=0.3)
    axes.spines[:].set_color(RULE)


def _episode_rows(subject: Subject) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for kind in sorted(EPISODES, key=[*PRIORITIES, *EPISODES].index):  # the most urgent first
        if episodes := subject.longest_first(kind):
            lengths_s = [each.end_s - each.start_s for each in episodes]
            total, longest = words.duration(sum(lengths_s)), words.duration(lengths_s[0])
            began = subject.time_label(episodes[0].start_s)
            rows.append((EPISODES[kind].meaning, f"{len(episodes):,}", total, longest, began))
    return rows


def _draw_table(rows: list[tuple[str, ...]], sheet: Sheet, top_mm: float) -> None:
    for x_mm, title in zip(
        COLUMNS_MM, ("Episodes", "Count", "In all", "Longest", "It began"), strict=True
    ):
        sheet.text(x_mm, top_mm + 3, title, 7.5, color=GREY)
    for number, row in enumerate(rows, 1):
        for x_mm, cell in zip(COLUMNS_MM, row, strict=True):
            sheet.text(x_mm, top_mm + 3 + number * LINE_MM, cell, 8.5)


def _remarks(subject: Subject) -> Iterator[str]:
    recording, findings = subject.recording, subject.findings
    if recording.kind == "breath" and not findings.episodes:
        yield "No wheeze was found."
    elif findings.beats and not findings.episodes:
        yield f"No episode was found in lead {recording.leads[subject.lead].name}."
    if missing := int(recording.missing(subject.lead).sum()):
        yield f"Missing signal, left blank: {words.duration(missing / recording.rate_hz)}."
    yield from findings.notes
    if review := subject.review:
        yield from (each.text for each in review.statements)
        yield from review.conclusion.splitlines()
        yield f"Version {review.version}, {review.status}. {review.signer}"


def _draw_remark(remark: str, sheet: Sheet, top_mm: float) -> None:
    sheet.text(0, top_mm + 3, remark, 8.5)
