"""One line to cells, and one cell to a number."""

import csv
import math
import re

from leadwire.codecs.files.names import volt_unit

SPACES = " "  # as a delimiter: any run of white space
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | {chr(zero + digit): str(digit) for zero in (0x660, 0x6F0) for digit in range(10)}  # Arabic
    | {"\u066b": ".", "\u066c": None}  # and its decimal and thousands marks
    | dict.fromkeys("\0\x1a\ufeff\u200b\u200e\u200f\u061c")
)
_TERMINAL_ESCAPE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_MISSING = re.compile(
    r"[-.?]?|--|[-+]?(nan|inf|ovf)|#?n/?a|#[\w/]+[!?]|#nv|err(or|:\d+)?|null|none|missing", re.I
)
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_TRUTH = {"false": 0.0, "true": 1.0}  # how Python, JSON and spreadsheets write a flag
_UNIT = re.compile(r"(?<=\d) ?(?:[mµμun]?[Vv]|[mµμun]?s)$")
_LEADS_OFF = re.compile(
    r"!+|\W*(?:(?:warning|error|ecg)\W+)?(?:leads?|electrodes?)[ _-]?(?:are |is )?"
    r"(?:off|disconnected|not connected)(?: detected)?(?:\W+(?:please )?check\b\D*|\W*)",
    re.I,
)
_WORD = re.compile(r"[^\W\d_]{3}")
_LABELLED = re.compile(
    rf"(.*?)(?<![\w.])({NUMBER}|nan\b|true\b|false\b)"
    r"(?:\s?([mµμun]?V|[mµμu]?s)\b(?![\"']?\s*[:=]))?",
    re.I,
)


def tidy(text: str) -> str:
    """Without colour codes and invisible characters, and with plain minus signs and spaces."""
    if "\x1b" in text:
        text = _TERMINAL_ESCAPE.sub("", text)
    plain = text.isascii() and "\0" not in text and "\x1a" not in text
    return text if plain else text.translate(_LOOKALIKES)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return line.replace('"', "").split()
    if '"' not in line or len(line) > csv.field_size_limit():
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def number(cell: str, grouping: str = "") -> float | None:
    """NaN for a cell that says "no value", None for one that is something else.

    `grouping` is the comma or point, if either, that sets off thousands. The other is decimal.
    """
    if grouping and grouping in cell:
        cell = re.sub(rf"(?<=\d)[{grouping}](?=\d{{3}}(?!\d))", "", cell)
    try:
        value = float(cell)
    except ValueError:
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if negative := _ACCOUNTANTS_MINUS.fullmatch(cell):
            return number(f"-{negative[1] or negative[2]}")
        bare = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", cell.strip("'\"=[]{}()<> "))
        if "," in bare and "." in bare:
            bare = bare.replace("," if bare.rfind(",") < bare.rfind(".") else ".", "")
        if re.fullmatch(NUMBER, bare := bare.replace(",", ".")):
            return number(bare)
        return math.nan if _MISSING.fullmatch(bare) or says_leads_off(bare) else None
    return value if math.isfinite(value) and "_" not in cell else math.nan


def is_value(cell: str) -> bool:
    return (value := number(cell)) is not None and not math.isnan(value)


def unit_in(cell: str) -> str:
    """The end of a cell like `0.35 mV`, space included."""
    return found[0] if (found := _UNIT.search(cell)) else ""


def is_remark(line: str) -> bool:
    """A comment or a rule, but not a spreadsheet's `#N/A`."""
    if line.startswith("#"):
        return number(re.split(r"[,;|\s]", line)[0]) is None
    return line.startswith(("//", "```")) or bool(re.match(r"[|+ :]*[-=*_]{3}", line))


def says_leads_off(cell: str) -> bool:
    return bool(_LEADS_OFF.fullmatch(cell))


def has_words(text: str) -> bool:
    """What tells a message from a garbled number."""
    return bool(_WORD.search(text))


def labelled(line: str) -> tuple[dict[str, float], str]:
    """The values in a line like `ECG:512, t=4 ms` by their labels, and the text after the last."""
    values: dict[str, float] = {}
    end = 0
    while match := _LABELLED.match(line, end):
        label, end = match[1].strip(" \t,;|:=>\"'{}[").removesuffix("(").strip(), match.end()
        label = label.removeprefix(")").removeprefix("]").strip()
        if match[3]:
            label = f"{label} ({volt_unit(match[3]) or match[3]})"
        while label in values:  # a second value with the same label, or with none
            label += " "
        values[label] = math.nan if (value := number(match[2])) is None else value
    return values, line[end:]
