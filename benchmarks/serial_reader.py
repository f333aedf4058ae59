"""What reading a 1 kHz board costs, beside pyserial's `readline`, and how right its times stay."""

import logging
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import serial

from leadwire.device.board import Board
from leadwire.device.reader.acquisition import Acquisition

START_S, SECONDS, HOURS, DRIFT_PPM = 10, 20, 24, 100


def read_with_board(port):
    with Board(port, baud=921_600) as board:
        while True:
            yield board.read(0.5)


def read_with_readline(port):
    with serial.Serial(port, 921_600) as line:
        while True:
            yield line.readline()


def cost(name, reader, *options):
    command = [Path(sys.executable).with_name("leadwire"), "device", "simulate", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as board:
        try:
            reads = reader(board.stdout.readline().decode().strip())
            end_s = time.monotonic() + START_S
            while time.monotonic() < end_s:
                next(reads)
            cpu_s, end_s = time.process_time(), time.monotonic() + SECONDS
            while time.monotonic() < end_s:
                next(reads)
            print(f"{name}: {100 * (time.process_time() - cpu_s) / SECONDS:.1f} % of a core")
            reads.close()
        finally:
            board.terminate()


def drift():
    """A day in simulated time: a clock 100 ppm fast, heard up to 20 ms late and at times 400."""
    reader, random, data = Acquisition(), np.random.default_rng(0), b"512\n" * 125
    real_hz, worst_s, run_count, sizes_mb = 250 * (1 + DRIFT_PPM / 1e6), 0.0, 0, []
    for batch in range(1, HOURS * 7200 + 1):
        late_s = random.uniform(0, 0.4 if random.random() < 0.02 else 0.02)
        for chunk in reader.feed(data, 1e9 + batch * 125 / real_hz + late_s):
            error_s = chunk.recording.start.timestamp() - 1e9 - chunk.first / real_hz
            worst_s, run_count = max(worst_s, abs(error_s)), run_count + (not chunk.continues)
        if batch % 7200 == 0:
            sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    print(
        f"{HOURS} h at {DRIFT_PPM} ppm: {run_count} run, at worst {1000 * worst_s:.0f} ms off "
        f"({HOURS * 3600 * DRIFT_PPM / 1e6:.1f} s by counting); "
        f"{sizes_mb[0]:.0f} MB after an hour, {sizes_mb[-1]:.0f} MB at the end"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    cost("frames, with the controller", read_with_board, "--snr", "5")
    cost("text", read_with_board, "--text")
    cost("text, readline alone", read_with_readline, "--text")
    drift()
