"""Dates and times of day, as loggers and spreadsheets spell them."""

import re
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

from leadwire.dsp.errors import FormatError

DAY_S = 86_400
UNSTATED_ZONE = timezone(timedelta(0), "unstated")  # for codecs that ask which zone to assume
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_STEMS = (
    "jan|jän|ene|gen|янв", "feb|fév|fev|фев", "mar(?!r)|mär|mrz|mrt|мар", "apr|avr|abr|апр",
    "ma[iyjg]|mei|ма[йя]", "jun|juin|giu|июн", "jul|juil|lug|июл", "aug|aoû|ago|авг",
    "sep|set|сен", "o[ckt]t|out|окт", "nov|ноя", "de[cz]|déc|dic|дек",
)  # fmt: skip
_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d{8}(?=T)"
    rf"|\d\d?(?:\.|st|nd|rd|th)?[ -]{_MONTH},?[ -]\d\d(?:\d\d)?"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
# A comma starts a fraction only where it cannot be the one between two cells.
_FRACTION = r"(?:[.:]\d+|,\d+(?=[;\t\]\"Z+]| [-\w>]|-\d\d:))"
_CLOCK = (
    rf"\d{{1,3}}:\d\d:\d\d{_FRACTION}?|\d\d?:\d\d{_FRACTION}"
    rf"|(?(date)(?:\d\d?:\d\d|\d{{6}}{_FRACTION}?)|(?!))"
)
STAMP = re.compile(
    rf"[\"']?\[?(?<![\w:.])(?:(?P<date>{_DATE})(?:T|_|,? +))?(?P<clock>{_CLOCK})(?![\d:])"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?P<zone> ?(?:Z|UTC|GMT)\b|(?(date) ?[-+][01]\d:?[0-5][05]\b|(?!)))?"
    rf"(?: {_DATE})?\]?[\"']?(?P<after> *(?:->|[>:,;|\t]|- )? *)",
    re.I,
)


def in_local_zone(*fields: int) -> datetime | None:
    """A wall-clock time that came without a zone, or None if there is no such time."""
    try:
        return datetime(*fields).astimezone()  # type: ignore[arg-type]
    except (ValueError, OverflowError, OSError):
        return None


def localised(start: datetime | None) -> datetime | None:
    """`start` as it is, or as local time if its zone is UNSTATED_ZONE."""
    if start is None or start.tzinfo is not UNSTATED_ZONE:
        return start
    return in_local_zone(*start.timetuple()[:6], start.microsecond)


def seconds(stamp: re.Match[str]) -> float:
    """A stamp on a scale that is good for differences, but may start again at midnight."""
    return _time_of_day_s(stamp) - (_zone_s(stamp) or 0) + DAY_S * _day_number(stamp["date"] or "")


def moment(line: str) -> datetime | None:
    """The date and time in a line, which may be in separate cells; None unless it has both."""
    stamp = STAMP.search(line)
    day = stamp and re.search(rf"(?<![\w.]){_DATE}", line, re.I)
    if not (stamp and day):
        return None
    try:
        midnight = datetime.combine(_date(day[0]), datetime.min.time())
        wall = midnight + timedelta(seconds=_time_of_day_s(stamp))
        if (zone_s := _zone_s(stamp)) is None:
            return wall.astimezone()
        return wall.replace(tzinfo=timezone(timedelta(seconds=zone_s)))
    except FormatError:
        raise
    except (ValueError, OverflowError, OSError):
        raise FormatError(f"{day[0]} is not a date that can be read") from None


def birthday(text: str) -> date:
    """A date with its year in full, as a phone spells it in one of the commoner languages."""
    numbers, word = re.findall(r"\d+", text), re.search(r"[^\W\d_]{3,}", text.casefold())
    months = [n for n, name in enumerate(_MONTH_STEMS) if word and re.match(name, word[0])]
    try:
        if max(map(len, numbers), default=0) != 4:
            raise ValueError(text)
        if len(numbers) == 2 and len(months) == 1:
            day, year = sorted(map(int, numbers))
            return date(year, months[0] + 1, day)
        if len(numbers) != 3:
            raise ValueError(text)
        return _date(("." if "." in text else "/").join(numbers))
    except FormatError:
        raise
    except (ValueError, OverflowError):
        raise FormatError(f"{text[:40]} is not a date that can be read") from None


def _time_of_day_s(stamp: re.Match[str]) -> float:
    clock = stamp["clock"].replace(",", ".")
    parts = clock.split(":") if ":" in clock else [clock[:2], clock[2:4], clock[4:]]
    if len(parts) == 2:
        parts = ["0", *parts] if "." in clock else [*parts, "0"]
    hours = int(parts[0])
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"] in "pP")
    return 3600 * hours + 60 * int(parts[1]) + float(".".join(parts[2:]))


def _zone_s(stamp: re.Match[str]) -> int | None:
    if not (zone := (stamp["zone"] or "").strip()):
        return None
    if zone[0] not in "+-":
        return 0
    return int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))


@lru_cache(maxsize=16)
def _day_number(text: str) -> int:
    """Days since 1970 where the year comes first. Any other order might be misread, so it is 0."""
    try:
        return (_date(text) - date(1970, 1, 1)).days if text[:4].isdecimal() else 0
    except ValueError:
        return 0


def _date(text: str) -> date:
    if text.isdecimal():
        return date.fromisoformat(text)
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    if text[:4].isdecimal():
        return date(numbers[0], numbers[1], numbers[2])
    year = numbers[-1] if numbers[-1] > 99 else (numbers[-1] - 1970) % 100 + 1970
    if len(numbers) == 2:
        named = [word[:3].lower() for word in re.findall(r"[^\W\d_]{3,}", text)][-1]
        return date(year, MONTHS.index(named) + 1, numbers[0])
    first, second = numbers[:2]
    if first > 12 or first == second or ("." in text and second <= 12):
        return date(year, second, first)
    if second > 12:
        return date(year, first, second)
    raise FormatError(f"{text} could have the day or the month first; write it year-month-day")
