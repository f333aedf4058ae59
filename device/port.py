"""A serial port read by a thread of its own, so that a busy edge loses neither bytes nor times."""

import contextlib
import errno
import logging
import queue
import re
import stat
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import serial
from serial.tools.list_ports import comports

from leadwire.device.frames import TCP_PORT
from leadwire.dsp.errors import LeadwireError

REFUSALS: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    REFUSALS += (termios.error,)  # which is what a driver's refusal of a baud rate raises

BAD_ADDRESSES: tuple[type[Exception], ...] = (*REFUSALS, KeyError, TypeError)

log = logging.getLogger(__name__)

# Waking for each line would cost more than all the parsing, so the port is polled: keenly while a
# new board is being timed, and always long before a terminal's 4 kB could fill.
POLL_S, KEEN_POLL_S, SHORTEST_POLL_S = 0.06, 0.015, 0.001
KEEN_POLLS, POLL_BYTES = 300, 1024
REOPEN_S = 0.25
DEAD_S = 5.0  # of silence on a TCP connection, after which it is made afresh
UNWANTED_S = 3.0  # for which another's board is heard out, and then left to its own edge
READ_BYTES = 1 << 16
QUEUED_READS = 3000  # a minute's worth; beyond that the port's own buffer has to do
PORT_NAME = re.compile(
    r"[a-z][a-z0-9]+://.*|/dev/(?!shm/|fd/).*|(\\\\\.\\)?COM\d+:?", re.IGNORECASE
)


class Received(NamedTuple):
    data: bytes | None  # None: the port has gone
    at_s: float
    baud: int


class PortInfo(NamedTuple):
    device: str
    usb_id: str | None  # vendor:product
    description: str


def find_ports() -> list[PortInfo]:
    """The serial ports of this machine, those on USB first."""
    return [
        PortInfo(
            port.device,
            f"{port.vid:04x}:{port.pid:04x}" if port.vid else None,
            "" if port.description == "n/a" else port.description,
        )
        for port in sorted(comports(), key=lambda port: (not port.vid, port))
    ]


def only_usb_port() -> str:
    names = [port.device for port in find_ports() if port.usb_id]
    if not names:
        raise LeadwireError("no board is on USB: plug one in, or name its port")
    if len(names) > 1:
        raise LeadwireError(f"there are several ports on USB: name one of {', '.join(names)}")
    return names[0]


def is_tcp(url: str) -> bool:
    return url.lower().startswith(("socket://", "tcp://"))


def is_port(source: str) -> bool:
    """Whether a `--source` names a serial port or a pyserial URL, and not a file."""
    try:
        return stat.S_ISCHR(Path(source).stat().st_mode)
    except (OSError, ValueError):
        return bool(PORT_NAME.fullmatch(source))


