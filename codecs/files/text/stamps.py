"""Dates and times of day, as loggers and spreadsheets spell them."""

from datetime import datetime


def in_local_zone(*fields: int) -> datetime | None:
    """A wall-clock time that came without a zone, or None if there is no such time."""
    try:
        return datetime(*fields).astimezone()  # type: ignore[arg-type]
    except (ValueError, OverflowError, OSError):
        return None
