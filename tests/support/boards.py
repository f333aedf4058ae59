"""Boards for tests: signals to play, a bare pseudo-terminal, and the firmware's core."""

import contextlib
import fcntl
import os
import struct
import subprocess
import termios
import time
import tty
import zlib
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from leadwire.codecs.recording import Lead, Recording, join
from leadwire.device.board import Board
from leadwire.device.frames import IDENTITY, IDENTITY_SYNC
from leadwire.dsp import signals
from support import CASES, ROOT, program

SKETCH = ROOT / "device" / "firmware" / "leadwire_ecg"
DRIVERS = ROOT / "tests" / "device" / "firmware"
PICOLIBC = "/usr/lib/picolibc/riscv64-unknown-elf"
CONVERSION_HZ = 20_000
BOARD_CASES = {  # the rate, and from when to when the leads are off
    "ads1292r_openview": (125, []),
    "healthypi4": (125, []),
    "max30003_openview": (121, []),
    "olimex": (250, []),
    "max30003_plotter": (121, []),
    "bare_bang": (1000, [6, 9]),
    "bare_bang_at_start": (1000, [0, 8]),
    "zero_when_off": (98.5, [6, 9]),
    "sparkfun_esp32_9600_low": (176, []),
}
EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


def heartbeat(seconds=20, rate_hz=500, bpm=72):
    millivolts = signals.ecg(seconds, rate_hz, np.random.default_rng(0), heart_rate_bpm=bpm)
    return Recording(
        np.rint(1000 * millivolts).astype(np.int16)[None], rate_hz, (Lead("II", 1000),)
    )


def lines(values, end=b"\r\n"):
    return b"".join(b"%d" % value + end for value in values)


def identity(board, boot):
    body = IDENTITY.pack(IDENTITY_SYNC, boot, bytes.fromhex(board))
    return body + struct.pack("<I", zlib.crc32(body))


def arrivals(name):
    """A capture's bytes, and the second at which each came."""
    data = (CASES / "boards" / f"{name}.bin").read_bytes()
    if "openview" in name or name in ("healthypi4", "olimex") or "sparkfun" in name:
        return data, np.linspace(0, 20, len(data))
    ends = np.isin(np.frombuffer(data, np.uint8), list(b"\n!"))
    return data, (np.cumsum(ends) - ends + 1) / BOARD_CASES[name][0]


def runs(chunks):
    """The chunks joined into one recording for each run."""
    begins = [at for at, chunk in enumerate(chunks) if not chunk.continues]
    assert not chunks or begins[0] == 0
    return [
        join([chunk.recording for chunk in chunks[begin:end]])
        for begin, end in pairwise([*begins, len(chunks)])
    ]


def damaged(data, random, share):
    """The bytes with about `share` of them dropped, flipped in one bit, or given a neighbour."""
    data = bytearray(data)
    for at in np.flatnonzero(random.random(len(data)) < share)[::-1].tolist():
        flipped = data[at] ^ 1 << random.integers(8)
        data[at : at + 1] = [[], [flipped], [random.integers(256), data[at]]][random.integers(3)]
    return bytes(data)


class Terminal:
    """A pseudo-terminal with the test at the board's end."""

    def __init__(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)

    def write(self, data):
        while data:
            data = data[os.write(self.master, data) :]

    def typed(self):
        """What the host has sent since the last call."""
        return os.read(self.master, count) if (count := _unread(self.master)) else b""

    def drain(self):
        """Wait for the host to read what has reached it."""
        time.sleep(0.001)  # the kernel hands it over in the background
        while _unread(self._slave):
            time.sleep(0.001)

    def close(self):
        os.close(self.master)
        os.close(self._slave)


def _unread(descriptor):
    return struct.unpack("i", fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))[0]


def compile_core(folder, riscv=False):
    """The firmware's core, running. Any warning fails, and undefined behaviour traps."""
    flags = "-std=c11 -pedantic -Wall -Wextra -Wconversion -Werror -O2"
    flags += " -fsanitize=undefined -fsanitize-undefined-trap-on-error"
    compiler, runner, libraries = "gcc", [], []
    if riscv:  # as on the ESP32-C3
        compiler, runner = "riscv64-unknown-elf-gcc", [program("qemu-riscv32-static")]
        flags += f" -march=rv32imac -mabi=ilp32 -mno-relax -nostdlib -isystem {PICOLIBC}/include"
        libraries = [f"{PICOLIBC}/lib/rv32imac/ilp32/libc.a", "-lgcc"]
    sources = [f"-I{SKETCH}", SKETCH / "leadwire.c", DRIVERS / "driver.c", *libraries]
    subprocess.run([program(compiler), *flags.split(), *sources, "-o", folder / "core"], check=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([*runner, folder / "core"], **pipes)


class Firmware:
    """The compiled core after a reset, with the test as its converter and UART."""

    def __init__(self, core, baud=921_600, rate_hz=1000, **config):
        self._core, self.position = core, 0
        rest = (config.get(name, 0) for name in ("boot", "counts_per_mv", "text", "swapped_pairs"))
        self._call(b"s", struct.pack("<6I", baud, rate_hz, *rest))

    def _call(self, letter, data=b""):
        """The bytes that it sends in answer."""
        self._core.stdin.write(letter + struct.pack("<I", len(data)) + data)
        self._core.stdin.flush()
        return self._core.stdout.read(*struct.unpack("<I", self._core.stdout.read(4)))

    def convert(self, values, leads_off=False):
        head = struct.pack("<QQ", self.position, leads_off)
        self.position += len(values)
        return self._call(b"c", head + np.asarray(values, "<u2").tobytes())

    def receive(self, data):
        self._call(b"r", data)

    def identify(self, identity):
        return self._call(b"i", bytes.fromhex(identity))

    def press(self):
        self._call(b"p")

    def now(self):
        return EPOCH + timedelta(seconds=self.position / CONVERSION_HZ)


def carry(firmware, conversions, rate_hz, wire=bytes):
    """What the real reader makes of the firmware over a pseudo-terminal, on the board's clock."""
    chunks = []
    with (
        contextlib.closing(Terminal()) as terminal,
        Board(terminal.port, rate_hz=rate_hz, now=firmware.now, top_hz=CONVERSION_HZ) as board,
    ):
        for batch in np.array_split(conversions, len(conversions) // (CONVERSION_HZ // 8)):
            firmware.receive(terminal.typed())
            terminal.write(wire(firmware.convert(batch)))
            terminal.drain()
            chunks += board.read(0)
        deadline = time.monotonic() + 1  # for the last bytes, on a busy machine
        while time.monotonic() < deadline:
            chunks += board.read(0.1)
    return chunks + board.flush()
