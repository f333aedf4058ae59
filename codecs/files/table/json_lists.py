"""JSON that holds lists of samples, or a list of rows, as a table. Other JSON is refused."""

import json
import re
from collections.abc import Iterator
from typing import Any

from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table import reader
from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.recording import MAX_LEADS, Recording
from leadwire.dsp.errors import FormatError

FEWEST_SAMPLES = 50  # a shorter list is a setting or a list of beats
_REMARK = re.compile(r"(?m)^[ \t]*(```|//).*")
_NAMING_KEYS = ("name", "lead", "label", "channel", "leadName")

Columns = dict[str, list[Any]]


def read(request: Request) -> Recording:
    with request.path.open("rb") as file:
        opening = decode(file.read(2**16))
    if len(re.findall(r"(?m)^\{[^\[\]{}]*\},?\s*$", opening)) > opening.count("\n") / 2 > 1:
        return reader.read(request)  # a board's log, a row a line, with its boot text and garble
    columns: Columns = {}
    try:
        for document in _documents(_REMARK.sub("", decode(request.whole("JSON"))).strip()):
            if isinstance(document, dict) and "resourceType" in document:
                raise FormatError(
                    "it is a FHIR resource, which is only written; export the ECG as DICOM or EDF"
                )
            _gather(document, "", columns)
    except FormatError:
        raise
    except (ValueError, RecursionError) as error:
        raise FormatError(f"it is JSON, but cut short or damaged ({error}); get it again") from None
    length = max(map(len, columns.values()), default=0)
    if length < FEWEST_SAMPLES:
        raise FormatError("it is JSON with no list of samples; export the samples as CSV")
    kept = {name: values for name, values in columns.items() if len(values) == length}
    if others := [n for n in columns if n not in kept and len(columns[n]) >= FEWEST_SAMPLES]:
        request.warn(f"left out {listed(others)}: not as long as {next(iter(kept))}")
    titles = {name: values[0] for name, values in columns.items() if len(values) == 1}
    lines = [f"# {key}: {_cell(value)}" for key, value in titles.items()]
    lines += ["\t".join(map(_cell, row)) for row in zip(*kept.values(), strict=True)]
    names = ["" if name.isdecimal() else _cell(name) for name in kept]
    return reader.read_lines(request, lines, names)


def _documents(text: str) -> Iterator[Any]:
    """One document, or one after another as a logger appends them."""
    decoder, at, spaces = json.JSONDecoder(), 0, re.compile(r"[\s,]*")
    while at < len(text):
        document, at = decoder.raw_decode(text, at)
        at = spaces.match(text, at).end()  # type: ignore[union-attr]
        yield document


def _gather(value: Any, name: str, columns: Columns) -> None:
    """Values under one key make one column, whether in one list, in rows or in packets."""
    if len(columns) > MAX_LEADS:
        raise FormatError(f"it is JSON with over {MAX_LEADS:,} keys; export the samples as CSV")
    if isinstance(value, dict):
        own = next((value[key] for key in _NAMING_KEYS if isinstance(value.get(key), str)), "")
        for key, inner in value.items():
            holds_samples = isinstance(inner, list) and not name.isdecimal()
            _gather(inner, own if own and holds_samples else key, columns)
    elif not isinstance(value, list):
        columns.setdefault(name, []).append(value)
    elif not any(isinstance(each, list | dict) for each in value):
        columns.setdefault(name, []).extend(value)
    elif all(isinstance(each, list) for each in value):
        lying = len(value) < len(value[0])
        for at, column in enumerate(value if lying else zip(*value, strict=True)):
            _gather(list(column), f"{name} {at}".strip(), columns)
    else:
        for each in value:
            _gather(each, name, columns)


def _cell(value: Any) -> str:
    return "nan" if value is None else " ".join(str(value).split())
