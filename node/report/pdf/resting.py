"""A twelve-lead ECG: a first page like a cart's, then the median beats and their measurements."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.twelve import LEADS, Resting
from leadwire.dsp.ecg.twelve.measure import STEP_MS
from leadwire.node.plots import ecg_paper
from leadwire.node.plots.ecg_cart import ROW_MM, TALLEST_MM, Cart, cart_of, draw_cart, paper_mm
from leadwire.node.plots.ecg_paper import INK, MM_PER_MV, MM_PER_S, WAVES
from leadwire.node.report.pdf.sheet import (
    BODY_BOTTOM_MM,
    BODY_TOP_MM,
    BODY_WIDTH_MM,
    GREY,
    Block,
    Sheet,
)
from leadwire.node.report.pdf.statements import cart_lines, our_lines
from leadwire.node.report.pdf.subject import Subject
from leadwire.node.report.pdf.text import LINE_MM, Line, Span, draw_lines, flowing, label, table

FIGURES = (
    ("Heart rate, bpm", "heart_rate_bpm"),
    ("PR, ms", "pr_ms"),
    ("QRS, ms", "qrs_ms"),
    ("QT / QTc, ms", "qt_ms qtc_ms"),
    ("P / QRS / T axis, °", "p_axis_deg qrs_axis_deg t_axis_deg"),
)
LEAD_FIGURES = {
    "P, mV": "p_mv", "Q, mV": "q_mv", "Q, ms": "q_ms", "R, mV": "r_mv", "S, mV": "s_mv",
    "R′, mV": "r2_mv", "J point, mV": "j_mv", "ST at J + 60 ms, mV": "st_mv", "T, mV": "t_mv",
}  # fmt: skip
NAMES_MM, VALUES_MM, CARTS_WORDS_MM, GUTTER_MM = 27, 25, 58, 4
CAPTION_MM, TIMES_MM, LOW_ROW_MM = 4.5, 3.5, 25
MEDIAN_ROW_MM, MEDIAN_COLUMNS, MEDIAN_MM = 45, 6, 40
BEFORE_QRS_S = 0.25


def first_page(subject: Subject) -> Iterator[Block]:
    """The words go above the leads as far as they fit, and the rest follow them."""
    left_mm = NAMES_MM + VALUES_MM * (2 if _carts_figures(subject) else 1)
    carts = cart_lines(subject, CARTS_WORDS_MM)
    right_mm = BODY_WIDTH_MM - (CARTS_WORDS_MM + GUTTER_MM) * bool(carts)
    ours, figures = our_lines(subject, right_mm - left_mm), _figures(subject)

    def room(row_mm: int) -> int:
        return int((BODY_BOTTOM_MM - BODY_TOP_MM - _cart_mm(row_mm)) / LINE_MM)

    needed = max(len(ours), len(carts))
    row_mm = ROW_MM if needed <= room(ROW_MM) else LOW_ROW_MM
    rest: list[Line] = []
    for column in (ours, carts):
        if len(column) > room(row_mm):
            rest += column[:1] + column[room(row_mm) - 1 :]
            column[room(row_mm) - 1 :] = [[(0, "Continued on the next page", label(""))]]

    def draw(sheet: Sheet, top_mm: float) -> None:
        for lines, x_mm in ((figures, 0), (ours, left_mm), (carts, right_mm + GUTTER_MM)):
            draw_lines(lines, x_mm, sheet, top_mm)

    yield Block(room(row_mm) * LINE_MM, draw)
    yield cart_block(subject, row_mm)
    yield from flowing(rest)


def cart_block(subject: Subject, row_mm: int = ROW_MM) -> Block:
    cart = cart_of(subject.recording, subject.reading.resting_from_s)
    return Block(_cart_mm(row_mm), partial(_draw_cart, subject, cart, row_mm))


def median_blocks(subject: Subject) -> Iterator[Block]:
    if not (ecg := subject.reading.resting) or not ecg.in_mv:
        return
    has_p = subject.reading.measurements["pr_ms"] is not None
    yield Block(2 * MEDIAN_ROW_MM + CAPTION_MM + 5, partial(_draw_medians, ecg, has_p))

    def cell(name: str, key: str) -> str:
        if name not in ecg.leads:
            return "–"
        value = getattr(ecg.leads[name], key)
        if key in ("p_mv", "j_mv", "st_mv", "t_mv"):
            return f"{round(value, 2) + 0:+.2f}".replace("+0.00", "0.00").replace("-", "−")
        return f"{value:.{2 if key.endswith('mv') else 0}f}" if value else ""

    rows = [[title, *(cell(name, key) for name in LEADS)] for title, key in LEAD_FIGURES.items()]
    edges_mm = [0, *np.linspace(48, BODY_WIDTH_MM, len(LEADS))]
    yield from table(["From the start of the QRS", *LEADS], rows, edges_mm)


def _cart_mm(row_mm: int) -> float:
    return CAPTION_MM + paper_mm(row_mm) + TIMES_MM


def _carts_figures(subject: Subject) -> Mapping[str, float]:
    cart = subject.recording.reading
    figures = {k: v for k, v in (cart.measurements if cart else {}).items() if k != "age_years"}
    return (
        {"heart_rate_bpm": 60_000 / figures["rr_ms"]} | figures if figures.get("rr_ms") else figures
    )


def _figures(subject: Subject) -> list[Line]:
    columns: dict[str, Mapping[str, float | None]] = {"leadwire": subject.reading.measurements}
    columns |= {"Recorder": carts} if (carts := _carts_figures(subject)) else {}
    edges_mm = [NAMES_MM + VALUES_MM * column for column in range(len(columns))]
    lines: list[Line] = [[(x, name, label("")) for x, name in zip(edges_mm, columns, strict=True)]]
    for title, keys in FIGURES:
        lines.append([(0, title, label(""))])
        for x_mm, (name, figures) in zip(edges_mm, columns.items(), strict=True):
            values = (figures.get(key) for key in keys.split())
            text = " / ".join("–" if value is None else f"{value:.0f}" for value in values)
            lines[-1].append((x_mm, text, Span("", 8, "bold" if name == "leadwire" else "normal")))
    return [*lines, [(0, "Our QTc is by Fridericia's formula.", Span("", 6.5, colour=GREY))]]


def _draw_cart(subject: Subject, cart: Cart, row_mm: int, sheet: Sheet, top_mm: float) -> None:
    sheet.text(BODY_WIDTH_MM, top_mm + CAPTION_MM - 1.2, cart.describe(), 7, color=GREY, ha="right")
    axes = sheet.axes(0, top_mm + CAPTION_MM, BODY_WIDTH_MM, paper_mm(row_mm))
    draw_cart(axes, cart, subject.findings, row_mm)
    axes.xaxis.set_major_formatter(lambda at_s, _: subject.time_label(at_s))


def _draw_medians(ecg: Resting, has_p: bool, sheet: Sheet, top_mm: float) -> None:
    """At twice the paper's speed, with the bounds that the intervals were taken between."""
    bounds, mm_per_s = ecg.bounds, 2 * MM_PER_S
    reach_mv = float(np.abs(ecg.beats_mv).max())
    mm_per_mv = ecg_paper.halved_to_fit(MM_PER_MV, reach_mv, TALLEST_MM / 1.6)
    how = f"{mm_per_s:g} mm/s · {mm_per_mv:g} mm/mV · the marks bound P, QRS and T over all leads"
    sheet.text(0, top_mm + 3, "Median beats", weight="bold")
    sheet.text(BODY_WIDTH_MM, top_mm + 3, how, 7, color=GREY, ha="right")
    axes = sheet.axes(0, top_mm + CAPTION_MM, BODY_WIDTH_MM, 2 * MEDIAN_ROW_MM)
    ecg_paper.draw_paper(axes, 0, BODY_WIDTH_MM / MM_PER_S, 0, 2 * MEDIAN_ROW_MM, mm_per_mv=1)
    axes.set_xticks([])
    marks = [("QRS", bounds.qrs_on), ("QRS", bounds.qrs_off), ("T", bounds.t_off)]
    if has_p:
        marks += [("P", bounds.p_on), ("P", bounds.p_off)]

    def across_mm(columns: Floats) -> Floats:
        return ((columns - bounds.qrs_on) * STEP_MS / 1000 + BEFORE_QRS_S) * mm_per_s

    along_mm = across_mm(np.arange(ecg.beats_mv.shape[1], dtype=float))
    shown = (along_mm >= 0) & (along_mm < MEDIAN_MM - 1.5)
    for number, (name, beat_mv) in enumerate(zip(LEADS, ecg.beats_mv, strict=True)):
        row, column = divmod(number, MEDIAN_COLUMNS)
        left_mm, baseline_mm = 5 + column * MEDIAN_MM, (1 - row) * MEDIAN_ROW_MM + 20 + 5 * row
        title = name if name in ecg.leads else f"{name}: {ecg.unusable[name]}"
        axes.text(left_mm / MM_PER_S, baseline_mm + 12, title, fontsize=8, weight="bold")
        if name in ecg.leads:
            heights_mm = baseline_mm + mm_per_mv * beat_mv[shown]
            axes.plot((left_mm + along_mm[shown]) / MM_PER_S, heights_mm, color=INK, linewidth=0.8)
            for wave, at in marks:
                if at is not None:
                    x = (left_mm + across_mm(np.array([at, at]))) / MM_PER_S
                    axes.plot(x, [baseline_mm - 3, baseline_mm + 3], color=WAVES[wave][-1], lw=0.7)
