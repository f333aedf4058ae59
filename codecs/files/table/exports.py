"""The headers of watches and lab kits, which say more than a row of column names can.

Each recogniser takes the first lines of a file, and returns None unless they are its maker's.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial
from itertools import takewhile

from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.headings import Heading, parse_heading
from leadwire.codecs.files.text import cells
from leadwire.codecs.files.text.stamps import birthday, in_local_zone, moment
from leadwire.codecs.recording import Lead, Patient, Reading
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import is_ecg

TITLE_LINES = 8
HEAD_LINES = 600  # Biopac takes two for each channel
_NUMBER_LINE = re.compile(r'[\s",;]*-?\d[\d.,;"\s]*')
_LONG_LIST = re.compile(r'"?\[([-\d.,\s]{3000,})\]"?')  # longer than a packet
_RATE_COLUMN = re.compile(r"fs|frequency|sampl\w*[ _]?(rate|freq)\w*", re.I)


@dataclass(frozen=True)
class Export:
    """What a maker's header says of the table under it. Columns count from 0."""

    header_lines: int = 0
    headings: Sequence[Heading] = ()
    aliases: Sequence[str] = ()  # other names of the columns, for --column
    signals: Sequence[int] = ()  # the columns that hold measurements
    counter: tuple[int, int] | None = None  # a column that counts the rows, and where it wraps
    counts: Mapping[int, Lead] = field(default_factory=dict)  # the scales of converters' counts
    rate_hz: float | None = None
    start: datetime | None = None
    patient: Patient = field(default_factory=Patient)
    reading: Reading | None = None
    mend: Callable[[str], str] | None = None  # makes plain rows of each line
    length: int = 0  # the rows that it should have
    may_be_eeg: bool = False


def recognise(lines: Sequence[str], request: Request) -> Export:
    """The header may come under a few lines that someone added."""
    try:
        for skipped in range(min(TITLE_LINES, len(lines))):
            for recogniser in (_apple, _opensignals, _openbci, _biopac, _shimmer, _cell, _ragged):
                if export := recogniser(lines[skipped:HEAD_LINES], request):
                    return replace(export, header_lines=skipped + export.header_lines)
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise FormatError("its header is cut short or damaged; export it again") from error
    return Export()


def _apple(lines: Sequence[str], request: Request) -> Export | None:
    """The Health app translates every word, but keeps the order of the lines."""
    rows = []
    for line in takewhile(lambda line: not _NUMBER_LINE.fullmatch(line), lines[:30]):
        mark = next((character for character in line if character in ",;\t"), ",")
        rows.append([*cells.split(line, mark), "", ""])
    stated = [row for row in rows if row[0]]
    values = [",".join(filter(None, row[1:])) for row in stated]  # a decimal comma splits the rate

    def line_of(pattern: str, start: int = 0) -> int | None:
        return next(
            (at for at in range(start, len(values)) if re.fullmatch(pattern, values[at])), None
        )

    dated = line_of(r"\d{4}-\d\d-\d\d [\d:]{7,8}.{0,6} [-+]\d{4}")
    rated, watch = line_of(r"\d{3}([.,]\d+)? ?[^\d,]*", dated or 0), line_of(r"Watch\d+,\d+")
    if dated is None or rated is None or not (watch or len(values) - rated == 3 < rated - dated):
        if re.search(r"\bWatch\d+,\d", "".join(lines[:12])):
            raise FormatError("it is an Apple Watch's, but its header was changed; export it again")
        return None
    *_, name, born = ["", "", *values[:dated]]
    name, born = (name, born) if re.search(r"\d", born) or dated > 1 else (born, "")
    verdict, symptoms, *_ = [*values[dated + 1 : (watch or rated - 1)], "", ""]
    lead, unit, *_ = [*values[rated + 1 :], "", ""]
    said = [
        verdict,
        f"{stated[dated + 2][0]}: {symptoms}" if re.search(r"[^\d.]", symptoms) else "",
    ]
    return Export(
        len(rows),
        [Heading("I" * max(len(lead) - len(lead.rstrip("I")), 1), volt_unit(unit) or "uV")],
        signals=[0],
        rate_hz=float(re.sub(r"[^\d.]", "", values[rated].replace(",", ".")).strip(".")),
        start=moment(values[dated]),
        patient=Patient("", _family_first(name), _born(born, request)),
        reading=Reading.of(f"Apple {values[watch] if watch else 'Watch'}", said, {}),
        mend=partial(_one_number, _thousands_mark(lines[len(rows) :])),
    )


