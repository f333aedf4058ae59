"""A leadwire command in a process of its own, which can be frozen, killed and started again."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self


class Program:
    def __init__(self, name: str, arguments: list[object], folder: Path) -> None:
        """`arguments` begin with the command."""
        self.name, self.kills, self.log = name, 0, folder / f"{name}.log"
        self._command = [sys.executable, "-P", "-m", "leadwire.node.cli.app"]
        self._command += map(str, arguments)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    @property
    def output(self) -> str:
        """What it has printed since it last started."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def start(self) -> None:
        # The user's own LEADWIRE_DB or LEADWIRE_FORWARD_* must not receive test signal.
        clean = {key: value for key, value in os.environ.items() if not key.startswith("LEADWIRE_")}
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=clean
            )

    def children(self) -> list[int]:
        found: list[int] = []
        for listing in Path(f"/proc/{self.pid}/task").glob("*/children"):
            with suppress(OSError):  # that thread has just ended
                found += map(int, listing.read_text().split())
        return found

    def end(self) -> None:
        self._process.terminate()
        self._process.wait()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def kill_and_restart(self) -> None:
        self.kills += self.exit_code is None
        self.kill()
        self.start()


@contextmanager
def frozen(pids: Sequence[int]) -> Iterator[None]:
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            with suppress(ProcessLookupError):  # it has been replaced
                os.kill(pid, signal.SIGCONT)
