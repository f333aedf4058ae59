"""What both serial protocols are parsed into."""

from dataclasses import dataclass

from leadwire.codecs.recording import GapReason
from leadwire.dsp.arrays import Integers


@dataclass(frozen=True, eq=False)
class Block:
    """Samples in a row that were all measured, or are all missing for one reason.

    A board counts its own time in ticks. The tick of our firmware is its idea of a second; a
    board that only prints numbers has no other tick than the line.
    """

    first: int  # the number of the first sample
    samples: Integers
    missing: GapReason | None = None
    per_tick: int = 1
    decimals: int = 0  # the board meant `samples / 10**decimals`
    channels: tuple[int, ...] = ()  # of a board with several, which the columns of `samples` are

    @property
    def start_tick(self) -> float:
        return self.first / self.per_tick

    @property
    def end_tick(self) -> float:
        return (self.first + len(self.samples)) / self.per_tick
