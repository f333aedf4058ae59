"""A converter and firmware behind the front end. It has no clock: each step is 20 ms."""

import re

import numpy as np

from leadwire.codecs.recording import Recording
from leadwire.device import frames
from leadwire.device.frames import FULL_SCALE, MID_SCALE, Frame, first_sample
from leadwire.device.virtual.front_end import FrontEnd, band_noise
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

FIRMWARE_BAUD = 921_600
START_RATE_HZ = 1000
LINE_BYTES = 6  # four digits, CR and LF
COMMAND = re.compile(rb"rate (\d{1,9})|text|binary")


class Simulator:
    """Plays a lead as a board would send it. `snr_db` and `leads_off` may be changed as it runs.

    `snr_db` is that of a single conversion. The board converts at the rate asked for, or, if it
    is `averaging` as our firmware is, at 20 kHz whatever the rate. With `in_band` the noise is
    not the converter's: it comes through the front end, like that of muscles.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        lead: int = 0,
        snr_db: float | None = None,
        seed: int = 0,
        baud: int = FIRMWARE_BAUD,
        rate_hz: int = START_RATE_HZ,
        text: bool = False,
        averaging: bool = False,
        in_band: bool = False,
    ) -> None:
        self.front_end = FrontEnd(recording, lead)
        self.snr_db, self.baud, self.text = snr_db, baud, text
        self.leads_off = False
        self._averaging = averaging
        self._random = np.random.default_rng(seed)
        self._band_noise = band_noise(self._random) if in_band else None
        if self._top_rate_hz(text) < frames.MIN_RATE_HZ:
            raise SignalError(
                f"{baud} baud cannot carry {frames.MIN_RATE_HZ} Hz: raise --baud, or use --text"
            )
        self._start_rate_hz = rate_hz
        self._boot = 0
        self.reset()

    def reset(self) -> None:
        self._boot = (self._boot + 1) % 2**16
        self._sequence, self._asked_hz, self._typed = 0, self._start_rate_hz, b""

    @property
    def rate_hz(self) -> int:
        return min(max(self._asked_hz, frames.MIN_RATE_HZ), self._top_rate_hz(self.text))

    def receive(self, data: bytes) -> None:
        """Take bytes from the host."""
        *lines, rest = re.split(rb"[\r\n]", self._typed + data)
        self._typed = rest[-64:]
        for command in filter(None, map(COMMAND.fullmatch, lines)):
            if command[1]:
                self._asked_hz = int(command[1])
            elif self._top_rate_hz(command[0] == b"text") >= frames.MIN_RATE_HZ:
                self.text = command[0] == b"text"

    def step(self) -> Frame:
        """Sample the next 20 ms."""
        rate_hz, sequence = self.rate_hz, self._sequence
        self._sequence += 1
        numbers = np.arange(first_sample(sequence, rate_hz), first_sample(sequence + 1, rate_hz))
        times_s = numbers / rate_hz
        counts = np.rint(MID_SCALE + self.front_end.counts(times_s) + self._noise(times_s))
        return Frame(
            sequence,
            rate_hz,
            counts.clip(0, FULL_SCALE).astype(np.int16),
            self._boot,
            leads_off=self.leads_off or bool(self.front_end.leads_off(times_s).any()),
            clipped=bool(counts.min() <= 0 or counts.max() >= FULL_SCALE),
            top_rate_hz=self._top_rate_hz(self.text),
            counts_per_mv=self.front_end.counts_per_mv,
        )

    def encode(self, frame: Frame) -> bytes:
        """A frame as it goes on the wire, in the present mode."""
        if not self.text:
            return frame.encode()
        if frame.leads_off:
            return b"!\r\n" * len(frame.samples)
        return b"".join(b"%d\r\n" % sample for sample in frame.samples.tolist())

    def _noise(self, times_s: Floats) -> Floats:
        if self.snr_db is None:
            return np.zeros(len(times_s))
        deviation = self.front_end.rms_counts * 10 ** (-self.snr_db / 20)
        if self._band_noise:
            return self._band_noise.counts(times_s) * (deviation / self._band_noise.rms_counts)
        averaged = frames.MAX_RATE_HZ / self.rate_hz if self._averaging else 1
        return self._random.normal(0, deviation / np.sqrt(averaged), len(times_s))

    def _top_rate_hz(self, text: bool) -> int:
        if not text:
            return frames.top_rate_hz(self.baud)
        lines = frames.usable_bytes_per_s(self.baud) // LINE_BYTES
        return min(lines, frames.MAX_RATE_HZ)
