"""Analysis runs in a process of its own, so that it never delays an acknowledgement.

The worker writes a line to its supervisor twice a second: how long its present turn has lasted,
and what went wrong lately. One that falls silent or is stuck in a turn is replaced. Its log
takes the same way.
"""

import json
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING

from leadwire.transport import watchdog

if TYPE_CHECKING:
    from leadwire.dsp.ecg import Limits

log = logging.getLogger(__spec__.name)

IDLE_S = 0.2
RETRY_S = 1.0
NICENESS = 5  # storing comes first when the cores are busy
PULSE_S = 0.5
SILENT_S = 8.0  # is reported; after twice as long the worker is replaced
SLOW_TURN_S = 25.0  # is reported
STUCK_TURN_S = 90.0  # and now the worker is replaced
FAULT_LASTS_S = 20.0  # a run that cannot be read is tried again within this

_saying = threading.Lock()


@dataclass
class Pulse:
    """What the worker last said, on the clock of whoever holds this."""

    heard_s: float = field(default_factory=time.monotonic)
    turn_s: float = 0.0
    turns: int = 0
    fault: str = ""

    def verdict(self, now_s: float) -> tuple[str, bool]:
        """What is wrong, if anything, and whether only a new worker will mend it."""
        if (silent_s := now_s - self.heard_s) > SILENT_S:
            return "the analysis process does not answer", silent_s > 2 * SILENT_S
        if self.turn_s > SLOW_TURN_S:
            return "analysis is stuck on one piece of signal", self.turn_s > STUCK_TURN_S
        return self.fault and f"analysis is held up: {self.fault}", False


@contextmanager
def analysis_process(url: str, limits: "Limits") -> Iterator[None]:
    """Keep a worker running while the block does. It ends with us even if we are killed."""
    stop = threading.Event()
    # Through the pipe, because the URL may hold a password.
    orders = pickle.dumps((url, limits))

    def supervise() -> None:
        with watchdog.watched("the supervisor of analysis") as beat:
            while not stop.is_set():
                code = _employ(orders, beat, stop)
                if not stop.wait(RETRY_S):
                    log.error("the analysis process ended (%s); starting another", code)
                    beat("the analysis process ended, and another is starting")

    thread = threading.Thread(target=supervise, name="analysis", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _employ(orders: bytes, beat: watchdog.Heartbeat, stop: threading.Event) -> int:
    """Run one worker to its end, and return its exit code."""
    command, pulse = [sys.executable, "-P", "-m", __spec__.name], Pulse()
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    with worker, suppress(BrokenPipeError):
        assert worker.stdin
        listener = threading.Thread(target=_listen, args=(worker.stdout, pulse), daemon=True)
        listener.start()
        worker.stdin.write(orders)
        while worker.poll() is None:
            now_s = time.monotonic()
            if stop.wait(IDLE_S):
                break
            if time.monotonic() - now_s > SILENT_S / 2:  # it was we who stood still
                pulse.heard_s = time.monotonic()
            trouble, hopeless = pulse.verdict(now_s)
            if trouble and trouble != beat.trouble:
                log.error("%s", trouble)
            # The last worker's trouble stands until this one has shown that it works.
            beat(trouble or ("" if pulse.turns else beat.trouble))
            if hopeless:
                break
        worker.kill()  # its work is in transactions
        listener.join(RETRY_S)
    return worker.returncode


def _listen(lines: IO[bytes], pulse: Pulse) -> None:
    with suppress(ValueError, OSError):  # the pipe was closed under us
        for line in lines:
            match json.loads(line):
                case ["pulse", turn_s, turns, fault]:
                    pulse.turn_s, pulse.turns, pulse.fault = turn_s, turns, fault
                    pulse.heard_s = time.monotonic()
                case ["log", name, level, text]:
                    logging.getLogger(name).log(level, "%s", text)


def _say(*fields: object) -> None:
    with _saying:
        sys.stdout.write(json.dumps(fields) + "\n")
        sys.stdout.flush()


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            _say("log", record.name, record.levelno, self.format(record))


class _Worker:
    def __init__(self) -> None:
        self._turn_began_s, self._turns = time.monotonic(), 0
        self._fault, self._fault_at_s = "", float("-inf")

    def run(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the receiver, which ends us
        if hasattr(os, "nice"):
            os.nice(NICENESS)
        threading.Thread(target=self._report, daemon=True).start()
        from leadwire.node.receiver.analysis import Analyst
        from leadwire.node.store.database import DAEMON_PATIENCE_S, Store, StoreUnavailable

        url, limits = pickle.load(sys.stdin.buffer)
        logging.root.addHandler(_Relay())
        logging.captureWarnings(True)
        logging.getLogger("leadwire").setLevel(logging.INFO)
        analyst = None
        while True:
            self._turn_began_s = time.monotonic()
            try:
                analyst = analyst or Analyst(Store(url, DAEMON_PATIENCE_S), limits)
                busy = analyst.turn() and analyst.behind
                if analyst.damaged:
                    cure = "`leadwire backup` copies what can still be read"
                    self._fault = f"run {min(analyst.damaged)} is damaged and left out; {cure}"
                    self._fault_at_s = time.monotonic()
            except StoreUnavailable as error:
                self._fault, self._fault_at_s, busy = error.cause, time.monotonic(), False
            self._turns += 1
            if not busy:  # runs gather meanwhile, and many together cost far less each
                time.sleep(IDLE_S)

    def _report(self) -> None:
        with suppress(OSError):
            while True:
                now_s = time.monotonic()
                fault = self._fault if now_s - self._fault_at_s < FAULT_LASTS_S else ""
                _say("pulse", now_s - self._turn_began_s, self._turns, fault)
                time.sleep(PULSE_S)
        os._exit(0)  # nobody listens, so the receiver has gone


if __name__ == "__main__":
    with suppress(EOFError):  # the receiver was killed as it started us
        _Worker().run()
