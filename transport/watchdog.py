"""Heartbeats of a daemon's loops: say when one stalls, and let systemd restart the process.

A thread cannot be replaced, so the cure for a stuck one is a new process. Everything that a daemon
has promised is on disk, which makes that safe.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

log = logging.getLogger(__name__)

STALL_S = 20.0
LOOK_S = 1.0
STOP_S = 20.0  # from a request to stop until the process ends, finished or not


@dataclass(eq=False)
class _Loop:
    name: str
    limit_s: float
    beat_s: float


_loops: set[_Loop] = set()


@contextmanager
def watched(name: str, limit_s: float = STALL_S) -> Iterator[Callable[[], None]]:
    """Yields the function that a loop calls on each turn."""
    loop = _Loop(name, limit_s, time.monotonic())

    def beat() -> None:
        loop.beat_s = time.monotonic()

    _loops.add(loop)
    try:
        yield beat
    finally:
        _loops.discard(loop)


def stalled() -> dict[str, float]:
    """The loops that are past their limit, and for how many seconds each has not turned."""
    now_s = time.monotonic()
    return {
        loop.name: now_s - loop.beat_s
        for loop in _loops.copy()
        if now_s - loop.beat_s > loop.limit_s
    }


def describe(name: str, seconds: float) -> str:
    return f"{name} has made no progress for {seconds:.0f} s"


def start(stop: threading.Event) -> None:
    """Watch until the process ends, and end it if it is still here long after `stop` is set."""
    threading.Thread(target=_watch, args=(stop,), name="watchdog", daemon=True).start()


def _watch(stop: threading.Event) -> None:
    known: dict[str, float] = {}
    looked_s = time.monotonic()
    while not stop.wait(LOOK_S):
        if (away_s := time.monotonic() - looked_s) > STALL_S / 2:
            log.warning("this process stood still for %.0f s", away_s)
            for loop in _loops.copy():  # it was not their fault
                loop.beat_s = time.monotonic()
        stuck, looked_s = stalled(), time.monotonic()
        for name in stuck.keys() - known.keys():
            log.error("%s", describe(name, stuck[name]))
        for name in known.keys() - stuck.keys():
            log.info("%s goes on again", name)
        if not (known := stuck):
            _tell_systemd(b"WATCHDOG=1")
    time.sleep(STOP_S)
    log.error("could not stop within %.0f s, so ending now: %s", STOP_S, _busy())
    os._exit(1)


def _busy() -> str:
    return ", ".join(sorted({loop.name for loop in _loops.copy()}) or ["something"]) + " is stuck"


def _tell_systemd(message: bytes) -> None:
    """The whole of sd_notify(3) is one datagram to the socket that the environment names."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message, "\0" + address[1:] if address[0] == "@" else address)
