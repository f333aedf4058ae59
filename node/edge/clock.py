"""The edge's clock: the time of day when it started, plus the time that has passed since."""

import secrets
import time
from datetime import UTC, datetime
from pathlib import Path

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def _elapsed_s() -> float:
    if hasattr(time, "CLOCK_BOOTTIME"):  # unlike the monotonic clock, it runs during suspend
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class SteadyClock:
    """Never jumps, whatever is done to the system's clock. The receiver corrects its offset."""

    def __init__(self) -> None:
        self.origin_s = time.time() - _elapsed_s()
        # Clocks of one boot differ only in their origins. Elsewhere, each start counts as a boot.
        self.boot = BOOT_ID.read_text().strip() if BOOT_ID.exists() else secrets.token_hex(16)

    def seconds(self) -> float:
        return self.origin_s + _elapsed_s()

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.seconds(), UTC).astimezone()
