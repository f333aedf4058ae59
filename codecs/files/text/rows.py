"""Lines of a known layout to rows of numbers."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.layout import CLOCK_LABEL, Layout
from leadwire.dsp.arrays import Floats, spans

FEWEST_EMPTY_CELLS = 3  # people and programs set rows apart with one or two empty lines


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a table. A cell that is empty or is not a number is NaN."""

    values: Floats
    leads_off: list[int] = field(default_factory=list)  # rows that say "!" or "leads off"
    garbled: list[str] = field(default_factory=list)  # lines kept as rows, with NaN
    skipped: list[str] = field(default_factory=list)  # messages, which are not rows
    blank: int = 0  # empty lines between rows, which are not rows either


def parse(lines: Sequence[str], layout: Layout) -> Rows:
    end = len(lines)
    while end > 1 and not lines[end - 1].strip():
        end -= 1
    lines = lines[:end]
    if layout.width == 1 and not layout.labels and "" in lines:
        lines = _with_empty_cells(lines)
    if layout.clock_column is not None:
        lines = [layout.unstamped(line) for line in lines]
    if layout.labels:
        return _by_labels(lines, layout)
    values = _all_numbers(lines, layout)
    if values is None:
        return _by_position(lines, layout)
    return Rows(values, blank=len(lines) - len(values))


def _with_empty_cells(lines: Sequence[str]) -> list[str]:
    """In one column, an empty cell looks like an empty row. A stretch of them is lost signal."""
    marked = list(lines)
    stretches = spans(np.array([not line for line in lines]))
    if 2 * len(stretches) < len(lines) - np.diff(stretches).sum():  # else it is how rows are spaced
        for start, stop in stretches.tolist():
            around = [*lines[max(start - 1, 0) : start], *lines[stop : stop + 1]]
            if stop - start >= FEWEST_EMPTY_CELLS and all(map(cells.is_value, around)):
                marked[start:stop] = ["nan"] * (stop - start)
    return marked


def _all_numbers(lines: Sequence[str], layout: Layout) -> Floats | None:
    """The usual block, with nothing odd in it, goes ten times as fast through numpy."""
    if layout.grouping or layout.text_columns or layout.units:
        return None
    if layout.delimiter != "," and "," in lines[0] + lines[-1]:
        lines = [line.replace(",", ".") for line in lines]
    delimiter = None if layout.delimiter == cells.SPACES else layout.delimiter
    try:
        with warnings.catch_warnings(action="ignore"):  # that a block is all empty lines
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    values[np.isinf(values)] = np.nan
    return values if values.shape[1] == layout.width else None


def _by_position(lines: Sequence[str], layout: Layout) -> Rows:
    table: list[list[float]] = []
    leads_off, garbled, skipped, blank = [], [], [], 0
    numeric = [at for at in range(layout.width) if at not in layout.text_columns]
    for line in lines:
        if not line.strip():
            blank += 1
            continue
        if line.strip() == '"':  # closes a cell that was saved with the board's line end in it
            continue
        row = layout.split(line)
        found = [cells.number(cell, layout.grouping) for cell in row]
        values = [math.nan] * layout.width
        lined_up = len(row) == layout.width or (
            len(row) > layout.width and not any(row[layout.width :])
        )
        trusted = numeric if lined_up else [0] if layout.clock_column == 0 else []
        odd = [at for at in trusted if at < len(row) and found[at] is None]
        if cells.is_remark(line):
            skipped.append(line)
            continue
        if _says_leads_off(line, row, layout):
            leads_off.append(len(table))
        elif (odd or not lined_up) and _is_message(line, row, found, layout):
            skipped.append(line)
            continue
        elif not lined_up and len(row) < layout.width and _ends_early(row, layout):
            trusted = [at for at in numeric if at < len(row)]
        elif odd or (not lined_up and any(row)):
            garbled.append(line)
        for at in trusted:
            if at < len(found) and (value := found[at]) is not None:
                values[at] = value
        table.append(values)
    return Rows(np.array(table).reshape(-1, layout.width), leads_off, garbled, skipped, blank)


def _says_leads_off(line: str, row: Sequence[str], layout: Layout) -> bool:
    if not re.search(r"!|off|connected", line, re.I):
        return False
    rest = " ".join(cell for cell in row if not cells.is_value(cell))
    whole = len(row) >= layout.width and layout.text_columns
    return not whole and any(map(cells.says_leads_off, (rest, *row)))


def _is_message(
    line: str, row: Sequence[str], found: Sequence[float | None], layout: Layout
) -> bool:
    """Words where the first number belongs. Words further on are a bad cell in a row."""
    if len(row) != layout.width:
        return cells.has_words(line)
    numeric = [at for at in range(layout.width) if at not in layout.text_columns]
    if found[numeric[0]] is not None:  # the time of arrival, which a message has too
        return layout.clock_column == 0 and layout.width == 2 and cells.has_words(row[1])
    spoiled = re.search(r"\d", row[numeric[0]]) and any(found[at] is not None for at in numeric)
    return cells.has_words(row[numeric[0]]) and not spoiled


def _ends_early(row: Sequence[str], layout: Layout) -> bool:
    """Some writers leave out the empty cells at the end of a row; one cell may be any column."""
    return layout.delimiter != cells.SPACES and len(row) > 1 and all(map(cells.is_value, row))


def _by_labels(lines: Sequence[str], layout: Layout) -> Rows:
    """A row may span lines, as when each line has one label; it ends when a label comes again."""
    table: list[dict[str, float]] = []
    leads_off, garbled, skipped = [], [], []
    known = set(layout.labels) - {CLOCK_LABEL}
    for line in lines:
        if not line.strip(" \t[]{},"):  # empty, or the brackets of indented JSON
            continue
        values, rest = cells.labelled(line)
        labels = values.keys() - {CLOCK_LABEL}
        if layout.is_row(labels, rest):
            if table and table[-1].keys() & known and not labels & table[-1].keys():
                table[-1] = values | table[-1]
            else:
                table.append(values)
            continue
        rest = rest.strip(" ,")
        empty = not labels and rest.rstrip(":= ") in known
        if cells.says_leads_off(rest.split(":")[-1].strip()):
            leads_off.append(len(table))
        elif not empty and cells.has_words(rest + "".join(labels - known)):
            skipped.append(line)
            continue
        elif not empty:
            garbled.append(line)
        table.append({CLOCK_LABEL: values.get(CLOCK_LABEL, math.nan)})
    filled = [[row.get(label, math.nan) for label in layout.labels] for row in table]
    return Rows(np.array(filled).reshape(-1, layout.width), leads_off, garbled, skipped)
