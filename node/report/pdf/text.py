"""Paragraphs and tables, as blocks of one line each, so that they flow from page to page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from leadwire.node.clinical import words
from leadwire.node.plots.ecg_paper import INK, MM_PER_INCH
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, Block, Sheet

LINE_MM = 3.9
MM_PER_POINT = MM_PER_INCH / 72


@dataclass(frozen=True)
class Span:
    text: str
    size: float = 8.5
    weight: str = "normal"
    colour: str = INK

    def width_mm(self, text: str) -> float:
        font = FontProperties(size=self.size, weight=self.weight)
        return MM_PER_POINT * text_to_path.get_text_width_height_descent(text, font, False)[0]


Line = list[tuple[float, str, Span]]  # each piece's left edge, text and style


def label(text: str) -> Span:
    return Span(text, 7.5, colour=GREY)


def wrapped(width_mm: float, *spans: Span) -> list[Line]:
    """The spans one after the other, broken between words where that can be done."""
    lines: list[Line] = [[]]
    x_mm = 0.0
    for span in spans:
        rest = words.printable(" ".join(span.text.split()))
        while rest:
            end = _fitting(span, rest, width_mm - x_mm)
            if end < len(rest):
                space = rest.rfind(" ", 0, end + 1)
                end = space if space > 0 else 0 if lines[-1] else max(end, 1)
            if end:
                lines[-1].append((x_mm, rest[:end], span))
                x_mm += span.width_mm(rest[:end]) + 2
            if rest := rest[end:].lstrip():
                lines.append([])
                x_mm = 0.0
    return lines


def draw_lines(lines: Sequence[Line], left_mm: float, sheet: Sheet, top_mm: float) -> None:
    for number, line in enumerate(lines):
        for x_mm, text, span in line:
            y_mm = top_mm + 3 + number * LINE_MM
            sheet.text(left_mm + x_mm, y_mm, text, span.size, weight=span.weight, color=span.colour)


def flowing(lines: Sequence[Line]) -> Iterator[Block]:
    return (Block(LINE_MM, partial(draw_lines, [line], 0)) for line in lines)


def table(
    titles: Sequence[str], rows: Sequence[Sequence[str]], edges_mm: Sequence[float], left: int = 1
) -> Iterator[Block]:
    """The first `left` columns start at their edge, and the others end at it."""

    def draw(cells: Sequence[str], span: Span, sheet: Sheet, top_mm: float) -> None:
        for column, (x_mm, cell) in enumerate(zip(edges_mm, cells, strict=True)):
            side = "left" if column < left else "right"
            sheet.text(x_mm, top_mm + 3, cell, span.size, color=span.colour, ha=side)
        sheet.line([(0, top_mm + 4.1), (BODY_WIDTH_MM, top_mm + 4.1)], width=0.25)

    head = Block(LINE_MM + 3.5, lambda sheet, top_mm: draw(titles, label(""), sheet, top_mm + 3))
    for row in rows:
        yield Block(LINE_MM + 0.5, partial(draw, row, Span("", 8)), head)


def _fitting(span: Span, text: str, width_mm: float) -> int:
    """How many of the first letters fit."""
    end = min(len(text), max(round(3 * width_mm), 0))  # no letter is narrower than that
    while end and (needed_mm := span.width_mm(text[:end])) > width_mm:
        end = min(end - 1, max(int(end * width_mm / needed_mm), 0))
    return end
