"""The time by which the receiver dates what it stores."""

from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)
