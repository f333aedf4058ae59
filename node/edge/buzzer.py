"""`--on-alarm`: a command that is told of each change in the most urgent alarm."""

import logging
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from leadwire.node.edge.alarms import Shown

log = logging.getLogger(__name__)

LIMIT_S = 10.0
MAKES_WAY_S = 1.0  # after this long, a command that is still running gives way to the next change
BACKLOG = 4
PREFIX = "LEADWIRE_"


class Buzzer:
    """Runs the command in a thread of its own, one call at a time and in order."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._calls: deque[dict[str, str] | None] = deque(maxlen=BACKLOG)  # None ends the thread
        self._news = threading.Condition()
        self._last: tuple[Shown, str] | None = None
        self._thread = threading.Thread(target=self._work, name="on-alarm", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        with self._news:
            if self._last:
                self._calls.append(_variables(self._last[0], "stopped", None))
            self._calls.append(None)
            self._news.notify()
        self._thread.join()

    def show(self, alarms: list[Shown], heart_rate_bpm: float | None) -> None:
        """Returns at once."""
        top = next((each for each in alarms if each.sounding), alarms[0] if alarms else None)
        with self._news:
            last = self._last
            self._last = (top, "sounding" if top.sounding else "acknowledged") if top else None
            if _essence(last) != _essence(self._last):
                alarm, state = self._last or (last[0], "ended")  # type: ignore[index]
                self._calls.append(_variables(alarm, state, heart_rate_bpm))
                self._news.notify()

    def _work(self) -> None:
        while True:
            with self._news:
                self._news.wait_for(lambda: self._calls)
                if (variables := self._calls.popleft()) is None:
                    return
            self._run(variables)

    def _run(self, variables: dict[str, str]) -> None:
        # The edge's own variables may hold the broker's password and the patient's name.
        inherited = {name: text for name, text in os.environ.items() if not name.startswith(PREFIX)}
        try:
            process = subprocess.Popen(
                self._command,
                env=inherited | variables,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            log.error("cannot run the --on-alarm command: %s", error.strerror)
            return
        began_s = time.monotonic()
        while (status := _status(process)) is None:
            ran_s = time.monotonic() - began_s
            if ran_s > LIMIT_S:
                log.warning("the --on-alarm command ran for %.0f s, and was ended", LIMIT_S)
            if ran_s > (MAKES_WAY_S if self._calls else LIMIT_S):
                _end(process)
                return
        if status:
            log.warning("the --on-alarm command failed with status %d", status)


def _essence(shown: tuple[Shown, str] | None) -> object:
    return shown and (shown[0].kind, shown[0].priority, shown[1])


def _variables(alarm: Shown, state: str, heart_rate_bpm: float | None) -> dict[str, str]:
    details = {
        "KIND": alarm.kind,
        "TEXT": alarm.text,
        "PRIORITY": alarm.priority,
        "STATE": state,
        "HEART_RATE": f"{heart_rate_bpm:.0f}" if heart_rate_bpm else "",
    }
    return {f"{PREFIX}ALARM_{name}": text for name, text in details.items()}


def _status(process: subprocess.Popen[bytes]) -> int | None:
    with suppress(subprocess.TimeoutExpired):
        return process.wait(0.05)
    return None


def _end(process: subprocess.Popen[bytes]) -> None:
    """With its children, such as the player that a script has started."""
    with suppress(OSError):  # it has just ended, or it runs as another user
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()
    _status(process)
