"""Boards for tests: signals to play, a bare pseudo-terminal, and the firmware's core."""

import contextlib
import ctypes
import fcntl
import os
import struct
import subprocess
import termios
import time
import tty
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from leadwire.codecs.recording import Lead, Recording, join
from leadwire.device.board import Board
from leadwire.dsp import signals
from support import ROOT, program

CONVERSION_HZ = 20_000
EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


def heartbeat(seconds=20, rate_hz=500, bpm=72):
    millivolts = signals.ecg(seconds, rate_hz, np.random.default_rng(0), heart_rate_bpm=bpm)
    return Recording(
        np.rint(1000 * millivolts).astype(np.int16)[None], rate_hz, (Lead("II", 1000),)
    )


def lines(values, end=b"\r\n"):
    return b"".join(b"%d" % value + end for value in values)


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


_Write = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_uint8), ctypes.c_size_t)


class _Config(ctypes.Structure):
    _fields_ = (
        ("write", _Write),
        ("baud", ctypes.c_uint32),
        ("rate_hz", ctypes.c_uint32),
        ("boot", ctypes.c_uint16),
        ("counts_per_mv", ctypes.c_uint16),
        ("text", ctypes.c_bool),
        ("swapped_pairs", ctypes.c_bool),
    )


def compile_core(folder):
    """The firmware's core as a library. Any warning fails, and undefined behaviour traps."""
    library = folder / "core.so"
    flags = "-std=c11 -pedantic -Wall -Wextra -Wconversion -Werror -O2 -shared -fPIC"
    flags += " -fsanitize=undefined -fsanitize-undefined-trap-on-error"
    source = ROOT / "device" / "firmware" / "core" / "leadwire.c"
    subprocess.run([program("gcc"), *flags.split(), source, "-o", library], check=True)
    return ctypes.CDLL(str(library))


class Firmware:
    """The compiled core, with the test as its converter and UART."""

    def __init__(self, core, baud=921_600, rate_hz=1000, **config):
        self._core, self._sent, self.position = core, bytearray(), 0
        self._write = _Write(lambda data, count: self._sent.extend(ctypes.string_at(data, count)))
        self._board = ctypes.create_string_buffer(1 << 16)  # more than an lw_board needs
        core.lw_start(self._board, ctypes.byref(_Config(self._write, baud, rate_hz, **config)))

    def convert(self, values, leads_off=False):
        """The bytes that these conversions make it send."""
        data, count = np.asarray(values, np.uint16).tobytes(), ctypes.c_size_t(len(values))
        position = ctypes.c_uint64(self.position)
        self._core.lw_convert(self._board, position, data, count, ctypes.c_bool(leads_off))
        self.position += len(values)
        sent, self._sent = bytes(self._sent), bytearray()
        return sent

    def receive(self, data):
        self._core.lw_receive(self._board, data, ctypes.c_size_t(len(data)))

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
