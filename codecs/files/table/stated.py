"""What the lines above a table state about it: in words, or in the forms that leadwire writes."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import get_args

from leadwire.codecs.files import description
from leadwire.codecs.files.names import NO_UNIT, volt_unit
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.exports import Export
from leadwire.codecs.files.table.headings import Heading, parse_heading
from leadwire.codecs.files.text import Table
from leadwire.codecs.files.text.stamps import moment
from leadwire.codecs.recording import Kind, Lead
from leadwire.dsp.errors import FormatError

_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|abtastrate|\bfs|\brate_hz|^\W*rate)\W*(?:hz\W*)?"
    r"(\d{1,7}(?:\.\d+|,\d\d?(?!\d)|,000)?)\s*(k?)(?:hz|hertz|sps|samples|\W*$|[,;])",
    re.I,
)
_DATED = re.compile(
    r"\W*((?:start|record(?:ed|ing)|created|date)[\w ]{0,12}?)\s*[:=,;\t]\D{0,12}\d", re.I
)
_ABOUT_PATIENT = re.compile(
    r"\W*((?:patient|subject)[\w ]{0,12}?|name|date of birth|dob)\s*[:=,;\t]\W*\w", re.I
)
_UNIT = re.compile(r"\W*units?\W+(\w+)\W*", re.I)
_LEAD = re.compile(r"\W*lead[\t,;:= \"]+((?:lead )?\w+)\W*", re.I)


@dataclass(frozen=True)
class Stated:
    headings: list[Heading]
    leads: list[Lead | None]  # for each column, if its exact scale is given
    rate_hz: float | None = None
    start: datetime | None = None
    kind: Kind | None = None
    in_counts: bool = False  # the values are samples already, and not in the leads' units


def stated_in(table: Table, export: Export, request: Request) -> Stated:
    if export.headings:
        if unread := [line for line in table.above if re.search(r"\d", line)]:
            request.warn(f"skipped rows under its header: {len(unread)}, like {unread[0][:40]!r}")
        return _of_export(export, table.layout.width)
    for line in table.above:
        if (opening := line.find(description.OPENING)) >= 0:
            return _of_log(line[opening:], table.layout.width)
    headings = [parse_heading(name[:1000]) for name in table.names]
    if any("baseline" in heading.settings for heading in headings):
        return _of_csv(headings)
    titles = [line for line in table.above if len(line) < 200]
    for line in titles:
        if (unit := _UNIT.fullmatch(line)) and (volts := volt_unit(unit[1])):
            headings = [h if h.unit or h.unit_s else replace(h, unit=volts) for h in headings]
        if (lead := _LEAD.fullmatch(line)) and len(headings) == 1:
            headings = [replace(headings[0], name=lead[1])]
    rates = [_rate_hz(rate[1], rate[2]) for line in titles if (rate := _RATE.search(line))]
    rate_hz = next(filter(None, rates), None)
    return Stated(headings, [None] * len(headings), rate_hz, _start_among(titles, request))


def _start_among(titles: list[str], request: Request) -> datetime | None:
    """A title's time is used. Its patient is not: which word is the ID would be a guess."""
    start, unused = None, []
    for line in titles:
        if dated := not _ABOUT_PATIENT.match(line) and _DATED.match(line):
            with suppress(FormatError):
                start = start or moment(line)
        if about := _ABOUT_PATIENT.match(line) or (None if start else dated):
            unused.append(about[1])
    if unused:
        request.warn(f"not kept, of the lines above the table: {listed(unused)}")
    return start


def _of_export(export: Export, width: int) -> Stated:
    if max(export.signals, default=0) >= width:
        raise FormatError(
            f"its header lists {len(export.headings)} columns, but its rows have {width};"
            " export it again"
        )
    headings = [*export.headings, *[Heading("")] * width][:width]
    leads = [export.counts.get(at) for at in range(width)]
    return Stated(headings, leads, export.rate_hz, export.start, in_counts=bool(export.counts))


def _rate_hz(figure: str, kilo: str) -> float:
    return float(figure.replace(",000", "000").replace(",", ".")) * (1000 if kilo else 1)


def _of_log(text: str, width: int) -> Stated:
    fields = description.parse(text)
    leads = list(fields.get("leads", ()))
    if len(leads) != width:
        raise FormatError(f"its first line lists {len(leads)} leads, but it has {width} columns")
    headings = [Heading(lead.name, lead.unit, {"baseline": str(lead.baseline)}) for lead in leads]
    rate_hz, start, kind = (fields.get(name) for name in ("rate_hz", "start", "kind"))
    return Stated(headings, leads, rate_hz, start, kind, in_counts=True)


def _of_csv(headings: list[Heading]) -> Stated:
    settings = {key: value for heading in headings for key, value in heading.settings.items()}
    try:
        return Stated(
            headings,
            [_lead(heading) if heading.settings else None for heading in headings],
            _finite(settings["rate"]) if "rate" in settings else None,
            datetime.fromisoformat(settings["start"].upper()) if "start" in settings else None,
            next((kind for kind in get_args(Kind) if kind == settings.get("kind")), None),
        )
    except ValueError as error:
        raise FormatError(f"a setting in its header is damaged ({error}); correct it") from None


def _lead(heading: Heading) -> Lead:
    baseline = _finite(heading.settings.get("baseline", "0"))
    if "gain" not in heading.settings:
        return Lead(heading.name, None, baseline)
    return Lead(heading.name, _finite(heading.settings["gain"]), baseline, heading.unit or NO_UNIT)


def _finite(text: str) -> float:
    if not (math.isfinite(value := float(text)) and abs(value) < 1e30):
        raise ValueError(text)
    return value