class Port:
    """Opens `url` now, and again whenever it goes away. Set `baud` to have it changed.

    Unless it may `reset` the board, it keeps DTR and RTS off. `connect` opens a stream that
    pyserial does not know, and returns what can `read`, `write` and `close` as a port can. With
    `wait`, a port that cannot be opened now is waited for, and `refusal` says why meanwhile.
    """

    def __init__(
        self,
        url: str,
        baud: int,
        now_s: Callable[[], float],
        *,
        reset: bool = True,
        connect: Callable[[], Any] | None = None,
        wait: bool = False,
    ) -> None:
        self.url, self.baud, self._now_s = url, baud, now_s
        self._reset, self._open = reset, connect or self._open_serial
        self._usable_baud = baud  # the last that the adapter took
        self.refusal, self.unwanted, port = "", False, None
        refusals: tuple[type[Exception], ...] = (*BAD_ADDRESSES, LeadwireError)
        try:
            port = self._open()
        except refusals as error:
            self.refusal = _explain(url, baud, error)
            if not wait:
                raise LeadwireError(self.refusal) from error
        self._received: queue.Queue[Received] = queue.Queue()
        self._commands: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(port,), name="serial", daemon=True)
        self._thread.start()

    def take(self) -> list[Received]:
        return [self._received.get() for _ in range(self._received.qsize())]

    def send(self, command: bytes) -> None:
        self._commands.put(command)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _open_serial(self) -> Any:
        url = re.sub(
            r"(?i)^tcp://(.+?)(:\d+)?/?$",
            lambda m: f"socket://{m[1]}{m[2] or f':{TCP_PORT}'}",
            self.url,
        )
        port = serial.serial_for_url(url, self._usable_baud, timeout=0, do_not_open=True)
        port.dtr = port.rts = self._reset
        if is_tcp(url):
            # pyserial discards what has come on opening, but a new connection has nothing stale.
            port.reset_input_buffer = lambda: None
        elif "://" not in self.url:
            port.exclusive = True  # two readers would each get half the bytes
            port.write_timeout = REOPEN_S
        port.open()
        return port

    def _run(self, port: Any) -> None:
        while port := port or self._reopen():
            try:
                self._serve(port)
            except OSError:
                gone = "does not answer" if "://" in self.url else "is unplugged"
                log.warning("%s %s; waiting for it to come back.", self.url, gone)
            with contextlib.suppress(OSError):
                port.close()
            port = None
            if not self._closing.is_set():
                self._received.put(Received(None, self._now_s(), self.baud))

    def _reopen(self) -> Any:
        """None once it is being closed."""
        while not self._closing.wait(UNWANTED_S if self.unwanted else REOPEN_S):
            with contextlib.suppress(*BAD_ADDRESSES, LeadwireError):
                port, self.refusal = self._open(), ""
                if not self.unwanted:
                    log.info("%s is back.", self.url)
                return port
        return None

    def _serve(self, port: Any) -> None:
        baud, closing, keen_polls, pause_s = self._usable_baud, False, KEEN_POLLS, KEEN_POLL_S
        quiet_s = unwanted_s = 0.0
        while not closing:
            closing = self._closing.wait(pause_s)
            data = bytearray()
            try:
                while (
                    len(data) < READ_BYTES
                    and self._received.qsize() < QUEUED_READS
                    and (more := port.read(READ_BYTES))
                ):
                    data += more
            finally:
                if data:
                    self._received.put(Received(bytes(data), self._now_s(), baud))
            # A board that loses its power or its Wi-Fi does not close the connection.
            quiet_s = 0.0 if data or self._received.qsize() >= QUEUED_READS else quiet_s + pause_s
            if quiet_s > DEAD_S and is_tcp(self.url):
                raise TimeoutError
            # A board serves one edge at a time, so holding on to it would starve its own.
            unwanted_s = unwanted_s + pause_s if self.unwanted else 0.0
            closing |= unwanted_s > UNWANTED_S and is_tcp(self.url)
            keen_polls -= bool(data)
            filling_s = pause_s * POLL_BYTES / max(len(data), 1)
            pause_s = min(filling_s, 2 * pause_s, KEEN_POLL_S if keen_polls > 0 else POLL_S)
            pause_s = max(pause_s, SHORTEST_POLL_S)
            if baud != self.baud:
                baud = self.baud
                # At a rate that the adapter lacks the garbage goes on, and so does the search.
                with contextlib.suppress(*REFUSALS):
                    port.baudrate = baud
                    self._usable_baud = baud
            while not self._commands.empty():
                with contextlib.suppress(serial.SerialTimeoutException):
                    port.write(self._commands.get())


def _explain(url: str, baud: int, error: Exception) -> str:
    if isinstance(error, LeadwireError):
        return str(error)
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"there is no port {url}: plug the board in, and see `leadwire device list`"
    if code == errno.EACCES:
        return f"{url} may not be opened: join the group that owns it (usually dialout)"
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{url} is in use: close the serial monitor or other program that has it"
    if not isinstance(error, OSError) and "://" not in url and Path(url).is_char_device():
        return f"{url} refuses {baud} baud: give another --baud, or leave it out"
    if "://" in url and any(
        isinstance(e, ConnectionError | TimeoutError) for e in (error, error.__context__)
    ):
        return f"nothing answers at {url}: check the address, and start the board's server"
    return f"cannot open {url} as a serial port ({error}): see `leadwire device list`"
