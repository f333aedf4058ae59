"""Hospital systems write times without a zone, and mean the hospital's."""

from datetime import datetime, timedelta, tzinfo


class _LocalZone(tzinfo):
    """This machine's zone, with the offset that it had on the day in question."""

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        try:
            return moment.replace(tzinfo=None).astimezone().utcoffset() if moment else None
        except (OverflowError, ValueError):  # at either end of the calendar
            return timedelta()

    def dst(self, moment: datetime | None) -> timedelta:
        return timedelta()

    def tzname(self, moment: datetime | None) -> None:
        return None


LOCAL_ZONE = _LocalZone()
