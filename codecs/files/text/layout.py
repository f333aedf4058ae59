"""How a table is laid out, worked out from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from leadwire.codecs.files import description
from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.cells import SPACES, is_value, split
from leadwire.codecs.files.text.stamps import STAMP, seconds
from leadwire.dsp.errors import FormatError

DELIMITERS = ("\t", ";", "|", ",", SPACES)  # a comma may be a decimal one, so it comes late
LINES_JUDGED = 300
CLOCK_LABEL = "clock (s)"
FEW_WHOLE_PARTS = 12  # volts or millivolts take only so many values before their decimal comma

_THOUSANDS = {mark: re.compile(rf"-?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}
_LABEL_AND_VALUE = re.compile(r"[^\W\d][\w)\]]*[\"']?\s*[:=]\s*[-+]?\d")


@dataclass(frozen=True)
class Layout:
    """The columns of a table, and how to get them out of a line."""

    width: int
    delimiter: str = "\t"
    labels: tuple[str, ...] = ()  # if values come as `label:value` and not by position
    text_columns: frozenset[int] = frozenset()
    clock_column: int | None = None  # holds dates or times of day, which are read as seconds
    grouping: str = ""  # the mark that sets off thousands
    units: tuple[str, ...] = ()  # if cells end in one, what they end in
    doubt: str = ""  # what had to be guessed

    def without_units(self, row: list[str]) -> list[str]:
        return [*map(str.removesuffix, row, self.units), *row[len(self.units) :]]

    def split(self, line: str) -> list[str]:
        return self.without_units(split(line, self.delimiter))

    def is_row(self, labels: Set[str], rest: str) -> bool:
        """Whether a line with these labels, and `rest` after its last value, holds samples."""
        found, known = labels - {CLOCK_LABEL}, set(self.labels) - {CLOCK_LABEL}
        return found >= known or (bool(found) and found <= known and not cells.has_words(rest))

    def unstamped(self, line: str) -> str:
        """The line with its date and time turned into one more number."""
        stamp = None if self.clock_column is None else STAMP.search(line)
        if not stamp:
            return line
        before, after = line[: stamp.start()], line[stamp.end() :]
        if self.labels:
            return f"clock={seconds(stamp):.6f} s, {before} {after}"
        between = self.delimiter if after or stamp["after"].strip() else ""
        return f"{before}{seconds(stamp):.6f}{between}{after}"


def find_layout(lines: Sequence[str]) -> Layout:
    """Titles and boot text are outvoted: the layout is the one that most lines have."""
    if lines and description.OPENING in lines[0]:  # our own log needs no guessing
        stated = description.parse(lines[0][lines[0].index(description.OPENING) :])
        return Layout(len(stated.get("leads", ())) or 1, ",")
    judged = [line for line in lines if re.search(r"\d", line) and line[0] != "#"]
    judged = judged[:: len(judged) // LINES_JUDGED | 1]
    if not judged and any(map(cells.says_leads_off, lines)):
        raise FormatError("it holds only leads-off marks; check the electrodes and record again")
    if not judged:
        raise FormatError("it holds no numbers, so it is not a recording")
    stamps = [stamp for line in judged if (stamp := STAMP.search(line))]
    if 2 * len(stamps) <= len(judged):
        stamps = []
    bare = [STAMP.sub("", line, 1) for line in judged] if stamps else judged
    semicolons = bool(stamps) and ";" in stamps[-1]["after"]
    delimiter = ";" if semicolons else _delimiter(bare, lines)
    layout = Layout(1, delimiter, clock_column=0 if stamps else None)
    rows = [split(line, delimiter) for line in bare]
    if 2 * sum(_is_labelled(row, delimiter) for row in rows) > len(rows):
        return _by_labels(layout, lines)
    if stamps:
        before = stamps[len(stamps) // 2].string[: stamps[len(stamps) // 2].start()]
        layout = replace(layout, clock_column=len(split(f"{before}0", delimiter)) - 1)
    return _by_position(layout, [split(layout.unstamped(line), delimiter) for line in judged])


def _delimiter(judged: Sequence[str], lines: Sequence[str]) -> str:
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter) for line in judged]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            continue
        if delimiter == "," and _commas_are_decimal(judged, lines):
            return SPACES if len(judged[-1].split()) > 1 else "\t"
        return delimiter
    return "\t"


def _commas_are_decimal(judged: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether `0,031` is one number, in a table with spaces between cells or with one column."""
    tokens = [token for line in judged for token in line.split() if "," in token]
    pairs = [m for token in tokens if (m := re.fullmatch(r"(-?\d+),(\d+)(?:[eE].\d+)?", token))]
    if not pairs or len(pairs) < 0.8 * len(tokens):
        return False
    if len(judged[-1].split()) > 1 or any(m[1] == "-0" or re.match(r"0\d", m[2]) for m in pairs):
        return True
    words = next((line for line in reversed(lines[:50]) if re.search(r"[^\W\d]", line)), "")
    if re.fullmatch(r"[^,]+,[^,]+", words) and not volt_unit(words.split(",")[1]):
        return False  # a header of two names
    wholes = {match[1] for match in pairs}
    few = len(wholes) <= min(FEW_WHOLE_PARTS, len(pairs) // 2)
    return few or len(pairs) < 0.9 * sum(is_value(line) for line in judged)


def _is_labelled(row: Sequence[str], delimiter: str) -> bool:
    numbers = [cells.number(cell.removesuffix(cells.unit_in(cell))) for cell in row]
    if None not in numbers:
        return False
    if delimiter == SPACES:
        return numbers[0] is None or any(map(volt_unit, row)) or ":" in "".join(row)
    return any(map(_LABEL_AND_VALUE.search, row)) or all(number is None for number in numbers)


def _by_labels(layout: Layout, lines: Sequence[str]) -> Layout:
    layout = replace(layout, labels=("",))
    counts: Counter[str] = Counter()
    for line in lines[: 4 * LINES_JUDGED]:
        counts.update(cells.labelled(layout.unstamped(line))[0].keys())
    most = max((counts[label] for label in counts if label != CLOCK_LABEL), default=0)
    labels = tuple(label for label in counts if 2 * counts[label] > most)
    if not most or any(len(label.split()) > 5 for label in labels):
        raise FormatError("it holds no table of numbers, so it is not a recording")
    clock_column = labels.index(CLOCK_LABEL) if CLOCK_LABEL in labels else None
    return replace(layout, width=len(labels), labels=labels, clock_column=clock_column)


def _by_position(layout: Layout, rows: list[list[str]]) -> Layout:
    units = tuple(map(cells.unit_in, rows[len(rows) // 2]))
    layout = replace(layout, units=units if any(units) else ())
    rows = [row for row in map(layout.without_units, rows) if any(map(is_value, row))]
    if not rows:
        raise FormatError("it holds no table of numbers, so it is not a recording")
    lengths = Counter(len(row) for row in rows)
    width = max(lengths, key=lambda length: (lengths[length], length))
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    texts = frozenset(
        at
        for at, column in enumerate(columns)
        if sum(cells.number(cell) is None for cell in column) > sum(map(is_value, column))
    )
    if len(texts) == width:
        raise FormatError("it holds no column of numbers, so it is not a recording")
    numeric = [column for at, column in enumerate(columns) if at not in texts]
    grouping, doubt = _grouping(numeric, layout.delimiter)
    return replace(layout, width=width, text_columns=texts, grouping=grouping, doubt=doubt)


def _grouping(columns: Sequence[Sequence[str]], delimiter: str) -> tuple[str, str]:
    """The mark between thousands, and words of doubt if `1,846` could go either way."""
    marked = {mark: [c for column in columns for c in column if mark in c] for mark in ",."}
    for mark, other in (",.", ".,"):
        if not marked[mark] or not all(map(_THOUSANDS[mark].match, marked[mark])):
            continue
        if any(re.search(rf"[{mark}](\d{{4}}|\d\d?\b)", cell) for cell in marked[mark]):
            continue
        # 987 beside 1,023 in one column: the signal did not fall a thousandfold.
        mixed = any(
            any(mark in c for c in column)
            and sum(len(c) == 3 and c.isdecimal() for c in column) > 1
            for column in columns
        )
        if mixed or marked[other]:
            return mark, ""
        if mark == "," and delimiter != ";":
            taken = "thousands" if delimiter == "," else "decimals"
            doubt = f"the comma in {marked[mark][0]} is taken to mark {taken}"
            return "," * (delimiter == ","), f"{doubt}; if not, save it with decimal points"
    return "", ""
