"""The progress bar of every long job. It goes to stderr, and a short job never shows it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_S = 0.5  # a bar that only flashes is noise
LOGGED_EVERY_S = 5.0  # in a log or a pipe, where a bar cannot be redrawn
BAR_CHARACTERS = 20


@contextmanager
def progress_bar(
    label: str, now: Callable[[], float] = time.monotonic
) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share of the job that is done, from 0 to 1."""
    due = now() + QUIET_S
    draw: Callable[[float], None] | None = None
    with ExitStack() as cleanup:

        def advance(share: float) -> None:
            nonlocal draw, due
            if now() < due or (draw is None and share >= 1):
                return
            if sys.stderr.isatty():
                draw = draw or cleanup.enter_context(_live_bar(label))
                draw(share)
            else:
                bar = "#" * round(share * BAR_CHARACTERS)
                print(f"{label} [{bar:-<{BAR_CHARACTERS}}] {share:.0%}", file=sys.stderr)
                due = now() + LOGGED_EVERY_S

        yield advance


@contextmanager
def _live_bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda share: bar.update(task, completed=share)
