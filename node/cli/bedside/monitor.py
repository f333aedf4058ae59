"""What the edge shows in a terminal, its keys, and `leadwire mark`."""

import logging
import os
import select
import shlex
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli import options

if TYPE_CHECKING:
    from leadwire.node.edge.attendant import Attendant
    from leadwire.node.edge.sources import Source

log = logging.getLogger(__name__)

FRAME_S = 0.5


@dataclass(frozen=True)
class BedsideOptions:
    on_alarm: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="Run this, without a shell, whenever an alarm sounds, is acknowledged or ends. "
            "It gets LEADWIRE_ALARM_KIND, _TEXT, _PRIORITY, _STATE and _HEART_RATE.",
        ),
    ] = None
    display: Annotated[
        bool, typer.Option(help="In a terminal, show the trace, the rate, the link and alarms.")
    ] = True

    def __post_init__(self) -> None:
        self._command()

    @contextmanager
    def attend(self, source: "Source", state: Path) -> Iterator["Source"]:
        """The source to give to the edge, while the bedside is served."""
        from leadwire.node.edge.attendant import Attendant
        from leadwire.node.edge.buzzer import Buzzer

        with ExitStack() as stack:
            buzzer = stack.enter_context(Buzzer(words)) if (words := self._command()) else None
            attendant = Attendant(source, state, buzzer)
            stack.enter_context(attendant.attending())
            if self.display and sys.stderr.isatty() and _in_foreground(sys.stderr.fileno()):
                stack.enter_context(_displaying(attendant))
            yield attendant

    def _command(self) -> list[str]:
        if self.on_alarm is None:
            return []
        try:
            whole = shutil.which(self.on_alarm)  # a path with a space in it, and no arguments
            words = [whole] if whole else shlex.split(self.on_alarm, posix=os.name == "posix")
        except ValueError:
            raise typer.BadParameter("a quote is not closed", param_hint="--on-alarm") from None
        # Better now than at the first arrest.
        if not (words and shutil.which(words[0])):
            named = repr(words[0]) if words else "an empty command"
            raise typer.BadParameter(
                f"cannot run {named}; give an executable program and its arguments",
                param_hint="--on-alarm",
            )
        return words


def mark(state: options.State = None) -> None:
    """Mark a symptom in the signal of the edge that is running here. The ward is told at once."""
    from leadwire.node.edge.attendant import request_mark
    from leadwire.node.store.folder import state_folder

    request_mark(state or state_folder(None))
    print("The symptom is marked.")


@contextmanager
def _displaying(attendant: "Attendant") -> Iterator[None]:
    from leadwire.node.cli.bedside.screen import screen
    from leadwire.node.cli.bedside.trace import live_display

    done = threading.Event()
    with live_display("Starting...") as live, _keyboard(done) as wait_for_keys:

        def work() -> None:
            while live and not done.is_set():
                keys = wait_for_keys().lower()
                if b"s" in keys:
                    attendant.mark()
                if b"a" in keys and attendant.bedside:
                    attendant.bedside.alarms.acknowledge()
                live.update(screen(attendant, *live.console.size), refresh=True)

        thread = threading.Thread(target=work, name="display", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(2 * FRAME_S)


@contextmanager
def _keyboard(done: threading.Event) -> Iterator[Callable[[], bytes]]:
    """Yields a function that waits up to a frame for keys, which need no Enter."""

    def no_keys() -> bytes:
        done.wait(FRAME_S)
        return b""

    if os.name != "posix" or not (sys.stdin and sys.stdin.isatty()):
        yield no_keys
        return
    import termios
    import tty

    def keys() -> bytes:
        if not select.select([stdin], [], [], FRAME_S)[0]:
            return b""
        typed = os.read(stdin, 64)
        return no_keys() if not typed or typed.startswith(b"\x1b") else typed  # an arrow ends in A

    stdin = sys.stdin.fileno()
    before = termios.tcgetattr(stdin)
    tty.setcbreak(stdin)
    try:
        yield keys
    finally:
        termios.tcsetattr(stdin, termios.TCSANOW, before)


def _in_foreground(terminal: int) -> bool:
    """A job in the background that touches its terminal is stopped, and would record nothing."""
    try:
        return os.name != "posix" or os.tcgetpgrp(terminal) == os.getpgrp()
    except OSError:  # it is not our controlling terminal, so it cannot stop us
        return True
