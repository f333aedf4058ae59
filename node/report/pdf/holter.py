"""The pages of a long recording: its summary, its hours, and the patient's symptoms."""

from collections.abc import Iterator

from leadwire.node.clinical import words
from leadwire.node.report.holter import Ectopy, Holter, Run
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, Block, Sheet
from leadwire.node.report.pdf.subject import Subject
from leadwire.node.report.pdf.text import (
    LINE_MM,
    Line,
    Span,
    draw_lines,
    flowing,
    label,
    table,
    wrapped,
)

PANEL_MM, VALUES_MM = 63.5, 21
HOUR_TITLES = (
    "Hour from", "Analysed, min", "Beats", "Lowest bpm", "Mean", "Highest", "V beats", "Couplets",
    "Runs", "S beats", "Couplets", "Runs", "Pauses", "AF, min", "Symptoms",
)  # fmt: skip
HOUR_EDGES_MM = (0, 46, 61, 82, 95, 110, 129, 144, 155, 174, 189, 200, 216, 231, 250)


def summary_block(subject: Subject, holter: Holter) -> Block:
    panels = [_panel(*each) for each in _panels(subject, holter)]

    def draw(sheet: Sheet, top_mm: float) -> None:
        for column, lines in enumerate(panels):
            left_mm = column * PANEL_MM
            draw_lines(lines, left_mm, sheet, top_mm + 2)
            sheet.line([(left_mm, top_mm + 5.9), (left_mm + PANEL_MM - 4, top_mm + 5.9)], width=0.4)

    return Block(max(map(len, panels)) * LINE_MM + 4, draw)


def hour_blocks(subject: Subject, holter: Holter) -> Iterator[Block]:
    rows = []
    for hour in holter.hours:
        rates = hour.lowest_bpm, hour.mean_bpm, hour.highest_bpm
        counts = hour.v_beats, hour.v_couplets, hour.v_runs, hour.s_beats, hour.s_couplets
        rows.append([
            subject.moment(hour.start_s)[:-3],
            f"{hour.analysed_s / 60:.0f}",
            f"{hour.beats:,}",
            *(str(bpm or "–") for bpm in rates),
            *(f"{count:,}" for count in (*counts, hour.s_runs, hour.pauses)),
            f"{hour.af_s / 60:.1f}".removesuffix(".0"),
            str(hour.symptoms),
        ])  # fmt: skip
    yield from table(HOUR_TITLES, rows, HOUR_EDGES_MM)


def symptom_blocks(subject: Subject) -> Iterator[Block]:
    lines = wrapped(BODY_WIDTH_MM, label("Symptoms, with what the 30 s either side show"))
    for each in subject.reading.symptoms:
        mark = Span(f"{subject.moment(each.at_s)} {each.text or 'Symptom'}", 8, "bold")
        lines += wrapped(BODY_WIDTH_MM, mark, Span(each.described(), 8))
    if subject.reading.symptoms:
        yield from flowing([[], *lines])


def _panel(title: str, rows: dict[str, str]) -> list[Line]:
    lines: list[Line] = [[(0, title, Span("", weight="bold"))]]
    return lines + [
        [(0, name, label("")), (VALUES_MM, text, Span("", 7.5))] for name, text in rows.items()
    ]


def _panels(subject: Subject, holter: Holter) -> Iterator[tuple[str, dict[str, str]]]:
    def at(text: str, at_s: float) -> str:
        return f"{text} at {subject.moment(at_s, short=True)}"

    def run(each: Run | None) -> str:
        return f"{each.beats} beats, {each.bpm} bpm" if each else "–"

    def ectopy(each: Ectopy) -> dict[str, str]:
        return {
            "Beats": f"{each.beats:,} ({each.percent:.3g} %)",
            "Single": f"{each.singles:,}",
            "Couplets": f"{each.couplets:,}",
            "Bigeminy": words.count(each.bigeminy, "episode"),
            "Runs": f"{each.runs:,}",
            "Longest run": run(each.longest_run),
            "Fastest run": run(each.fastest_run),
        }

    low, high, rr, af = holter.lowest, holter.highest, holter.longest_rr, holter.longest_af
    share = 100 * holter.analysed_s / subject.recording.duration_s
    m = subject.reading.measurements
    yield "Heart rate", {
        "Analysed": f"{words.duration(holter.analysed_s)} ({share:.1f} %)",
        "Beats": f"{holter.beats:,}",
        "Mean": f"{holter.mean_bpm} bpm" if holter.mean_bpm else "–",
        "Lowest": at(f"{low.bpm} bpm", low.at_s) if low else "–",
        "Highest": at(f"{high.bpm} bpm", high.at_s) if high else "–",
        "PR / QRS": f"{m['pr_ms'] or '–'} / {m['qrs_ms'] or '–'} ms",
        "QT / QTc": f"{m['qt_ms'] or '–'} / {m['qtc_ms'] or '–'} ms (Fridericia)",
    }  # fmt: skip
    yield "Ventricular ectopy", ectopy(holter.ventricular)
    yield "Supraventricular ectopy", ectopy(holter.supraventricular)
    yield "Atrial fibrillation and pauses", {
        "AF burden": f"{holter.af_percent:.3g} %",
        "AF episodes": f"{holter.af_episodes:,}",
        "Longest AF": at(words.duration(af.duration_s), af.at_s) if af else "–",
        "Pauses": f"{holter.pauses:,}",
        "Longest RR": at(f"{rr.duration_s:.2f} s", rr.at_s) if rr else "–",
        "Symptoms": f"{len(subject.reading.symptoms):,}",
    }  # fmt: skip
