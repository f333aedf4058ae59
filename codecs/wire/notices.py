"""What the edge tells the hospital at once, ahead of any signal."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Notice:
    """A condition at the bedside. It is sent again under its number whenever it changes."""

    number: int
    kind: str
    start_s: float
    end_s: float
    ongoing: bool = True
    heart_rate_bpm: float | None = None
    own_start_s: float | None = None  # `start_s` on the edge's clock, once that is on another
    repeat: bool = False  # it only says that the condition goes on; not on the wire

    def moved(self, by_s: float) -> "Notice":
        """The same on the receiver's clock, which is so far ahead."""
        start_s, end_s = self.start_s + by_s, self.end_s + by_s
        return replace(self, start_s=start_s, end_s=end_s, own_start_s=self.start_s)
