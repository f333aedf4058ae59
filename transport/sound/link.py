"""The threads that join a station and a listener to a sound port."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import serial

from leadwire.codecs.modem.stream.listener import Listener
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import LeadwireError
from leadwire.transport.link import Connected, Deliver
from leadwire.transport.sound.ports import SoundPort
from leadwire.transport.sound.station import Hearing, ModemSettings, Station

log = logging.getLogger(__name__)

METER_S = 5.0  # over which the level is judged
PATIENCE_S = 10.0  # before the user is told that the other end is not heard
SILENT_DB = -70.0  # of the peak
CLIPPING, CLIPPED_SHARE = 0.98, 0.002
ECHO_DB = 10.0  # with a lower SNR, an echo is worth taking turns for
SPEED_NEWS_S = 30.0  # at least, between two lines about the speed


@dataclass
class Meter:
    """The level of the input."""

    samples: int = 0
    clipped: int = 0
    peak: float = 0.0

    def add(self, sound: Floats) -> None:
        self.samples += len(sound)
        self.clipped += int(np.count_nonzero(np.abs(sound) >= CLIPPING))
        if len(sound):  # about the mean, since an idle input may sit at an offset
            self.peak = max(self.peak, float(np.ptp(sound)) / 2)

    @property
    def peak_db(self) -> float:
        return 20 * math.log10(max(self.peak, 1e-5))

    @property
    def clipping(self) -> bool:
        return self.clipped > CLIPPED_SHARE * self.samples


@dataclass(frozen=True)
class Quality:
    """The line as this end knows it. What is None has not been heard, or not been told."""

    peak_db: float  # of the input, below full scale
    clipped: bool
    snr_db: float | None
    receiving: str | None
    sending: str | None
    bursts_heard: int
    bursts_lost: int
    trouble: str | None


class SoundLink:
    def __init__(
        self,
        open_port: Callable[[], SoundPort],
        settings: ModemSettings,
        deliver: Deliver,
        *,
        upward: bool,
        ptt: str | None = None,
    ) -> None:
        """`ptt` is a serial port whose RTS and DTR lines key the transmitter."""
        self._open_port, self._settings, self._deliver = open_port, settings, deliver
        self._upward, self._ptt_url = upward, ptt
        self._ptt: Any = None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._meter, self._last_meter = Meter(), Meter()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._port = self._open_port()
            stack.callback(self._port.close)
            if self._ptt_url:
                self._ptt = stack.enter_context(_open_ptt(self._ptt_url))
            self._station = Station(self._settings, self._port.rate_hz, upward=self._upward)
            for job in (self._listen, self._speak):
                thread = threading.Thread(target=job, name="modem", daemon=True)
                thread.start()
                stack.callback(thread.join, 5.0)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.set()
        self._port.interrupt()
        self._stack.close()

    @property
    def connected(self) -> bool:
        """True even if nothing is heard: an alarm should try a line that works only one way."""
        return self._port.ready

    @property
    def frame_bytes(self) -> int:
        with self._lock:
            return self._station.frame_bytes(time.monotonic())

    @property
    def queued_bytes(self) -> int:
        with self._lock:
            return self._station.queued_bytes(time.monotonic())

    @property
    def bit_per_s(self) -> float:
        with self._lock:
            return self._station.bit_per_s(time.monotonic())

    def send(self, device_id: str, frame: bytes, *, urgent: bool = False) -> None:
        if self.connected:
            with self._lock:
                self._station.packer.add(device_id, frame, urgent, time.monotonic())

    def quality(self) -> Quality:
        now_s, station = time.monotonic(), self._station
        with self._lock:
            hearing, asked = station.hearing(now_s), station.asked_mode(now_s)
        meter = max(self._meter, self._last_meter, key=lambda each: each.peak)
        return Quality(
            round(meter.peak_db, 1),
            meter.clipping,
            round(hearing.snr_db, 1) if hearing else None,
            MODES[hearing.mode].name if hearing else None,
            None if asked is None else MODES[asked].name,
            station.bursts_heard,
            station.bursts_lost,
            self._trouble(meter, hearing, asked is not None),
        )

    def _trouble(self, meter: Meter, hearing: Hearing | None, heard: bool) -> str | None:
        name = self._port.name
        if meter.clipping:
            return (
                f"the input from {name} is clipped; turn it down, or lower --level at the far end"
            )
        if not self._port.ready:
            return "nothing takes the modem's sound; start what should play it"
        echoed = self._station.echo_at_s > time.monotonic() - PATIENCE_S
        if echoed and not self._settings.half_duplex and not (hearing and hearing.snr_db > ECHO_DB):
            return (
                "this end hears itself, and the far end poorly or not at all; if they share one "
                "channel, give both --half-duplex"
            )
        if hearing:
            return None if heard else "the far end does not hear us; check our output and --level"
        if meter.peak_db < SILENT_DB:
            return (
                f"the input from {name} is silent; check that the far end runs, "
                "and that the input is plugged in and not muted"
            )
        return (
            f"there is sound from {name}, but no modem in it; check that the far end runs "
            f"with --profile {self._settings.profile.name}, and that it is loud enough"
        )

    def _listen(self) -> None:
        listener = Listener(self._settings.profile, self._port.rate_hz, upward=not self._upward)
        news, metered_s = _News(time.monotonic()), time.monotonic()
        while not self._closing.is_set():
            sound = self._port.record()
            self._meter.add(sound)
            for burst in listener.hear(sound):
                with self._lock:
                    events = self._station.hear(burst, time.monotonic())
                for event in events:
                    self._deliver(event)
            if (now_s := time.monotonic()) > metered_s + METER_S:
                self._meter, self._last_meter, metered_s = Meter(), self._meter, now_s
                news.tell(self.quality(), self.bit_per_s, now_s)

    def _speak(self) -> None:
        ready = False
        while not self._closing.is_set():
            was_ready, ready = ready, self._port.ready
            if ready and not was_ready:
                self._deliver(Connected())
            with self._lock:
                now_s = time.monotonic()
                sound = self._station.speak(now_s) if ready else None
                self._key(ready and now_s < self._station.free_at_s + self._port.delay_s)
            if sound is None:
                self._port.rest()
            else:
                self._port.play(sound)
        self._key(False)

    def _key(self, on: bool) -> None:
        if self._ptt is not None and self._ptt.rts != on:
            try:
                self._ptt.rts = self._ptt.dtr = on
            except OSError as error:
                log.warning("cannot key the transmitter through %s: %s", self._ptt_url, error)


class _News:
    """Says each trouble once, and the speed when it changes."""

    def __init__(self, now_s: float) -> None:
        self._well_at_s, self._spoke_at_s = now_s, -math.inf
        self._said: set[str | None] = set()
        self._sending: str | None = None

    def tell(self, quality: Quality, bit_per_s: float, now_s: float) -> None:
        if quality.trouble is None:
            self._well_at_s = now_s
            self._said.clear()
        elif quality.clipped or now_s - self._well_at_s >= PATIENCE_S:
            if quality.trouble not in self._said:
                log.warning("%s", quality.trouble)
            self._said.add(quality.trouble)
        if quality.sending is None:
            self._sending = None
        elif quality.sending != self._sending and now_s - self._spoke_at_s > SPEED_NEWS_S:
            self._sending, self._spoke_at_s = quality.sending, now_s
            log.info("the modem sends %s, %.0f bit/s", quality.sending, round(bit_per_s, -1))


def _open_ptt(url: str) -> Any:
    try:
        port = serial.serial_for_url(url, do_not_open=True)
        port.rts = port.dtr = False  # pyserial would raise both, and so transmit, on opening
        port.open()
    except (OSError, ValueError) as error:
        raise LeadwireError(
            f"cannot open --ptt {url} ({error}); `leadwire device list` shows the serial ports"
        ) from None
    return port
