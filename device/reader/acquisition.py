"""The whole reader as one state machine: bytes and time in; chunks, commands and a baud out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile, groupby

from leadwire.codecs.recording import Lead
from leadwire.device.frames import MID_SCALE, MIN_RATE_HZ, Frame, FrameParser, rate_command
from leadwire.device.rate import RateController
from leadwire.device.reader.baud import BaudSearch
from leadwire.device.reader.block import Block
from leadwire.device.reader.chunks import TOP_OUTPUT_HZ, Chunk, Chunker, joined
from leadwire.device.reader.conditions import Conditions
from leadwire.device.reader.lines import NOT_TEXT, LineParser
from leadwire.device.reader.pace import Pace
from leadwire.device.reader.sequence import frame_blocks
from leadwire.device.reader.timeline import Placed, Timeline

log = logging.getLogger(__name__)

REPEAT_COMMAND_S = 1.0
OBEY_S = 3.0  # after which a board is read at whatever rate it has
NO_SIGNAL_S = 8.0  # longer than a boot and one round of baud rates
OVERLAP_S = 1.0  # a run that seems to begin so little before the last one ended follows it


class Acquisition:
    """Reads either protocol. `rate_hz` is asked of our firmware, and believed of other boards."""

    def __init__(
        self,
        *,
        baud: int | None = None,
        rate_hz: float | None = None,
        gain: float | None = None,
        lead_name: str = "ECG",
        columns: Sequence[str] = (),
        adaptive: bool = True,
        top_hz: float = TOP_OUTPUT_HZ,
    ) -> None:
        self._rate_hz = rate_hz
        self._adaptive = adaptive and not rate_hz
        self._lead = Lead(lead_name, gain)
        self._search = BaudSearch(baud)
        self._columns = columns
        self._frames, self._lines = FrameParser(), LineParser(columns)
        self._frame: Frame | None = None  # the latest, if the board speaks in frames
        self._line_pace = Pace(rate_hz, counts_lines=True)
        self._frame_pace = Pace(1.0, counts_lines=False)
        self._timeline: Timeline | None = None
        self._chunker = Chunker(top_hz)
        self._conditions = Conditions()
        self.controller = RateController()
        self._asked: tuple[int, float] | None = None
        self._heard_s: float | None = None
        self._first_s: float | None = None  # when the first frame of a run came
        self._complained = False
        self._board_rate_hz = 0.0
        self._end_s = self._ahead_s = 0.0

    @property
    def baud(self) -> int:
        """The rate that the port should listen at."""
        return self._search.baud

    def feed(self, data: bytes, now_s: float, baud: int | None = None) -> list[Chunk]:
        """Take the bytes that had come by `now_s`, received at `baud` if that is known."""
        before = self._frame
        if frames := self._frames.feed(data):
            items = frame_blocks(frames, before)
            self._lines = LineParser(self._columns)
        elif (items := self._lines.feed(data)) and before:
            items.insert(0, None)
        blocks = [block for block in items if block]
        if any(block.missing != "lost" for block in blocks):
            self._search.understood()
            self._heard_s, self._complained = now_s, False
        elif self._lines.columns.steady:
            self._search.understood()
        elif data and baud in (None, self.baud):
            self._search.not_understood(data, now_s)
        if not items:
            return self.wait(now_s)

        self._conditions.update(blocks, frames, now_s)
        chunks = []
        for is_signal, group in groupby(items, bool):
            if is_signal:
                self._frame = frames[-1] if frames else None
                chunks += self._place([block for block in group if block], now_s)
            elif self._timeline:
                same_boot = before and frames and before.boot == frames[-1].boot
                log.warning(
                    "The board %s.", "is back after a long gap" if same_boot else "restarted"
                )
                chunks += self._end_run()
        return joined(chunks)

    def wait(self, now_s: float) -> list[Chunk]:
        """Let time pass with no samples."""
        if self._heard_s is None:
            self._heard_s = now_s
        if now_s - self._heard_s >= NO_SIGNAL_S and not self._complained:
            self._complained = True
            line = self._lines.last_unread
            if line and not self._timeline and not NOT_TEXT.search(line):
                doubt = self._lines.columns.doubt or "that is no stream of samples"
                log.warning("The board prints %r: %s.", line[:60].decode(), doubt)
            else:
                log.warning("No samples come from the board: check its power, sketch and --baud.")
        return joined(self._chunks(self._timeline.wait(now_s))) if self._timeline else []

    def command(self, now_s: float) -> bytes:
        """What to send to the board now. One that is not known to be ours is sent nothing."""
        if not (frame := self._frame):
            return b""
        wanted = round(self._rate_hz or self.controller.rate_hz or frame.rate_hz)
        possible = _possible_hz(wanted, frame)
        if possible != wanted and self._rate_hz:
            log.warning("The board cannot send %d Hz over this link; using %d.", wanted, possible)
            self._rate_hz = possible
        asked_hz, asked_s = self._asked or (0, 0.0)
        if possible == frame.rate_hz or (
            possible == asked_hz and 0 <= now_s - asked_s < REPEAT_COMMAND_S
        ):
            return b""
        self._asked = possible, now_s
        return rate_command(possible)

    def unplugged(self) -> list[Chunk]:
        """The port has gone. Frames will say how much was lost; text cannot, so its run ends."""
        self._frames, self._lines = FrameParser(), LineParser(self._columns)
        self._complained = True
        return [] if self._frame else self.flush()

    def flush(self) -> list[Chunk]:
        """Hand over all that is held. Whatever comes later begins a new run."""
        return joined(self._end_run())

    def _place(self, blocks: list[Block], now_s: float) -> list[Chunk]:
        if self._frame and self._rate_hz and not self._timeline:
            # The moment before the board obeys would be a run, and a file, of its own.
            self._first_s = self._first_s or now_s
            if abs(now_s - self._first_s) < OBEY_S:
                asked_hz = _possible_hz(self._rate_hz, self._frame)
                if not (blocks := [*dropwhile(lambda block: block.per_tick != asked_hz, blocks)]):
                    return []
        if self._frame and self._adaptive:
            for block in blocks:
                samples = None if block.missing else block.samples
                self.controller.feed(samples, block.per_tick, self._frame.top_rate_hz)
        pace = self._frame_pace if self._frame else self._line_pace
        self._timeline = self._timeline or Timeline(pace)
        return self._chunks(self._timeline.add(blocks, now_s))

    def _end_run(self) -> list[Chunk]:
        chunks = self._chunks(self._timeline.finish()) if self._timeline else []
        self._timeline = self._first_s = None
        return chunks + self._chunker.finish()

    def _chunks(self, placed: list[Placed]) -> list[Chunk]:
        lead = self._lead
        if self._frame and self._frame.counts_per_mv and not lead.gain:
            lead = Lead(lead.name, float(self._frame.counts_per_mv), MID_SCALE)
        chunks = []
        for piece in placed:
            if not piece.continues:
                overlap_s = self._end_s - piece.start_s
                # Only a board that outruns its stated rate, or a clock set back, overlaps by more.
                outruns = self._line_pace.stated and not self._frame
                self._ahead_s = max(overlap_s, 0) if overlap_s < OVERLAP_S or outruns else 0.0
            piece = replace(piece, start_s=piece.start_s + self._ahead_s)
            rate_hz = piece.block.per_tick * piece.pace
            self._end_s = piece.start_s + len(piece.block.samples) / rate_hz
            if rate_hz != self._board_rate_hz:
                log.info("The board samples at %g Hz.", rate_hz)
                self._board_rate_hz = rate_hz
            chunks += self._chunker.add(piece, lead)
        return chunks


def _possible_hz(rate_hz: float, frame: Frame) -> int:
    return min(max(round(rate_hz), MIN_RATE_HZ), frame.top_rate_hz)
