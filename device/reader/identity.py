"""Whether the board that answers is the one that the patient wears."""

import logging

from leadwire.device.frames import Frame

log = logging.getLogger(__name__)

NAMELESS_S = 3.0  # a board states its identity every second


class Identity:
    """Lets through only the `expected` board. With `pin`, that is the first to name itself."""

    def __init__(self, expected: str = "", *, pin: bool = False) -> None:
        self.expected, self._pin = expected, pin
        self.wrong = ""  # in words, while another board answers
        self._nameless_since_s: float | None = None

    def admitted(self, frames: list[Frame], now_s: float) -> list[Frame]:
        if self._pin and not self.expected:
            self.expected = next((frame.board for frame in frames if frame.board), "")
            if self.expected:
                log.info("This is board %s; no other will be read at its address.", self.expected)
        if not (self.expected and frames):
            return frames
        if (board := frames[-1].board) == self.expected:
            if self.wrong:
                log.info("Board %s is back.", board)
            self.wrong, self._nameless_since_s = "", None
        elif board:
            self._refuse(f"board {board}", f"give --board {board}")
        else:
            self.admits_nameless(now_s)
        return [frame for frame in frames if frame.board == self.expected]

    def admits_nameless(self, now_s: float) -> bool:
        """Whether samples that come with no identity may be read."""
        if self.expected:
            self._nameless_since_s = self._nameless_since_s or now_s
            if now_s - self._nameless_since_s >= NAMELESS_S and not self.wrong:
                self._refuse("a board that states no identity", "give --board any")
        return not self.expected

    def _refuse(self, found: str, cure: str) -> None:
        wrong = f"{found} answers in place of {self.expected}; if the patient wears it, {cure}"
        if wrong != self.wrong:
            log.error("Nothing is recorded: %s.", wrong)
        self.wrong = wrong