def _thousands_mark(lines: Sequence[str]) -> str:
    """The comma where most values have a decimal point, and else the point."""
    pointed = sum(bool(re.match(r'"?-?\d+\.', line)) for line in lines)
    return "," if 2 * pointed > len(lines) else "."


def _one_number(thousands: str, line: str) -> str:
    """The comma in `-345,233` is a decimal one, though the lines above use it between cells."""
    line = re.sub(rf"""^("?-?[1-9]\d?)[{thousands} '](?=\d{{3}}(?!\d))""", r"\1", line)
    if number := re.match(r'"?(-?\d+)"?(?:[,;\t] ?"?(\d+)(?![\d.]))?"?(?:[,;\t]|$)', line):
        return f"{number[1]}.{number[2] or 0}"
    first = cells.split(line, ";" if ";" in line else "\t" if "\t" in line else ",")[:1]
    return "".join(first).replace(",", "")


def _family_first(name: str) -> str:
    """A name in one piece. It is split only where there is no doubt which word is the family's."""
    if name.count(",") == 1:
        return "^".join(part.strip() for part in name.replace("^", " ").split(","))
    parts = name.replace("^", " ").split()
    return "^".join(parts[::-1]) if len(parts) == 2 and max(name) < "\u0530" else " ".join(parts)


def _born(text: str, request: Request) -> date | None:
    try:
        return birthday(text) if text else None
    except FormatError as error:
        request.warn(f"not kept: the date of birth: {error}")
        return None


def _opensignals(lines: Sequence[str], request: Request) -> Export | None:
    """BITalino and biosignalsplux: JSON that describes each device's columns in turn."""
    if not (lines and "OpenSignals Text File" in lines[0]):
        return None
    devices = sorted(
        json.loads(lines[1].lstrip("# ")).values(), key=lambda device: device.get("position", 0)
    )
    headings: list[Heading] = []
    aliases: list[str] = []
    signals, counts = [], {}
    for device in devices:
        columns, sensors = list(map(str, device["column"])), device["sensor"]
        first = len(columns) - len(sensors)
        headings += map(Heading, columns[:first])
        # BITalino lists the bits of every column, and biosignalsplux only those of the sensors.
        bits = [*[16] * len(sensors), *device.get("resolution", ())][-len(sensors) :]
        for column, sensor, width in zip(columns[first:], sensors, bits, strict=True):
            is_ecg, converted = str(sensor).startswith("ECG"), device.get("convertedValues")
            name = column if sensor == "RAW" else f"{'ECG' if is_ecg else sensor} {column}"
            if is_ecg and not converted:
                span_mv = 3300 / 1100 if "bitalino" in device.get("device", "") else 3000 / 1019
                counts[len(headings)] = Lead(name, 2.0**width / span_mv, 2.0 ** (width - 1))
            signals.append(len(headings))
            headings.append(Heading(name, "mV" if is_ecg and converted else ""))
        aliases += columns
    device = devices[0]
    stamp = re.findall(r"\d+", f"{device.get('date')} {device.get('time')}")
    wraps = 16 if "bitalino" in device.get("device", "") else 2**16
    return Export(
        3,
        headings,
        aliases,
        signals,
        (0, wraps) if aliases[0] == "nSeq" else None,
        counts,
        float(device["sampling rate"]),
        # The last number is milliseconds, with no leading zeros.
        in_local_zone(*map(int, stamp[:6]), *(1000 * int(ms[:3]) for ms in stamp[6:7]))
        if len(stamp) > 5
        else None,
    )


