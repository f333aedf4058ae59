"""The live trace and heart rate that `device capture` shows in the terminal."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from leadwire.codecs.recording import Recording
from leadwire.device.capture import Capture
from leadwire.device.reader.chunks import TOP_OUTPUT_HZ
from leadwire.dsp import denoise, ecg
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.resample import decimate

log = logging.getLogger(__name__)

TRACE_S, HEART_RATE_S = 4, 10
LINE_EVERY_S = 5  # where there is no terminal to draw in
ROWS = 12
# The least that the height stands for. Stretched to fit, the noise of an asystole looks like waves.
LEAST_MV, LEAST_COUNTS = 1.0, 50.0
BRAILLE, DOT_BITS = 0x2800, np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


class Trace:
    def __init__(self, live: Live | None) -> None:
        self._live = live
        self._second = 0
        self._heart = "finding the heart rate"

    def show(self, capture: Capture) -> None:
        if not (latest := capture.latest(HEART_RATE_S)):
            return
        second = int(capture.duration_s)
        due = second >= self._second + (1 if self._live else LINE_EVERY_S)
        if due:
            self._second, bpm = second, heart_rate_bpm(latest)
            self._heart = f"{bpm:.0f} bpm" if bpm else "no heart rate"
        heart = "leads off" if latest.missing(0, "leads_off")[-1] else self._heart
        status = f"{second // 60}:{second % 60:02}  {latest.rate_hz:g} Hz  {heart}"
        if self._live:
            width, height = self._live.console.size
            rows = trace_rows(latest, 0, width, max(min(ROWS, height - 3), 1))
            picture = Text("\n".join(rows), style="green", no_wrap=True)
            footer = f"\n{status}    filtered for display; Ctrl-C stops and saves"
            self._live.update(picture + Text(footer, style="default"), refresh=True)
        elif due:
            log.info("%s", status)


@contextmanager
def open_trace() -> Iterator[Trace]:
    with live_display("Waiting for samples...") as live:
        yield Trace(live)


@contextmanager
def live_display(first_words: str) -> Iterator[Live | None]:
    """A part of the terminal to draw in, below the log. None where there is no terminal."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield None
        return
    streams = [h for h in logging.getLogger().handlers if isinstance(h, logging.StreamHandler)]
    with Live(first_words, console=console, redirect_stdout=False, auto_refresh=False) as live:
        # Live has replaced stderr by one that prints above the trace; the log must follow suit.
        originals = [(handler, handler.setStream(sys.stderr)) for handler in streams]
        try:
            yield live
        finally:
            for handler, stream in originals:
                handler.setStream(stream or handler.stream)


def heart_rate_bpm(recording: Recording) -> float | None:
    signal, in_mv = recording.signal(0), recording.leads[0].has_millivolts
    try:
        findings = ecg.analyze(signal, recording.rate_hz, in_mv=in_mv, waves=False)
    except SignalError:  # too short or too slow to hold a heartbeat
        return None
    return findings.measurements.heart_rate_bpm


def trace_rows(latest: Recording, lead: int, columns: int, rows: int) -> list[str]:
    least = LEAST_MV if latest.leads[lead].has_millivolts else LEAST_COUNTS
    return braille(view_of(latest, lead), columns, rows, least if latest.kind == "ecg" else 0)


def braille(values: Floats, columns: int, rows: int, least_span: float = 0) -> list[str]:
    """A curve in characters of two by four dots. NaN is left blank."""
    if np.isnan(values).all():
        return [""] * rows
    edges = np.linspace(0, len(values), 2 * columns, endpoint=False).astype(int)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    spare = max(0, least_span - (high - low)) / 2
    low, high = low - spare, high + spare
    depth = (high - values) / (high - low or 1) * (4 * rows - 1)
    following = np.append(depth[1:], depth[-1])  # so that one column joins the next
    top = np.fmin.reduceat(np.minimum(depth, following), edges).round()
    bottom = np.fmax.reduceat(np.maximum(depth, following), edges).round()
    heights = np.arange(4 * rows)[:, None]
    dots = ((heights >= top) & (heights <= bottom)).reshape(rows, 4, columns, 2)
    codes = BRAILLE + np.einsum("rycx,yx->rc", dots, DOT_BITS)
    return ["".join(map(chr, row)) for row in codes.tolist()]


def view_of(latest: Recording, lead: int) -> Floats:
    """The last seconds, with the hum taken out: on a bare board it can hide the ECG."""
    factor = math.ceil(latest.rate_hz / TOP_OUTPUT_HZ)
    signal, rate_hz = latest.signal(lead), latest.rate_hz / factor
    signal = decimate(signal, factor) if factor > 1 else signal
    missing = np.isnan(signal)
    try:
        signal = np.where(missing, np.nan, denoise(signal, rate_hz, pool=False).samples)
    except SignalError as error:
        log.debug("showing the signal unfiltered: %s", error)
    length = max(round(TRACE_S * rate_hz), 1)
    return np.concatenate([np.full(length, np.nan), signal])[-length:]
