"""The firmware's core and the reader over a pseudo-terminal, in real time, at 921600 baud.

A minute at 10 kHz on a sound wire, and a minute on one that drops, flips and inserts bytes.
"""

import contextlib
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from leadwire.device.board import Board
from support.boards import CONVERSION_HZ, Firmware, Terminal, compile_core, damaged, runs

RATE_HZ, BAUD, SECONDS, STEP_S = 10_000, 921_600, 60, 0.005


def carry(core, share):
    random = np.random.default_rng(0)
    conversions = random.integers(1, 4095, (SECONDS + 1) * CONVERSION_HZ)
    firmware, waiting, chunks, sent_bytes = Firmware(core, BAUD, RATE_HZ), b"", [], 0
    with (
        contextlib.closing(Terminal()) as terminal,
        Board(terminal.port, baud=BAUD, rate_hz=RATE_HZ, top_hz=RATE_HZ) as board,
    ):
        began_s, allowance = time.monotonic(), int(BAUD / 10 * STEP_S)
        for step, batch in enumerate(conversions.reshape(-1, round(CONVERSION_HZ * STEP_S)), 1):
            time.sleep(max(began_s + step * STEP_S - time.monotonic(), 0))
            data = firmware.convert(batch)
            sent_bytes += len(data)
            waiting += damaged(data, random, share)
            terminal.write(waiting[:allowance])
            waiting = waiting[allowance:]
            chunks += board.read(0) if step % 20 == 0 else []
        chunks += board.read(0.5) + board.flush()

    sent = np.append(conversions[0], (conversions[1:-1:2] + conversions[2::2] + 1) // 2)
    got = runs(chunks)
    samples = np.concatenate([run.samples[0] for run in got])
    missing = np.concatenate([run.missing(0) for run in got])
    wrong = (samples != sent[chunks[0].first :][: len(samples)]) & ~missing
    print(
        f"{share:g} of bytes damaged: {len(got)} run, {len(samples)} samples, {wrong.sum()} wrong, "
        f"{missing.sum()} in {sum(len(run.gaps) for run in got)} gaps; "
        f"{1000 * sent_bytes / (SECONDS + 1) / BAUD:.0f} % of the link"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, compile_core(Path(folder)) as core:
        for share in 0, 1e-4:
            carry(core, share)
