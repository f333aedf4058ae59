"""An Excel workbook, read as the table on its longest sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from leadwire.codecs.files.request import MAX_DOCUMENT_BYTES, Request, listed
from leadwire.codecs.files.table.reader import read_lines
from leadwire.codecs.recording import MAX_LEADS, Recording
from leadwire.dsp.errors import FormatError

MAX_ROWS = 2**20  # as many as Excel has
MAX_UNPACKED_BYTES = 4 * MAX_DOCUMENT_BYTES
ROWS_JUDGED = 5000


def read(request: Request) -> Recording:
    data = io.BytesIO(request.whole("a zip archive or workbook"))
    try:
        with zipfile.ZipFile(data) as archive, warnings.catch_warnings(action="ignore"):
            _check(archive)
            sheets = openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets
            sizes = [sum(map(_has_digit, islice(_lines(each), ROWS_JUDGED))) for each in sheets]
            sheet = sheets[sizes.index(max(sizes))]
            lines = list(_lines(sheet))
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever its parsers of zip and XML do
        raise FormatError(
            "it is a workbook or archive, but cut short or damaged; save it as CSV"
        ) from error
    if others := [s.title for s, size in zip(sheets, sizes, strict=True) if size and s != sheet]:
        request.warn(f"read the sheet {sheet.title}, and left out {listed(others)}")
    return read_lines(request, lines)


def _check(archive: zipfile.ZipFile) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise FormatError(
            "it is a zip archive or a spreadsheet other than .xlsx; unpack it, or save it as CSV"
        )
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise FormatError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB; save it as CSV")


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # many programs state a wrong size
    width = 1
    for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS):
        texts = list(map(_text, row[: MAX_LEADS + 1]))
        width = max(width, len(texts))  # a file leaves out the empty cells at the end of a row
        yield "\t".join(texts + [""] * (width - len(texts)))


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).split())


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))
