"""Analysis runs in a process of its own, so that it never delays an acknowledgement."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from leadwire.dsp.ecg import Limits

log = logging.getLogger(__spec__.name)

IDLE_S = 0.2
RETRY_S = 1.0
NICENESS = 5  # storing comes first when the cores are busy


@contextmanager
def analysis_process(url: str, limits: "Limits") -> Iterator[None]:
    """Keep a worker running while the block does. It ends with us even if we are killed."""
    stop = threading.Event()

    def supervise() -> None:
        while not stop.is_set():
            command = [sys.executable, "-P", "-m", __spec__.name]
            worker = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
            with worker, suppress(BrokenPipeError):
                assert worker.stdin
                # Through the pipe, because the URL may hold a password.
                worker.stdin.write(pickle.dumps((url, limits, _log_format())))
                while worker.poll() is None and not stop.wait(IDLE_S):
                    pass
                worker.kill()  # its work is in transactions
            if not stop.wait(RETRY_S):
                log.error("the analysis process ended (%s); starting another", worker.returncode)

    thread = threading.Thread(target=supervise, name="analysis", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _log_format() -> logging.Formatter | None:
    return next((handler.formatter for handler in logging.root.handlers), None)


def _work() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the receiver, which then ends us
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    from leadwire.node.receiver.analysis import analyse_pending
    from leadwire.node.store.database import Store, StoreUnavailable

    url, limits, log_format = pickle.load(sys.stdin.buffer)
    logging.basicConfig()
    logging.root.handlers[0].setFormatter(log_format)
    logging.getLogger("leadwire").setLevel(logging.INFO)
    orphaned = threading.Event()

    def wait_for_the_pipe_to_close() -> None:
        os.read(sys.stdin.fileno(), 1)
        orphaned.set()

    threading.Thread(target=wait_for_the_pipe_to_close, daemon=True).start()
    while not orphaned.is_set():
        with suppress(StoreUnavailable), Store(url) as store:  # the receiver says what is wrong
            while not orphaned.wait(0 if analyse_pending(store, limits) else IDLE_S):
                pass
        orphaned.wait(RETRY_S)


if __name__ == "__main__":
    with suppress(EOFError):  # the receiver was killed as it started us
        _work()