def _openbci(lines: Sequence[str], request: Request) -> Export | None:
    """A counter, the channels in µV, and much else. The times are those of arrival, in bursts."""
    if not (lines and lines[0].lstrip('"').startswith("%OpenBCI")):
        return None
    first = [bool(re.match(r"\s*\d", line)) for line in lines].index(True)
    header = "\n".join(lines[:first])
    if not (rate := re.search(r"Sample Rate = ([\d.]+)", header)):
        return None
    if not any(map(cells.number, cells.split(lines[first], ","))):
        first += 1  # the program writes a row of zeros before the board's first sample
    row = cells.split(lines[first], ",")
    stated = re.search(r"Number of channels = (\d+)", header)
    count = int(stated[1]) if stated else 16 if len(row) > 17 else 8 if len(row) > 10 else 4
    count = min(count, len(row) - 1)
    headings = [Heading("index"), *(Heading(f"EXG Channel {at}", "uV") for at in range(count))]
    counted = [cells.number(line.split(",")[0]) or 0 for line in lines[first:]]
    peak = int(max(counted))
    wraps = {100: 101, 199: 200, 200: 201}.get(peak, 256) if len(counted) > 2 * peak else 256
    epochs = [value for cell in row[count + 1 :] if 1e9 < (value := cells.number(cell) or 0) < 4e12]
    epoch_s = epochs and epochs[0] / (1000 if epochs[0] > 1e11 else 1)
    return Export(
        first,
        headings,
        signals=range(1, count + 1),
        counter=(0, wraps) if peak < wraps else None,
        rate_hz=float(rate[1]),
        start=datetime.fromtimestamp(epoch_s).astimezone() if epoch_s else None,
        mend=lambda line: "\t".join(line.split(",")[: count + 1]),
        may_be_eeg=True,
    )


def _biopac(lines: Sequence[str], request: Request) -> Export | None:
    """AcqKnowledge: the period, two lines for each channel, the columns, and their lengths."""
    bare = [line.strip(',;\t" ') for line in lines]
    periods = [re.fullmatch(r"([\d.,]+) (m?)sec/sample", line) for line in bare[:4]]
    at = next((at for at, period in enumerate(periods) if period), None)
    if at is None or not (period := periods[at]):
        return None
    count = int(bare[at + 1].removesuffix("s").removesuffix("channel"))
    named = bare[at + 2 : (at := at + 2 + 2 * count)]
    channels = [Heading(n, volt_unit(u) or u) for n, u in zip(named[::2], named[1::2], strict=True)]
    aliases = [cell for cell in re.split(r"[,;\t]", bare[at]) if re.search(r"[A-Za-z]{2}", cell)]
    at += bool(aliases)
    cut = [cell.removesuffix(" samples") for cell in re.split(r"[,;\t]", bare[at])]
    row = bare[at + 1].split("\t" if "\t" in bare[at + 1] else ";" if ";" in bare[at + 1] else ",")
    timed = len(aliases or row) > count
    stated = aliases and len(cut) == count and all(map(str.isdecimal, cut))
    lengths = list(map(int, cut)) if stated else [0] * count
    whole = [column for column in range(count) if lengths[column] == max(lengths)]
    slower = [channels[column].name for column in range(count) if column not in whole]
    if any(map(is_ecg, slower)) or (slower and request.columns):
        raise FormatError(f"{listed(slower)} is sampled more slowly; export channels of one rate")
    if slower:
        request.warn(f"left out {listed(slower)}: sampled more slowly")
    return Export(
        at + bool(stated),
        [Heading("time")] * timed + channels,
        aliases,
        [timed + column for column in whole],
        length=max(lengths),
        start=next((moment(line) for line in bare[:4] if line.startswith("Recording on")), None),
        rate_hz=float(f"{(1000 if period[2] else 1) / float(period[1].replace(',', '.')):.6g}"),
    )


