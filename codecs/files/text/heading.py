"""Where the numbers of a table begin, and what the lines above call its columns."""

import re
from collections.abc import Sequence

from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.layout import DELIMITERS, Layout
from leadwire.codecs.files.text.stamps import STAMP
from leadwire.dsp.leads import is_ecg

HEADER_LINES = 3  # names, units and a rule
_OTHER_UNIT = re.compile(r"|[mµμun]?s|sec(onds)?|hh:mm.*|m:ss.*|adu|counts?|nu|%|bpm|[-=]+", re.I)
_SPACED_NAME = re.compile(r"'[^']*'|\"[^\"]*\"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*")


def first_row(lines: Sequence[str], layout: Layout) -> int:
    """The index of the first line of data. A number in a title is followed by more words."""
    filled = [at for at, line in enumerate(lines) if line.strip(" \t,;|")]
    for place, at in enumerate(filled):
        if _is_data(lines[at], layout):
            following = [lines[later] for later in filled[place + 1 : place + HEADER_LINES]]
            if place > 20 or not any(_could_be_header(line, layout) for line in following):
                return _spoiled_from(lines, filled[: place + 1], layout)
    return len(lines)


def column_names(above: Sequence[str], layout: Layout) -> tuple[str, ...]:
    """A name for each column, with any unit from a row of its own in brackets; "" if unknown."""
    if layout.labels:
        return tuple(label.strip() for label in layout.labels)
    lines = [line for line in above if re.search(r"[^\W\d]", line)][-HEADER_LINES:]
    units = [""] * layout.width
    in_cells = [unit.strip() for unit in (*layout.units, *units)][: layout.width]
    for line in reversed(lines):
        names = _names_in(line, layout)
        if names is None:
            continue
        bare = [name.strip("()[] ") for name in names]
        bracketed = all(name[:1] in "([" for name in names)
        if not any(units) and (bracketed or all(map(_is_unit, bare))):
            units = [unit.strip("-=") for unit in bare]
        elif layout.width > 1 or line is lines[-1] or any(units):
            return tuple(map(_with_unit, names, units if any(units) else in_cells))
    return tuple(_with_unit("", unit) for unit in (units if any(units) else in_cells))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})".strip() if unit and not name.endswith((")", "]")) else name


def _is_unit(text: str) -> bool:
    return bool(volt_unit(text) or _OTHER_UNIT.fullmatch(text))


def _spoiled_from(lines: Sequence[str], filled: Sequence[int], layout: Layout) -> int:
    """A line with digits in it between a header and the first good row is a row too."""
    if len(filled) > 2 and not layout.labels and _could_be_header(lines[filled[-3]], layout):
        row = layout.split(layout.unstamped(lines[filled[-2]]))
        numeric = [cell for at, cell in enumerate(row) if at not in layout.text_columns]
        if len(row) == layout.width and all(re.search(r"\b\d+$", cell) for cell in numeric):
            return filled[-2]
    return filled[-1]


def _is_data(line: str, layout: Layout) -> bool:
    line = layout.unstamped(line)
    if layout.labels:
        values, rest = cells.labelled(line)
        return layout.is_row(values.keys(), rest) or cells.says_leads_off(rest.strip(" ,"))
    row = layout.split(line)
    numbered_header = len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]  # of pandas
    if cells.is_remark(line) or any(row[layout.width :]) or numbered_header:
        return False
    ignored = {*layout.text_columns, layout.clock_column}
    numeric = [cell for at, cell in enumerate(row) if at not in ignored]
    if len(row) < layout.width:
        return any(map(cells.says_leads_off, row))
    worded = [cells.number(cell) is None for cell in numeric]
    worded = worded[:1] if numeric and cells.is_value(numeric[0]) else worded
    stamped = layout.clock_column is None or cells.is_value(row[layout.clock_column])
    return stamped and not any(worded) and (any(row) or '"' in line)


def _could_be_header(line: str, layout: Layout) -> bool:
    row = layout.split(line)
    named = all(cells.number(cell) is None for cell in row) and not re.match(r"[^\[]*[:=]", line)
    worded = cells.has_words(line) and not cells.says_leads_off(line.strip())
    return len(row) == layout.width and worded and named


def _names_in(line: str, layout: Layout) -> list[str] | None:
    line = line.lstrip("#% ")
    prefix = [""] if layout.clock_column == 0 and STAMP.match(line) else []
    line = STAMP.sub("", line, 1) if prefix else line
    if layout.width - len(prefix) == 1:
        name = cells.split(line, "\t")[0]
        is_name = len(name.split()) == 1 or is_ecg(name) or re.search(r"[(\[,] ?\w+[)\]]?$", name)
        wordy = len(name.split("[")[0].split()) > 3 or re.search(
            r"[:!]|^\W|\.$", name.split("[")[0]
        )
        listing = "," in name and not volt_unit(name.split(",")[-1])
        return [*prefix, name] if is_name and not wordy and not listing else None
    splits = [cells.split(line, mark) for mark in (layout.delimiter, *DELIMITERS[:-1])]
    splits += [re.split(r"\s{2,}", line.strip()), _SPACED_NAME.findall(line)]
    for row in splits:
        names = [*prefix, *(re.sub(r"^([\"'])(.*)\1$", r"\2", name).strip() for name in row)]
        fits = len(names) >= layout.width - (len(names) > 1) and not any(names[layout.width :])
        if fits and not any(map(cells.is_value, names[1:])) and (any(names[1:]) or names[0]):
            spaced = row is splits[-1] or layout.delimiter == cells.SPACES
            if len(names) >= layout.width or not spaced:
                return [*names, ""][: layout.width]
    return None
