"""The edge's clock: the time of day when it started, plus the time that has passed since."""

import time
from datetime import UTC, datetime


def _elapsed_s() -> float:
    if hasattr(time, "CLOCK_BOOTTIME"):  # unlike the monotonic clock, it runs during suspend
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class SteadyClock:
    """Never jumps, whatever is done to the system's clock. The receiver corrects its offset."""

    def __init__(self) -> None:
        self._origin_s = time.time() - _elapsed_s()

    def seconds(self) -> float:
        return self._origin_s + _elapsed_s()

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.seconds(), UTC).astimezone()
