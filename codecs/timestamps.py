"""`YYYYMMDDHHMMSS.FFFFFF+ZZZZ`, the form of a time in both DICOM and HL7."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

UNDATED = datetime(1970, 1, 1, tzinfo=UTC)  # written where a time is required and none is known

_TIMESTAMP = re.compile(
    r"(\d{4})(\d\d)?(\d\d)?(\d\d)?(\d\d)?(\d\d)?(?:\.(\d+))?([+-]\d{4})?", re.ASCII
)
_POINT_LEFT_OUT = re.compile(r"^(\d{14})(\d{1,6})(?!\d)", re.ASCII)  # as some monitors write it
_ZONE = re.compile(r"([+-])([01]\d)([0-5]\d)", re.ASCII)


def read_timestamp(text: str, zone: tzinfo = UTC) -> datetime | None:
    """The time, in `zone` unless it names its own; None if it is not a time."""
    if not (match := _TIMESTAMP.fullmatch(_POINT_LEFT_OUT.sub(r"\1.\2", text))):
        return None
    *parts, fraction, offset = match.groups("")
    year, month, day = (int(part or 1) for part in parts[:3])
    hour, minute, second = (int(part or 0) for part in parts[3:])
    microsecond = int(fraction[:6].ljust(6, "0"))
    try:
        return datetime(
            year, month, day, hour, minute, min(second, 59), microsecond, read_zone(offset) or zone
        )
    except ValueError:
        return None


def read_zone(text: str) -> tzinfo | None:
    if not (match := _ZONE.fullmatch(text)):
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
    return timezone(-offset if match[1] == "-" else offset)


def timestamp_parts(moment: datetime, decimals: int = 6) -> tuple[str, str, str]:
    """The date, the time of day and the zone, which joined make a timestamp."""
    offset = moment.utcoffset() or timedelta()
    if offset.seconds % 60 or not timedelta(hours=-12) <= offset <= timedelta(hours=14):
        moment = moment.astimezone(UTC)
    fraction = f".{moment.microsecond:06}"[: decimals + 1].rstrip("0").rstrip(".")
    return f"{moment.year:04}{moment:%m%d}", f"{moment:%H%M%S}{fraction}", f"{moment:%z}"
