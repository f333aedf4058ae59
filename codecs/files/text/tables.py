"""A text file as a table, read a block at a time."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, unwatched
from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.decoding import encoding_of
from leadwire.codecs.files.text.heading import column_names, first_row
from leadwire.codecs.files.text.layout import Layout, find_layout
from leadwire.codecs.files.text.rows import Rows, parse
from leadwire.codecs.recording import MAX_LEADS
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError

BLOCK_CHARACTERS = 2**19
LYING_CELLS = 100  # a line with this many cells, in a file with few lines, is a column lying down
LYING_LINES = 64
MAX_LINE_CHARACTERS = 2**14  # of a table that stands up; bounds the time that a pattern can take

# Before a list of samples: `{"fs":250,"ecg":[`, `int ecg[500] = {`, or a bracket and any name.
_OPENING = re.compile(r"^(?:\{.{0,500}?:\s*|[^,;]{0,100}=\s*|[^\d,;]*)[\[{]")


@dataclass(frozen=True)
class Table:
    """An open table. `blocks` can be gone through once, and yields at least one row."""

    names: tuple[str, ...]
    layout: Layout
    above: tuple[str, ...]  # titles, comments, boot text and the header
    first_line: str
    blocks: Iterator[Rows]


@contextmanager
def open_lines(path: Path, progress: Progress = unwatched) -> Iterator[Iterator[list[str]]]:
    """Blocks of lines, in any encoding and with any line end."""
    size = path.stat().st_size
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(2**16))
        raw.seek(0)
        file = io.TextIOWrapper(raw, encoding, errors="replace")

        def line_blocks() -> Iterator[list[str]]:
            while text := file.read(BLOCK_CHARACTERS):
                ending = [file.readline()]
                while ending[-1] == "\n":  # what empty lines mean depends on what follows them
                    ending.append(file.readline())
                yield cells.tidy(text + "".join(ending)).removesuffix("\n").split("\n")
                progress(raw.tell() / size)

        yield line_blocks()


@contextmanager
def open_table(path: Path, progress: Progress = unwatched) -> Iterator[Table]:
    with open_lines(path, progress) as blocks:
        yield table_of(blocks)


def read_table(path: Path) -> tuple[tuple[str, ...], Floats]:
    """The names of the columns ("" where there is none) and all the rows, for a small file."""
    with open_table(path) as table:
        return table.names, np.concatenate([rows.values for rows in table.blocks])


def unwrapped(table: Table, head: Rows) -> Table:
    """The cells in reading order, as one column. `head` is the block already taken from it."""
    filled = ~np.isnan(head.values).all(axis=0)

    def column(rows: Rows) -> Rows:
        return replace(rows, values=rows.values[:, filled].reshape(-1, 1), leads_off=[])

    return replace(table, names=("",), blocks=map(column, chain([head], table.blocks)))


def table_of(blocks: Iterator[list[str]]) -> Table:
    """Any delimiter and decimal mark, under any number of title rows."""
    head: list[str] = []
    for block in blocks:
        head += block
        if len(head) > 2 * LYING_LINES:
            break
    if len(head) == 1 and re.match(r"\s*\[\s*\{", head[0]):  # a list of rows, as Python prints it
        head = re.split(r"(?<=\})\s*,\s*(?=\{)", head[0].strip()[1:])
    if len(head) <= 2 * LYING_LINES and any(map(_is_lying, head)):
        blocks = _stood_up(head)
        head = next(blocks)
    short = [line if line[:1] == "#" else line[:MAX_LINE_CHARACTERS] for line in head]
    layout = find_layout(short)
    if layout.width > MAX_LEADS:
        raise FormatError(f"it has {layout.width:,} columns, and the limit is {MAX_LEADS:,}")
    first = first_row(short, layout)
    if first == len(head):
        raise FormatError("it holds no rows of numbers, so it is not a recording")
    rows = (parse(lines, layout) for lines in chain([head[first:]], blocks))
    names = column_names(short[:first], layout)
    return Table(names, layout, tuple(head[:first]), short[first], rows)


def _is_lying(line: str) -> bool:
    numbers = re.findall(r"(?<![^\s,;|\"])-?[\d.]+(?![^\s,;|\"])", line[:MAX_LINE_CHARACTERS])
    return len(numbers) > LYING_CELLS and not line.startswith("#")


def _stood_up(lines: Sequence[str]) -> Iterator[list[str]]:
    """Blocks of lines in which each long line has become a column."""
    columns = [_cells(line) for line in lines if _is_lying(line)]
    turned = (";".join(row) + ";" for row in zip_longest(*columns, fillvalue=""))
    titles = (f"# {line}" for line in lines if not _is_lying(line))
    everything = chain(titles, turned)
    while block := list(islice(everything, BLOCK_CHARACTERS // 8)):
        yield block


def _cells(line: str) -> Iterator[str]:
    line = _OPENING.sub("", line).strip().rstrip("]};").removesuffix(",")
    head = line[:MAX_LINE_CHARACTERS]
    decimal_commas = len(re.findall(r"\d,\d+ +-?\d", head)) > LYING_CELLS / 4
    marks = [mark for mark in "\t;|" + "," * (not decimal_commas) if head.count(mark) > 50]
    pattern = rf'(?:^|[{marks[0]}]) *("[^"]*"|[^{marks[0]}]*)' if marks else r"(\S+)"
    return (match[1].strip('" ') or "nan" for match in re.finditer(pattern, line))
