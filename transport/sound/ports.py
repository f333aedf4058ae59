"""Where a modem's samples come from and go to: a sound card, or two pipes."""

import errno
import logging
import os
import queue
import select
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from leadwire.codecs.modem.profiles import SOUND_RATE_HZ, Profile
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import LeadwireError

log = logging.getLogger(__name__)

BLOCK_S = 0.05
FULL_SCALE = 32768
PIPE_BYTES = 1 << 20  # eleven seconds: a busy machine then never holds up the recorder
PLAYING_BUFFER_S = 0.2
RECORDED_BLOCKS = 200
REOPEN_S = 1.0


class SoundPort(Protocol):
    """One thread records and another plays. Each call returns soon after `interrupt`."""

    name: str
    rate_hz: float
    delay_s: float  # from `play` until the sound leaves

    @property
    def ready(self) -> bool:
        """Whether what is played now goes anywhere."""

    def record(self) -> Floats:
        """What has come since the last call, after a short wait. It may be nothing."""

    def play(self, sound: Floats) -> None: ...

    def rest(self) -> None:
        """Play nothing for a moment."""

    def interrupt(self) -> None: ...

    def close(self) -> None: ...


class Pipes:
    """Raw mono samples, signed 16-bit little-endian. Either pipe's far end may come and go."""

    rate_hz, delay_s = float(SOUND_RATE_HZ), 0.0

    def __init__(self, source: Path, sink: Path) -> None:
        if sys.platform == "win32":
            raise LeadwireError("pcm: needs named pipes, which Windows lacks; use audio:")
        self.name, self._sink_path = str(source), sink
        self._odd_byte, self._behind, self._interrupted = b"", False, threading.Event()
        self._sink: int | None = None
        if not source.exists() or source.is_dir():
            raise LeadwireError(f"there is no pipe or file {source}; make one with `mkfifo`")
        self._source = os.open(source, os.O_RDONLY | os.O_NONBLOCK)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._source, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        try:
            self._open_sink()
        except OSError as error:
            self.close()
            raise LeadwireError(f"cannot write to {sink}: {error.strerror}") from None

    @property
    def ready(self) -> bool:
        return self._sink is not None

    def record(self) -> Floats:
        if not self._behind:
            self._interrupted.wait(BLOCK_S)
        data = self._odd_byte
        with suppress(BlockingIOError):
            data += os.read(self._source, 2 * SOUND_RATE_HZ)
        self._behind = len(data) >= 1 << 15
        self._odd_byte = data[len(data) & ~1 :]
        return np.frombuffer(data, "<i2", len(data) // 2).astype(np.float32) / FULL_SCALE

    def play(self, sound: Floats) -> None:
        data = memoryview(_to_integers(sound).tobytes())
        while data and self._sink is not None and not self._interrupted.is_set():
            try:
                if select.select([], [self._sink], [], BLOCK_S)[1]:
                    with suppress(BlockingIOError):
                        data = data[os.write(self._sink, data) :]
            except OSError as error:
                log.warning("cannot write to %s (%s); waiting", self._sink_path, error.strerror)
                sink, self._sink = self._sink, None
                os.close(sink)
                self._interrupted.wait(REOPEN_S)

    def rest(self) -> None:
        self._interrupted.wait(BLOCK_S / 2)
        if self._sink is None:
            with suppress(OSError):
                self._open_sink()

    def interrupt(self) -> None:
        self._interrupted.set()

    def close(self) -> None:
        for descriptor in (self._source, self._sink):
            if descriptor is not None:
                os.close(descriptor)

    def _open_sink(self) -> None:
        flags = os.O_WRONLY | os.O_NONBLOCK | os.O_CREAT | os.O_APPEND
        try:
            self._sink = os.open(self._sink_path, flags, 0o666)
        except OSError as error:
            if error.errno != errno.ENXIO:  # a pipe that nothing reads yet
                raise


class SoundCard:
    """Through PortAudio. Its blocking calls run outside Python, so a busy edge drops no sample."""

    delay_s = PLAYING_BUFFER_S

    def __init__(self, device: str, profile: Profile) -> None:
        self.name = f"the sound card {device!r}" if device else "the default sound card"
        self._sounddevice = sounddevice = _sounddevice()
        self._device = int(device) if device.isdecimal() else device or None
        self._recorded: queue.Queue[Floats] = queue.Queue(RECORDED_BLOCKS)
        self._interrupted = threading.Event()
        try:
            self.rate_hz = self._choose_rate()
            if not profile.fits(self.rate_hz):
                raise LeadwireError(
                    f"{self.name} runs at {self.rate_hz:g} Hz, which is too slow for the "
                    f"{profile.name} profile; use --profile telephone or another card"
                )
            self._output: Any = self._open(sounddevice.OutputStream)
            recording = self._open(sounddevice.InputStream)
        except (sounddevice.PortAudioError, ValueError) as error:
            names = [f"{each['index']} ({each['name']})" for each in sounddevice.query_devices()]
            cure = f"use audio:DEVICE with one of {', '.join(names)}" if names else "plug one in"
            cause = str(error).splitlines()[0].rstrip(":") if names else "this machine has none"
            raise LeadwireError(f"cannot open {self.name}: {cause}; {cure}") from None
        self._recorder = threading.Thread(target=self._record, args=(recording,), daemon=True)
        self._recorder.start()

    @property
    def ready(self) -> bool:
        return self._output is not None

    def record(self) -> Floats:
        blocks: list[Floats] = [np.zeros(0, np.float32)]
        with suppress(queue.Empty):
            blocks.append(self._recorded.get(timeout=4 * BLOCK_S))
        blocks += [self._recorded.get() for _ in range(self._recorded.qsize())]
        return np.concatenate(blocks)

    def play(self, sound: Floats) -> None:
        try:
            if self._output is None:
                self._interrupted.wait(REOPEN_S)
                self._output = self._open(self._sounddevice.OutputStream)
            self._output.write(_to_integers(sound))
        except (self._sounddevice.PortAudioError, ValueError):
            if self._output is not None:
                log.warning("lost %s; waiting for it to come back", self.name)
                output, self._output = self._output, None
                output.close()

    def rest(self) -> None:
        """A stream that ran dry would cut off the start of the next burst."""
        self.play(np.zeros(round(self.rate_hz * BLOCK_S / 2)))

    def interrupt(self) -> None:
        self._interrupted.set()

    def close(self) -> None:
        self._interrupted.set()
        self._recorder.join(REOPEN_S)
        if self._output is not None:
            self._output.close()

    def _choose_rate(self) -> float:
        sounddevice, wish = self._sounddevice, {"channels": 1, "samplerate": SOUND_RATE_HZ}
        try:
            sounddevice.check_input_settings(self._device, **wish)
            sounddevice.check_output_settings(self._device, **wish)
        except sounddevice.PortAudioError:
            return float(sounddevice.query_devices(self._device, "input")["default_samplerate"])
        return SOUND_RATE_HZ

    def _open(self, kind: Any) -> Any:
        stream = kind(
            self.rate_hz, device=self._device, channels=1, dtype="int16", latency=self.delay_s
        )
        stream.start()
        return stream

    def _record(self, stream: Any) -> None:
        while not self._interrupted.is_set():
            try:
                stream = stream or self._open(self._sounddevice.InputStream)
                block = stream.read(round(self.rate_hz * BLOCK_S))[0]
                with suppress(queue.Full):
                    self._recorded.put_nowait(block[:, 0] / np.float32(FULL_SCALE))
            except (self._sounddevice.PortAudioError, ValueError):
                stream = stream and stream.close()
                time.sleep(REOPEN_S)
        if stream:
            stream.close()


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise LeadwireError("audio: needs an extra; run pip install 'leadwire[audio]'") from None
    except OSError:
        raise LeadwireError(
            "audio: needs the PortAudio library; on Debian, run apt install libportaudio2"
        ) from None
    return sounddevice


def _to_integers(sound: Floats) -> Any:
    return np.clip(np.rint(sound * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1).astype("<i2")
