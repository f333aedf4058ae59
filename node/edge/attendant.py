"""What serves the people at the bedside: the buzzer, the patient's marks, and a view to draw."""

import json
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from leadwire.codecs.recording import SYMPTOM, Annotation, Recording, join
from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical.alarm_kinds import KINDS
from leadwire.node.edge.alarms import Shown
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.buzzer import Buzzer
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.overview import NOTE_EVERY_S, leave_note
from leadwire.node.edge.sources import Source
from leadwire.node.store.folder import private_file
from leadwire.transport import watchdog

log = logging.getLogger(__name__)

TICK_S = 0.25
KEPT_S = 10.0  # of signal, for the display
MARK_FILE, ARREST_FILE = "mark", "arrest"
MARK_TAKEN_S = 5.0  # how long `leadwire mark` waits for an edge
ARREST_SAVED_EVERY_S, ARREST_KEPT_S = 30.0, 900.0


class Attendant:
    """A source that passes on another's signal, with the patient's marks put in."""

    def __init__(self, source: Source, state: Path, buzzer: Buzzer | None = None) -> None:
        self._source, self._state, self._buzzer = source, state, buzzer
        self.bedside: Bedside | None = None  # once the edge runs
        self.marked_s: float | None = None  # the latest mark
        self._marks_s: deque[float] = deque()  # that no signal carries yet
        self._latest: tuple[Piece, ...] = ()
        self._arrest_saved: tuple[str, float] = ("", 0.0)
        self._noted_s = 0.0

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        self._resume_arrest(bedside)
        if buzzer := self._buzzer:
            alarms = bedside.alarms
            alarms.listener = lambda shown: buzzer.show(shown, alarms.heart_rate_bpm)
        self.bedside = bedside
        for piece in self._source.pieces(bedside):
            if piece:
                piece = self._marked(piece)
                self._keep(piece)
            yield piece

    @contextmanager
    def attending(self) -> Iterator[None]:
        done = threading.Event()

        def work() -> None:
            with watchdog.watched("attending the bedside") as beat:
                while not done.wait(TICK_S):
                    self.tick()
                    beat()

        thread = threading.Thread(target=work, name="bedside", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def tick(self) -> None:
        """All that must happen although no signal comes."""
        if bedside := self.bedside:
            bedside.alarms.faults(bedside.conditions())
            with suppress(OSError):  # mostly there is no mark
                request = self._state / MARK_FILE
                is_fresh = abs(time.time() - request.stat().st_mtime) < 2 * MARK_TAKEN_S
                request.unlink()
                if is_fresh:
                    self.mark()
            with suppress(OSError):  # a full disk must not stop the alarms
                self._save_arrest(bedside.alarms.shown(), bedside.clock.seconds())
            if (now_s := bedside.clock.seconds()) - self._noted_s >= NOTE_EVERY_S:
                self._noted_s = now_s
                with suppress(OSError):
                    leave_note(self._state, bedside)

    def mark(self) -> None:
        """The patient feels something. The hospital hears of it at once, even with no signal."""
        if bedside := self.bedside:
            self.marked_s = now_s = bedside.clock.seconds()
            self._marks_s.append(now_s)
            bedside.alarms.see(SYMPTOM, now_s, now_s, ongoing=False)
            log.info("a symptom was marked")

    def latest(self) -> tuple[Recording, float] | None:
        """The last seconds of signal, and when they ended."""
        pieces = self._latest
        return (
            (join([each.recording for each in pieces]), pieces[-1].acquired_s) if pieces else None
        )

    def _marked(self, piece: Piece) -> Piece:
        recording, notes = piece.recording, []
        while self._marks_s and self._marks_s[0] <= piece.acquired_s:
            before_s = piece.acquired_s - self._marks_s.popleft()
            if before_s <= recording.duration_s + KEPT_S:  # or there was no signal to go with it
                sample = recording.length - 1 - round(before_s * recording.rate_hz)
                notes.append(Annotation(max(0, sample), SYMPTOM))
        if not notes:
            return piece
        marked = replace(recording, annotations=(*recording.annotations, *notes))
        return replace(piece, recording=marked)

    def _keep(self, piece: Piece) -> None:
        kept = [each for each in self._latest if each.run == piece.run]
        start = piece.first_sample - KEPT_S * piece.recording.rate_hz
        self._latest = (*(each for each in kept if each.first_sample >= start), piece)

    def _save_arrest(self, alarms: list[Shown], now_s: float) -> None:
        """After a restart the flat line alone would not say that this heart has stopped."""
        arrests = (a for a in alarms if a.priority == "high" and KINDS[a.kind].until_heartbeat)
        arrest, (kind, saved_s) = next(arrests, None), self._arrest_saved
        if arrest and (arrest.kind != kind or now_s - saved_s > ARREST_SAVED_EVERY_S):
            self._arrest_saved = arrest.kind, now_s
            saved = json.dumps([arrest.kind, arrest.began_s, now_s])
            private_file(self._state / ARREST_FILE).write_text(saved)
        elif kind and not arrest:
            self._arrest_saved = "", now_s
            (self._state / ARREST_FILE).unlink()

    def _resume_arrest(self, bedside: Bedside) -> None:
        with suppress(OSError, ValueError, TypeError, KeyError):  # none, or cut short by a crash
            kind, began_s, last_s = json.loads((self._state / ARREST_FILE).read_text())
            self._arrest_saved = kind, 0.0
            if 0 <= bedside.clock.seconds() - last_s < ARREST_KEPT_S:
                bedside.alarms.resume(kind, began_s, last_s)


def request_mark(state: Path) -> None:
    """Have the edge that runs in a state folder mark a symptom."""
    request, deadline_s = state / MARK_FILE, time.monotonic() + MARK_TAKEN_S
    if state.is_dir():
        os.close(os.open(request, os.O_CREAT | os.O_WRONLY | os.O_TRUNC, 0o600))
        while time.monotonic() < deadline_s:
            time.sleep(TICK_S / 4)
            if not request.exists():
                return
        request.unlink(missing_ok=True)
    raise LeadwireError(f"nothing was marked, since no edge is running in {state}; check --state")
