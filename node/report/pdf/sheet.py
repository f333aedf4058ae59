"""A page laid out in millimetres from its top left corner, and the blocks that fill it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from leadwire.node.clinical import words
from leadwire.node.plots.ecg_paper import INK, MM_PER_INCH

# A4 on its side. The margins are wide enough for US Letter to hold the same at actual size.
WIDTH_MM, HEIGHT_MM = 297.0, 210.0
LEFT_MM, BODY_WIDTH_MM = 26.0, 250.0
BODY_TOP_MM, BODY_BOTTOM_MM = 27.0, 197.0
GREY, RULE = "#555c66", "#c5cad1"


class Sheet:
    """`x_mm` counts from the left margin."""

    def __init__(self) -> None:
        self.figure = Figure((WIDTH_MM / MM_PER_INCH, HEIGHT_MM / MM_PER_INCH))

    def text(self, x_mm: float, y_mm: float, text: str, size: float = 8, **style: Any) -> None:
        style.setdefault("color", INK)
        x, y = _place(x_mm, y_mm)
        self.figure.text(x, y, words.printable(text), fontsize=size, parse_math=False, **style)

    def line(self, points_mm: Iterable[tuple[float, float]], width: float = 0.7) -> None:
        xs, ys = zip(*(_place(*point) for point in points_mm), strict=True)
        self.figure.add_artist(Line2D(xs, ys, color=RULE, linewidth=width))

    def axes(self, x_mm: float, top_mm: float, width_mm: float, height_mm: float) -> Axes:
        size = width_mm / WIDTH_MM, height_mm / HEIGHT_MM
        return self.figure.add_axes((*_place(x_mm, top_mm + height_mm), *size))


@dataclass(frozen=True)
class Block:
    """Something that is never split between pages. It is drawn from the given top down."""

    height_mm: float
    draw: Callable[[Sheet, float], None]
    head: "Block | None" = None  # of a table: drawn above its first row on each page


def paginate(blocks: Iterable[Block]) -> list[list[tuple[Block, float]]]:
    """For each page, its blocks and the top of each."""
    pages: list[list[tuple[Block, float]]] = []
    top_mm = BODY_BOTTOM_MM
    head = None
    for block in blocks:
        parts = [block.head, block] if block.head and block.head is not head else [block]
        if top_mm + sum(part.height_mm for part in parts) > BODY_BOTTOM_MM:
            pages.append([])
            top_mm, parts = BODY_TOP_MM, [block.head, block] if block.head else [block]
        for part in parts:
            pages[-1].append((part, top_mm))
            top_mm += part.height_mm
        head = block.head
    return pages


def _place(x_mm: float, y_mm: float) -> tuple[float, float]:
    return (LEFT_MM + x_mm) / WIDTH_MM, 1 - y_mm / HEIGHT_MM
