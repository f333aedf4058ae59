"""A link through KISS on a serial port: a packet-radio TNC, a LoRa modem or a bare cable."""

import logging
import threading
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import serial

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.link import Connected, Deliver
from leadwire.transport.packets import LONGEST_RECORD, OVERHEAD_BYTES, Packer, Unpacker

log = logging.getLogger(__name__)

FEND, FESC, TFEND, TFESC = b"\xc0", b"\xdb", b"\xdc", b"\xdd"
DATA = b"\x00"  # the command, for the TNC's first radio port
CHECKSUM_BYTES = 4  # KISS has none, and a serial cable garbles bytes too
FRAMING_BYTES = 4  # that a TNC adds on the air
POLL_S, REOPEN_S = 0.02, 1.0
LEAD_S = 0.3  # the next packet is handed over this long before the last has left


@dataclass(frozen=True)
class KissSettings:
    baud: int = 115_200
    frame_bytes: int = 255  # the most that LoRa carries
    air_bit_per_s: float | None = None


def encode(packet: bytes) -> bytes:
    checked = packet + zlib.crc32(packet).to_bytes(CHECKSUM_BYTES)
    return FEND + DATA + checked.replace(FESC, FESC + TFESC).replace(FEND, FESC + TFEND) + FEND


class Decoder:
    """Finds our packets in the bytes from a TNC, among other stations' frames and noise."""

    def __init__(self) -> None:
        self._unfinished = b""

    def packets(self, data: bytes) -> list[bytes]:
        *frames, unfinished = (self._unfinished + data).split(FEND)
        self._unfinished = unfinished[-2 * LONGEST_RECORD :]
        packets = []
        for frame in frames:
            checked = frame[1:].replace(FESC + TFEND, FEND).replace(FESC + TFESC, FESC)
            packet, checksum = checked[:-CHECKSUM_BYTES], checked[-CHECKSUM_BYTES:]
            if packet and zlib.crc32(packet) == int.from_bytes(checksum):
                packets.append(packet)
        return packets


class KissLink:
    """A TNC takes all that it is given and tells nothing of its queue.

    So packets are handed over no faster than the radio or the port sends them, if that is known,
    and the rest wait here, where an alarm can overtake them.
    """

    def __init__(self, url: str, settings: KissSettings, deliver: Deliver, *, upward: bool) -> None:
        self._url, self._settings, self._deliver = url, settings, deliver
        self._packer, self._unpacker = Packer(upward=upward), Unpacker(upward=not upward)
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._port: Any = None
        self._free_at_s = 0.0
        on_wire = None if "://" in url else settings.baud * 8 / 10
        self._raw_bit_per_s = min(filter(None, (on_wire, settings.air_bit_per_s)), default=None)
        self._threads = [
            threading.Thread(target=job, name="kiss", daemon=True)
            for job in (self._listen, self._speak)
        ]

    def __enter__(self) -> Self:
        try:
            self._port = self._open()
        except (OSError, ValueError) as error:
            if not isinstance(error.__context__, ConnectionError | TimeoutError):
                raise LeadwireError(
                    f"cannot open the KISS port {self._url} ({error}); "
                    "`leadwire device list` shows the serial ports"
                ) from None
            log.warning("no TNC answers at %s; waiting for it", self._url)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(REOPEN_S)

    @property
    def connected(self) -> bool:
        return self._port is not None

    @property
    def frame_bytes(self) -> int:
        return self._settings.frame_bytes - CHECKSUM_BYTES - OVERHEAD_BYTES

    @property
    def queued_bytes(self) -> int:
        leaving_s = max(self._free_at_s - time.monotonic(), 0)
        return self._packer.queued_bytes + round(leaving_s * (self._raw_bit_per_s or 0) / 8)

    @property
    def bit_per_s(self) -> float | None:
        """Unknown unless the user has said: the port is usually far faster than the radio."""
        if not (self._settings.air_bit_per_s and self._raw_bit_per_s):
            return None
        return self._raw_bit_per_s * self.frame_bytes / (self._settings.frame_bytes + FRAMING_BYTES)

    def send(self, device_id: str, frame: bytes, *, urgent: bool = False) -> None:
        if self.connected:
            with self._lock:
                self._packer.add(device_id, frame, urgent, time.monotonic())

    def _open(self) -> Any:
        port = serial.serial_for_url(self._url, self._settings.baud, timeout=0, do_not_open=True)
        if "://" not in self._url:
            port.exclusive = True  # two readers would each get half the bytes
        port.open()
        return port

    def _listen(self) -> None:
        while not self._closing.is_set():
            if (port := self._port) is not None:
                self._deliver(Connected())
                try:
                    self._read(port)
                except OSError:
                    log.warning("lost the TNC at %s; waiting for it", self._url)
                self._port = None
                with suppress(OSError):
                    port.close()
            if not self._closing.wait(REOPEN_S):
                with suppress(OSError, ValueError):
                    self._port = self._open()
                    log.info("connected to the TNC at %s", self._url)

    def _read(self, port: Any) -> None:
        decoder = Decoder()
        while not self._closing.wait(POLL_S):
            while data := port.read(4096):
                for packet in decoder.packets(data):
                    for message in self._unpacker.messages(packet):
                        self._deliver(message)

    def _speak(self) -> None:
        while not self._closing.wait(POLL_S):
            while (port := self._port) and (now_s := time.monotonic()) > self._free_at_s - LEAD_S:
                with self._lock:
                    packet = self._packer.take(self._settings.frame_bytes - CHECKSUM_BYTES)
                if not packet:
                    break
                if self._raw_bit_per_s:
                    bits = 8 * (len(packet) + CHECKSUM_BYTES + FRAMING_BYTES)
                    self._free_at_s = max(self._free_at_s, now_s) + bits / self._raw_bit_per_s
                # The listener notices a lost port too, and may be closing it under us.
                with suppress(OSError, TypeError, AttributeError):
                    port.write(encode(packet))
