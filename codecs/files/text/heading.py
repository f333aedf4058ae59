"""Where the numbers of a table begin, and what the lines above call its columns."""

import re
from collections.abc import Sequence

from leadwire.codecs.files.names import is_ecg, volt_unit
from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.layout import DELIMITERS, Layout
from leadwire.codecs.files.text.stamps import STAMP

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
                return at
    return len(lines)


def column_names(above: Sequence[str], layout: Layout) -> tuple[str, ...]:
    """A name for each column, with any unit from a row of its own in brackets; "" if unknown."""
    if layout.labels:
        return tuple(label.strip() for label in layout.labels)
    lines = [line for line in above if re.search(r"[^\W\d]", line)][-HEADER_LINES:]
    units = [""] * layout.width
    for line in reversed(lines):
        names = _names_in(line, layout)
        if names is None:
            continue
        bare = [name.strip("()[] ") for name in names]
        if not any(units) and all(volt_unit(u) or _OTHER_UNIT.fullmatch(u) for u in bare):
            units = bare
        elif layout.width > 1 or line is lines[-1] or any(units):
            return tuple(f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True))
    return tuple(unit and f"({unit})" for unit in units)


def _is_data(line: str, layout: Layout) -> bool:
    line = layout.unstamped(line)
    if layout.labels:
        return bool(cells.labelled(line)[0].keys() & set(layout.labels[-1:]))
    row = cells.split(line, layout.delimiter)
    if line.startswith("#") or any(row[layout.width :]):
        return False
    ignored = {*layout.text_columns, layout.clock_column}
    numeric = [cell for at, cell in enumerate(row) if at not in ignored]
    if len(row) < layout.width:
        return any(map(cells.says_leads_off, row))
    worded = [cells.number(cell) is None for cell in numeric]
    stamped = layout.clock_column is None or cells.is_value(row[layout.clock_column])
    return stamped and not any(worded) and (any(row) or '"' in line) and not line.startswith("--")


def _could_be_header(line: str, layout: Layout) -> bool:
    row = cells.split(line, layout.delimiter)
    named = all(cells.number(cell) is None for cell in row) and not re.search(r"[:=]", line)
    return len(row) == layout.width and cells.has_words(line) and named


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
