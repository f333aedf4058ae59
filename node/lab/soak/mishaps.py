"""What a soak does to its programs, and how soon `leadwire status` tells of each stall."""

import logging
import random
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import cycle
from pathlib import Path

from leadwire.dsp.errors import LeadwireError
from leadwire.node.lab.soak.audit import is_sound, zero_page_holding
from leadwire.node.lab.soak.bed import PATIENT_ID, Bed
from leadwire.node.lab.soak.processes import Program, frozen
from leadwire.node.receiver import health
from leadwire.node.receiver.status import DeviceStatus, device_statuses
from leadwire.node.store.backup import back_up
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.folder import OUTBOX
from leadwire.transport.outbox import State, tally

log = logging.getLogger(__name__)

LOOK_S = 0.25
MAX_KILL_DELAY_S = 0.3  # after the progress that triggers a kill, so that it lands anywhere
REPORT_S = 30.0  # within this, a stall must be reported
RECOVERY_S = 180.0
SETTLING = timedelta(seconds=1)  # by then, the last frames of an edge that has ended are in
BEDSIDE = "bedside"  # the edge that reads the board; the one called "edge" plays the file
KILLED = ("broker", "receiver", "edge")


@dataclass(frozen=True)
class Stall:
    what: str
    reported_s: float | None  # None if it was not, in twice the time allowed

    @property
    def in_time(self) -> bool:
        return self.reported_s is not None and self.reported_s <= REPORT_S


@dataclass
class Mishaps:
    """Each returns once it has been put right. All but a kill need the bed."""

    folder: Path
    store: Store
    programs: dict[str, Program]
    bed: Bed
    draw: random.Random
    stop: threading.Event
    stalls: list[Stall] = field(default_factory=list)
    damaged_rows: int = 0

    def __post_init__(self) -> None:
        self._frozen = cycle(("analysis", "edge", "receiver", "broker"))
        self._damages = cycle((self._damage_outbox, self._damage_store))
        self._restarts = cycle((True, False))

    def kill(self) -> None:
        self.pause(self.draw.uniform(0, MAX_KILL_DELAY_S))
        victim = self.draw.choice(KILLED)
        log.info("killing the %s", victim)
        self.programs[victim].kill_and_restart()

    def freeze(self) -> None:
        self.await_calm()
        victim = next(self._frozen)
        if victim == "analysis":
            pids = self._workers()
        else:
            pids = [self.programs[BEDSIDE if victim == "edge" else victim].pid]
        with self.bed.unread() if victim == "edge" else nullcontext(), frozen(pids):
            told = self._is("link_down") if victim == "edge" else self._has_warnings
            self._time(f"{victim} frozen", told, time.monotonic())

    def damage(self) -> None:
        self.await_calm()
        next(self._damages)()

    def unplug(self) -> None:
        """Every other time, the edge is also restarted without its board."""
        self.await_calm()
        self.bed.unplug()
        began_s = time.monotonic()
        if restart := next(self._restarts):
            self.programs[BEDSIDE].end()
            self.programs[BEDSIDE].start()
        told = self._is("no_board", heard_after=now() + SETTLING * restart)
        self._time("board unplugged" + ", edge restarted" * restart, told, began_s)
        self.bed.plug()

    def await_calm(self) -> None:
        """Until signal arrives and nothing is reported, or a report would prove nothing."""
        since = now()

        def is_calm() -> bool:
            bed = self._bed_status()
            arrives = bed and bed.state == "live" and bed.run and bed.run.acquired_at > since
            return bool(arrives and not self._has_warnings())

        self._expect(is_calm, "the site did not recover")

    def empty_the_bed(self) -> None:
        self.await_calm()
        self.bed.unplug()
        self.programs[BEDSIDE].end()  # it saves what it holds
        self.programs[BEDSIDE].start()
        outbox = self.folder / BEDSIDE / OUTBOX
        self._expect(lambda: not tally(outbox)[State.WAITING].count, "the bed did not deliver")

    def pause(self, seconds: float) -> None:
        if self.stop.wait(seconds):
            raise LeadwireError("the soak was stopped before its end")
        for program in self.programs.values():
            if program.exit_code:
                last_words = program.output.strip().rpartition("\n")[-1]
                raise LeadwireError(f"the {program.name} ended by itself: {last_words}")

    def _damage_outbox(self) -> None:
        edge, path = self.programs["edge"], self.folder / "edge" / OUTBOX
        self._expect(lambda: is_sound(path), "the outbox was not mended")
        edge.kill()
        self._zero(path, "sealed")
        edge.start()

    def _damage_store(self) -> None:
        """It is then mended as the manual says: by restoring a backup of what can be read."""
        path, copy = Path(self.store.name), self.folder / "copy.db"
        self.programs["receiver"].end()
        self.store.close()
        self._zero(path, "digest")
        back_up(self.store, copy)
        for part in path.parent.glob(f"{path.name}*"):
            part.unlink()
        copy.replace(path)
        self.programs["receiver"].start()

    def _zero(self, path: Path, column: str) -> None:
        rows = zero_page_holding(path, "segments", column, self.draw.randrange(2**32))
        log.info("zeroed a page of %s; rows on it: %d", path.name, rows)
        self.damaged_rows += rows

    def _time(self, what: str, is_reported: Callable[[], bool], began_s: float) -> None:
        log.info("%s", what)
        self.stalls.append(Stall(what, self._wait(is_reported, began_s, 2 * REPORT_S)))

    def _expect(self, condition: Callable[[], bool], failure: str) -> None:
        if self._wait(condition, time.monotonic(), RECOVERY_S) is None:
            raise LeadwireError(f"{failure} within {RECOVERY_S:.0f} s")

    def _wait(self, condition: Callable[[], bool], began_s: float, limit_s: float) -> float | None:
        while not condition():
            if time.monotonic() - began_s > limit_s:
                return None
            self.pause(LOOK_S)
        return round(time.monotonic() - began_s, 1)

    def _workers(self) -> list[int]:
        self._expect(lambda: bool(self.programs["receiver"].children()), "no analysis began")
        return self.programs["receiver"].children()

    def _has_warnings(self) -> bool:
        return bool(health.gather(self.store)["warnings"])

    def _is(self, state: str, heard_after: datetime | None = None) -> Callable[[], bool]:
        def is_so() -> bool:
            if not ((bed := self._bed_status()) and bed.device.last_seen):
                return False
            return bed.state == state and not (heard_after and bed.device.last_seen < heard_after)

        return is_so

    def _bed_status(self) -> DeviceStatus | None:
        with self.store.reading() as db:
            statuses = device_statuses(db)
        return next((each for each in statuses if each.patient_id == PATIENT_ID), None)