def _shimmer(lines: Sequence[str], request: Request) -> Export | None:
    """Consensys: long names and a row of units, or rows of devices, names, formats and units."""
    top = int(bool(lines) and lines[0].strip('"').startswith("sep="))
    if len(lines) < top + 5 or not re.search(
        r"_(UN)?CAL\b|^(UN)?CAL\b", "\n".join(lines[:4]), re.M
    ):
        return None
    mark = max("\t;,", key=lines[top].count)
    rows = [cells.split(line.rstrip(mark), mark) for line in lines[top : top + 4]]
    if set(rows[2]) <= {"CAL", "UNCAL", "RAW"}:
        names, size = [f"{name}_{form}" for name, form in zip(rows[1], rows[2], strict=True)], 4
    elif "_CAL" in lines[top].upper() and not any(map(cells.is_value, rows[1])):
        names, size = rows[0], 2
    else:
        return None
    headings = []
    for name, unit in zip(names, rows[size - 1], strict=False):
        lead = re.search(r"(?:L[AL]|V[x\d])[-_](?:R[AL]|LA)(?=_\d+BIT|_CAL)", name)
        if lead and name.endswith("_CAL") and volt_unit(unit):  # and not the lead's heart rate
            headings.append(Heading(lead[0].replace("_", "-"), volt_unit(unit) or unit))
        elif "timestamp" in name.lower():
            headings.append(Heading("time", "ms" if unit.startswith("m") else ""))
        else:
            headings.append(Heading(re.sub(r"^Shimmer_[^_]+_|ECG(to|_EMG_|_)?", "", name), unit))
    return Export(top + size, headings, names)


def _cell(lines: Sequence[str], request: Request) -> Export | None:
    """Withings and Fitbit give a recording one row, with all of its samples in one cell."""
    if not (lists := [found for line in lines[1:] if (found := _LONG_LIST.search(line))]):
        return None
    mark = max(",;\t", key=lines[0].count)
    names, row = cells.split(lines[0], mark), cells.split(_LONG_LIST.sub("[]", lines[1]), mark)
    if len(names) != len(row) or "[]" not in row or not cells.has_words(lines[0]):
        return None
    if len(lists) > 1 or row.count("[]") > 1:
        raise FormatError("it holds several recordings, each in one cell; keep only one of them")
    stated = {name: cell for name, cell in zip(names, row, strict=True) if cell}
    del stated[name := names[row.index("[]")]]
    rate = next((stated.pop(key) for key in list(stated) if _RATE_COLUMN.fullmatch(key)), "0")
    if stated:
        request.warn(f"not kept: {listed(list(stated))}")
    return Export(
        1,
        [parse_heading(name)],
        signals=[0],
        rate_hz=cells.number(rate) or None,
        mend=lambda line: "\n".join(re.findall(r"[-\d.]+", "".join(_LONG_LIST.findall(line)))),
    )


def _ragged(lines: Sequence[str], request: Request) -> Export | None:
    """Polar's ECG Logger adds a heart rate or a marker to some rows, and no commas to the rest."""
    mark = max(",;\t", key=lines[0].count)
    names = cells.split(lines[0], mark)
    if len(lines) < 10 or len(names) < 3 or any(map(cells.is_value, names)):
        return None
    headings = list(map(parse_heading, names))
    widths = sorted(line.count(mark) + 1 for line in lines[1:])
    width, longer = widths[len(widths) // 2], widths[-3]
    if {"time", "ecg", "hr", "rr"} <= set(folded := [name.lower() for name in names]):
        headings[folded.index("ecg")] = Heading("ECG", "mV")
    elif not (width < longer <= len(names) and cells.is_value(lines[1].split(mark)[0])):
        return None
    if not 1 < width < len(names):
        return Export(1, headings) if width == len(names) else None
    request.warn(f"left out {listed(names[width:])}: only some rows have them")
    return Export(1, headings[:width], mend=lambda line: "\t".join(cells.split(line, mark)[:width]))
