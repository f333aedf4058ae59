"""The top of the report: its words and figures, the heart rate over time, and the episodes."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from leadwire.codecs.nomenclature import EPISODES
from leadwire.node.clinical import words
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.statements import NO_SIGNAL
from leadwire.node.plots.ecg_paper import ECTOPIC, EPISODE, INK, WAVES
from leadwire.node.report.holter import RATE_S
from leadwire.node.report.pdf import holter, resting
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, RULE, Block, Sheet
from leadwire.node.report.pdf.statements import cart_lines, our_lines
from leadwire.node.report.pdf.subject import SHOWN_WHOLE_S, Subject
from leadwire.node.report.pdf.text import Span, flowing, table, wrapped

FIGURE_WIDTH_MM = 27.5
TREND_MM, ECTOPY_MM = 32, 9
TREND_POINTS, SHORTEST_TREND_STEP_S = 600, 10
TICKS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14_400, 43_200)
COLUMNS_MM = (0, 82, 129, 189, 250)
RATE_KINDS = ("bradycardia", "tachycardia")  # the curve shows these by itself


def overview_blocks(subject: Subject) -> Iterator[Block]:
    recording, summary = subject.recording, subject.reading.holter
    is_resting = subject.has_twelve and not summary
    if is_resting:
        yield from resting.first_page(subject)
    else:
        if recording.kind != "eeg" and not summary:
            yield Block(14, partial(_draw_figures, _figures(subject)))
        if recording.kind == "ecg" or subject.review:
            yield from flowing(our_lines(subject, BODY_WIDTH_MM))
            yield from flowing(cart_lines(subject, BODY_WIDTH_MM))
        for remark in _remarks(subject):
            yield from flowing(wrapped(BODY_WIDTH_MM, Span(remark, 7.5)))
    if summary:
        yield holter.summary_block(subject, summary)
    if subject.findings.beats and recording.duration_s > SHOWN_WHOLE_S:
        yield Block(TREND_MM + 2 * ECTOPY_MM + 12, partial(_draw_trend, subject))
    if not is_resting or recording.duration_s > SHOWN_WHOLE_S:
        titles = "Episodes", "Count", "In all", "Longest", "which began at"
        yield from table(titles, _episode_rows(subject), COLUMNS_MM)
    if summary:
        yield from holter.hour_blocks(subject, summary)
    yield from holter.symptom_blocks(subject)
    if subject.has_twelve and summary:
        yield resting.cart_block(subject)
    yield from resting.median_blocks(subject)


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
    duration_s, line = subject.recording.duration_s, subject.reading.timeline
    assert line
    step_s = max(SHORTEST_TREND_STEP_S, duration_s / TREND_POINTS)
    edges_s = np.append(np.arange(0, duration_s, step_s), duration_s)
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    mean = np.array([line.mean_bpm(*span) for span in pairwise(edges_s)], float)
    groups = np.split(line.bpm, np.searchsorted(line.rate_at_s + RATE_S / 2, edges_s[1:-1]))
    lowest, highest = np.array([(min(g), max(g)) if len(g) else (np.nan,) * 2 for g in groups]).T

    caption = "Heart rate in bpm. Arrhythmia is purple, unreadable signal grey"
    caption += ", and a triangle marks a symptom. Below: ectopic beats a minute."
    sheet.text(0, top_mm + 4, caption, 7.5, color=GREY)
    axes = sheet.axes(0, top_mm + 6, BODY_WIDTH_MM, TREND_MM)
    axes.fill_between(middles_s, lowest, highest, color=INK, alpha=0.25, linewidth=0)
    axes.plot(middles_s, mean, color=INK, linewidth=0.7)
    every = [*mean, *lowest, *highest, 60, 90]
    low, high = np.nanmin(every) - 10, np.nanmax(every) + 10
    for unreadable, colour in ((False, EPISODE), (True, GREY)):
        episodes = (e for e in subject.findings.episodes if (e.kind in NO_SIGNAL) == unreadable)
        spans = [(e.start_s, e.end_s - e.start_s) for e in episodes if e.kind not in RATE_KINDS]
        axes.broken_barh(spans, (low, high - low), color=colour, alpha=0.15, linewidth=0.3)
    marks_s = [each.at_s for each in subject.reading.symptoms]
    axes.plot(marks_s, [low + 0.05 * (high - low)] * len(marks_s), "^", color=ECTOPIC, markersize=5)
    axes.set_ylim(low, high)
    rows = [axes]
    for number, (label, colour) in enumerate((("V", ECTOPIC), ("S", WAVES["P"][-1]))):
        rows.append(
            sheet.axes(0, top_mm + 6 + TREND_MM + number * ECTOPY_MM, BODY_WIDTH_MM, ECTOPY_MM)
        )
        counts = np.histogram(line.at_s[line.labels == label], edges_s)[0] * 60 / step_s
        rows[-1].stairs(counts, edges_s, fill=True, color=colour, linewidth=0)
        most = max(round(counts.max()), 1)
        rows[-1].set(ylim=(0, 1.3 * most), yticks=[most / 1.5], yticklabels=[f"{label}, to {most}"])
    tick_s = next((each for each in TICKS_S if duration_s / each <= 12), duration_s / 10)
    start = subject.recording.start
    past_s = (3600 * start.hour + 60 * start.minute + start.second if start else 0) % tick_s
    for axes in rows:
        axes.set(xticks=np.arange(-past_s % tick_s, duration_s, tick_s), xlim=(0, duration_s))
        axes.tick_params(length=0, labelsize=7, labelcolor=GREY, labelbottom=axes is rows[-1])
        axes.grid(axis="both" if axes is rows[0] else "x", color=RULE, linewidth=0.3)
        axes.spines[:].set_color(RULE)
    axes.xaxis.set_major_formatter(lambda at_s, _: subject.moment(at_s, short=True))


def _episode_rows(subject: Subject) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for kind in sorted(EPISODES, key=[*PRIORITIES, *EPISODES].index):  # the most urgent first
        if episodes := subject.longest_first(kind):
            lengths_s = [each.end_s - each.start_s for each in episodes]
            total, longest = words.duration(sum(lengths_s)), words.duration(lengths_s[0])
            began = subject.moment(episodes[0].start_s)
            rows.append((EPISODES[kind].meaning, f"{len(episodes):,}", total, longest, began))
    return rows


def _remarks(subject: Subject) -> Iterator[str]:
    recording, findings = subject.recording, subject.findings
    if recording.kind == "breath" and not findings.episodes:
        yield "No wheeze was found."
    if missing := int(recording.missing(subject.lead).sum()):
        yield f"Missing signal, left blank: {words.duration(missing / recording.rate_hz)}."
    yield from findings.notes
