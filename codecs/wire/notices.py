"""What the edge tells the hospital at once, ahead of any signal."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A condition at the bedside. It is sent again under its number whenever it changes."""

    number: int
    kind: str
    start_s: float
    end_s: float
    ongoing: bool = True
    heart_rate_bpm: float | None = None
