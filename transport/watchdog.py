"""Heartbeats of a daemon's loops: say when one stalls, and let systemd restart the process.

A thread cannot be replaced, so the cure for a stuck one is a new process. Everything that a daemon
has promised is on disk, which makes that safe.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

log = logging.getLogger(__name__)

STALL_S = 20.0
LOOK_S = 1.0
STOP_S = 15.0  # from a request to stop until the process ends, finished or not


@dataclass(eq=False)
class Heartbeat:
    name: str
    limit_s: float
    beat_s: float
    trouble: str = ""

    def __call__(self, trouble: str = "") -> None:
        """Mark a turn of the loop. With `trouble`, it turns but does not get its work done."""
        self.beat_s, self.trouble = time.monotonic(), trouble


_loops: set[Heartbeat] = set()
_own = threading.local()
_exit_by_s = float("inf")


@contextmanager
def watched(name: str, limit_s: float = STALL_S) -> Iterator[Heartbeat]:
    """Yields what a loop calls on each turn."""
    loop = Heartbeat(name, limit_s, time.monotonic())
    _loops.add(loop)
    _own.loop = loop
    try:
        yield loop
    finally:
        _loops.discard(loop)


def progress() -> None:
    """From deep within a long turn: the loop that this thread runs is getting on."""
    if loop := getattr(_own, "loop", None):
        loop(loop.trouble)


def stalled() -> dict[str, float]:
    """The loops that are past their limit, and for how many seconds each has not turned."""
    now_s = time.monotonic()
    return {
        loop.name: now_s - loop.beat_s
        for loop in _loops.copy()
        if now_s - loop.beat_s > loop.limit_s
    }


def problems() -> list[str]:
    """A sentence for each loop that has stalled or is in trouble."""
    troubles = {loop.trouble for loop in _loops.copy() if loop.trouble}
    return sorted(troubles | {_describe(*each) for each in stalled().items()})


def _describe(name: str, seconds: float) -> str:
    return f"{name} has made no progress for {seconds:.0f} s"


def start() -> None:
    """Watch until the process ends."""
    report = threading.excepthook

    def on_death(death: threading.ExceptHookArgs) -> None:
        """The process would run on without this thread's loop, which therefore stays, stalled."""
        if loop := getattr(_own, "loop", None):
            loop.limit_s = 0.0
            _loops.add(loop)
        report(death)

    threading.excepthook = on_death
    threading.Thread(target=_watch, name="watchdog", daemon=True).start()


def expect_exit() -> None:
    """The process has been asked to stop. If it is still here after STOP_S, it is ended."""
    global _exit_by_s
    _exit_by_s = time.monotonic() + STOP_S


def _watch() -> None:
    known: dict[str, float] = {}
    while (looked_s := time.monotonic()) < _exit_by_s:
        time.sleep(LOOK_S)
        if _loops and (away_s := time.monotonic() - looked_s) > STALL_S / 2:
            log.warning("this process stood still for %.0f s", away_s)
            for loop in _loops.copy():  # it was not their fault
                loop.beat_s = time.monotonic()
        stuck = stalled()
        for name in stuck.keys() - known.keys():
            log.error("%s", _describe(name, stuck[name]))
        for name in known.keys() - stuck.keys():
            log.info("%s goes on again", name)
        if not (known := stuck):
            _tell_systemd(b"WATCHDOG=1")
    why = "; ".join(problems()) or "a thread is stuck"
    log.error("could not stop within %.0f s (%s); ending now", STOP_S, why)
    os._exit(1)


def _tell_systemd(message: bytes) -> None:
    """The whole of sd_notify(3) is one datagram to the socket that the environment names."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message, "\0" + address[1:] if address[0] == "@" else address)
