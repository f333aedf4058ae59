"""The whole reader as one state machine: bytes and time in; chunks, commands and a baud out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile, groupby, pairwise

from leadwire.codecs.recording import SYMPTOM, Annotation, Lead
from leadwire.device.frames import (
    FRAMES_PER_S,
    MID_SCALE,
    MIN_RATE_HZ,
    Frame,
    FrameParser,
    rate_command,
)
from leadwire.device.rate import RateController
from leadwire.device.reader.baud import BaudSearch
from leadwire.device.reader.block import Block
from leadwire.device.reader.chunks import TOP_OUTPUT_HZ, Chunk, Chunker, joined
from leadwire.device.reader.conditions import Conditions
from leadwire.device.reader.identity import Identity
from leadwire.device.reader.lines import NOT_TEXT, LineParser
from leadwire.device.reader.pace import Pace
from leadwire.device.reader.packets import CHORDS_START, PacketParser
from leadwire.device.reader.screening import Channels, Zeros
from leadwire.device.reader.sequence import frame_blocks
from leadwire.device.reader.timeline import SILENCE_S, Placed, Timeline
from leadwire.device.reader.wire import WirePacing

log = logging.getLogger(__name__)

REPEAT_COMMAND_S = 1.0
OBEY_S = 3.0  # after which a board is read at whatever rate it has
NO_SAMPLES = "check its power, sketch and --baud"
NOT_AN_ECG = "no ECG; upload a sketch that prints every sample"
NOISE_BYTES = 2000  # more than a board sends while it boots at another baud rate
SLOWEST_HZ = 8.0  # a slower stream has a line for each beat, or for each second
NO_SIGNAL_S = 8.0  # longer than a boot and one round of baud rates
GONE_S = 4.0  # of silence from a board that has sent samples; longer than its reset
OVERLAP_S = 1.0  # a run that seems to begin so little before the last one ended follows it


class Acquisition:
    """Reads our frames, other makers' packets or text.

    `rate_hz` is asked of our firmware, and believed of other boards.
    """

    def __init__(
        self,
        *,
        baud: int | None = None,
        rate_hz: float | None = None,
        gain: float | None = None,
        lead_names: Sequence[str] = (),
        columns: Sequence[str] = (),
        adaptive: bool = True,
        top_hz: float = TOP_OUTPUT_HZ,
        identity: Identity | None = None,
    ) -> None:
        self.identity = identity or Identity()
        self.trouble = NO_SAMPLES  # why nothing is read, if nothing is
        self._rate_hz = rate_hz
        self._adaptive = adaptive and not rate_hz
        self._lead_names, self._gain = lead_names, gain
        self._search = BaudSearch(baud)
        self._columns = columns
        self._frames, self._lines = FrameParser(), LineParser(columns)
        self._packets = PacketParser()
        self._screen: Channels | Zeros | None = None
        self._wire = WirePacing()
        self._bytes = self._binary_bytes = 0  # since the last samples
        self._pressed_s: list[float] = []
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
        self._complained = self._too_slow = False
        self._board_rate_hz = 0.0
        self._end_s = self._ahead_s = self._now_s = 0.0

    @property
    def baud(self) -> int:
        """The rate that the port should listen at."""
        return self._search.baud

    @property
    def gives_no_ecg(self) -> bool:
        """Whether no samples have come for too long. Word that the leads are off counts as one."""
        silent_s = 0.0 if self._heard_s is None else self._now_s - self._heard_s
        return self._too_slow or silent_s >= (GONE_S if self._board_rate_hz else NO_SIGNAL_S)

    def feed(self, data: bytes, now_s: float, baud: int | None = None) -> list[Chunk]:
        """Take the bytes that had come by `now_s`, received at `baud` if that is known."""
        before, self._now_s, others = self._frame, now_s, self._lines.other_readings
        frames, items = self._parse(data, now_s)
        blocks = [block for block in items if block]
        if any(block.missing != "lost" for block in blocks):
            self._search.understood()
            self._heard_s, self._complained, self._bytes, self._binary_bytes = now_s, False, 0, 0
        elif (
            self._lines.columns.steady or self._lines.other_readings > others or self.identity.wrong
        ):
            self._search.understood()
        elif data and baud in (None, self.baud):
            self._search.not_understood(data, now_s)
            self._bytes += len(data)
            self._binary_bytes += len(NOT_TEXT.findall(data))
        if not items:
            return self.wait(now_s)

        if frames:
            self._conditions.update(blocks, frames, now_s)
        chunks = []
        for is_signal, group in groupby(items, bool):
            if is_signal:
                self._frame = frames[-1] if frames else None
                chunks += self._place([block for block in group if block], len(data), now_s)
            elif self._timeline:
                same_boot = before and frames and before.boot == frames[-1].boot
                log.warning(
                    "The board %s.", "is back after a long gap" if same_boot else "restarted"
                )
                chunks += self._end_run()
        return joined(chunks)

    def _parse(self, data: bytes, now_s: float) -> tuple[list[Frame], list[Block | None]]:
        """Blocks, with None wherever the board's count of samples breaks off."""
        if found := self._frames.feed(data):
            self._lines, self._packets = LineParser(self._columns), PacketParser()
            frames = self.identity.admitted(found, now_s)
            for earlier, frame in pairwise([self._frame, *frames]):
                if frame and frame.symptom and not (earlier and earlier.symptom):
                    self._pressed_s.append(
                        now_s - (frames[-1].sequence - frame.sequence + 1) / FRAMES_PER_S
                    )
            return frames, frame_blocks(frames, self._frame)
        known = self._packets.framing
        items = self._packets.feed(data)
        if self._packets.framing and not known:
            log.info("The board sends %s packets.", self._packets.framing.name)
            self._lines = LineParser(self._columns)
            items.insert(0, None)
        elif not known:
            items = self._lines.feed(data)
            self._pressed_s += [now_s] * self._lines.symptoms
            self._lines.symptoms = 0
        if items and not self.identity.admits_nameless(now_s):
            self._search.understood()
            return [], []
        return [], [None, *items] if items and self._frame else items

    def wait(self, now_s: float) -> list[Chunk]:
        """Let time pass with no samples."""
        self._now_s = now_s
        if self._heard_s is None:
            self._heard_s = now_s
        if now_s - self._heard_s >= NO_SIGNAL_S and not self._complained:
            self._complained = True
            self.trouble = self._diagnosis()
            if not self.identity.wrong:
                log.warning("No samples come from the board: %s.", self.trouble)
        placed = self._timeline.wait(now_s) if self._timeline else []
        return joined(self._chunks(placed, hold=now_s - self._heard_s < SILENCE_S))

    def _diagnosis(self) -> str:
        line = self._lines.last_unread
        if self.identity.wrong:
            return self.identity.wrong
        if self._lines.other_readings and not self._timeline:
            return f"it prints {self._lines.last_other.decode()!r}, which is {NOT_AN_ECG}"
        if 4 * self._binary_bytes > self._bytes > NOISE_BYTES:
            return (
                "it sends binary data in no framing that leadwire knows, at any baud rate tried;"
                " upload a sketch that prints numbers, or give --baud"
            )
        if line and not self._timeline and not NOT_TEXT.search(line):
            doubt = self._lines.columns.doubt or "that is no stream of samples"
            return f"it prints {line[:60].decode()!r}: {doubt}"
        return NO_SAMPLES

    def command(self, now_s: float) -> bytes:
        """What to send to the board now. Another maker's is sent nothing, unless it is silent."""
        if not (frame := self._frame):
            prints = self._timeline and not isinstance(self._screen, Channels)
            return CHORDS_START if not prints and self._search.should_wake(now_s) else b""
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
        self._packets, self._complained = PacketParser(), True
        return [] if self._frame else self.flush()

    def flush(self) -> list[Chunk]:
        """Hand over all that is held. Whatever comes later begins a new run."""
        return joined(self._end_run())

    def _place(self, blocks: list[Block], size: int, now_s: float) -> list[Chunk]:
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
        if not self._timeline:
            self._timeline, self._wire = Timeline(pace), WirePacing()
            in_packets = blocks[0].samples.ndim > 1
            self._screen = (
                None if self._frame else Channels(self._columns) if in_packets else Zeros()
            )
        if isinstance(self._screen, Zeros) and not pace.stated:
            blocks = self._wire.add(blocks, size, now_s, pace.label if pace.known else None)
        return self._chunks(self._timeline.add(blocks, now_s))

    def _end_run(self) -> list[Chunk]:
        chunks = self._chunks(self._timeline.finish(), hold=False) if self._timeline else []
        self._timeline = self._first_s = None
        return chunks + self._chunker.finish()

    def _chunks(self, placed: list[Placed], *, hold: bool = True) -> list[Chunk]:
        """Unless it may `hold` some of it back, all that was placed is handed over."""
        if self._screen and (placed := self._screen.add(self._without_slow(placed), hold=hold)):
            self._conditions.update([piece.block for piece in placed], [], self._now_s)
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
            chunks += self._chunker.add(piece, self._leads(piece.block))
        return [self._with_symptoms(chunk) for chunk in chunks]

    def _without_slow(self, placed: list[Placed]) -> list[Placed]:
        def is_slow(piece: Placed) -> bool:
            return piece.pace < SLOWEST_HZ and not (self._line_pace.stated or piece.block.missing)

        self._too_slow = any(map(is_slow, placed)) if placed else self._too_slow
        if placed and self._too_slow and NOT_AN_ECG not in self.trouble:
            self.trouble = (
                f"it prints {placed[-1].pace:.2g} numbers a second, which is {NOT_AN_ECG}"
            )
            log.warning("No samples come from the board: %s.", self.trouble)
        return [piece for piece in placed if not is_slow(piece)]

    def _leads(self, block: Block) -> tuple[Lead, ...]:
        names = [f"ECG{at + 1}" for at in block.channels] if len(block.channels) > 1 else ["ECG"]
        names = [*self._lead_names, *names[len(self._lead_names) :]][: len(names)]
        if self._frame and self._frame.counts_per_mv and not self._gain:
            return (Lead(names[0], float(self._frame.counts_per_mv), MID_SCALE),)
        return tuple(Lead(name, self._gain) for name in names)

    def _with_symptoms(self, chunk: Chunk) -> Chunk:
        recording, notes = chunk.recording, []
        assert recording.start
        while self._pressed_s:
            sample = round((self._pressed_s[0] - recording.start.timestamp()) * recording.rate_hz)
            if sample >= recording.length:
                break
            del self._pressed_s[0]
            notes.append(Annotation(max(sample, 0), SYMPTOM))
        return (
            replace(chunk, recording=replace(recording, annotations=tuple(notes)))
            if notes
            else chunk
        )


def _possible_hz(rate_hz: float, frame: Frame) -> int:
    return min(max(round(rate_hz), MIN_RATE_HZ), frame.top_rate_hz)
