"""Sound files, read and written a burst at a time, so that their length costs no memory."""

import io
import wave
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from leadwire.codecs.modem.carrier import Sound
from leadwire.codecs.modem.message import channel_choices, mix
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError

MOST_SAMPLES = 2**31 - 64  # of 16 bits, before the 32-bit sizes of a WAV file overflow
FULL_SCALE = 2**15 - 1


@dataclass(frozen=True)
class _Channels:
    """The mean of some of a file's channels."""

    file: soundfile.SoundFile
    chosen: slice

    def __len__(self) -> int:
        return int(self.file.frames)

    def __getitem__(self, span: slice) -> Floats:
        start, stop, _ = span.indices(len(self))
        try:
            self.file.seek(start)
            samples = self.file.read(stop - start, "float32", always_2d=True)[:, self.chosen]
        except soundfile.SoundFileError:  # a file cut short, whose header still promises more
            return np.zeros(0, np.float32)
        return mix(samples)


@contextmanager
def open_tracks(path: Path) -> Iterator[tuple[list[Sound], float]]:
    """The tracks of a sound file in the order in which to try them, and its sampling rate."""
    with path.open("rb") as source:
        try:
            file = soundfile.SoundFile(source if source.seekable() else io.BytesIO(source.read()))
        except soundfile.SoundFileError:
            raise FormatError(
                f"{path} is not a sound file; give a WAV, FLAC, Ogg or MP3 recording"
            ) from None
        with file:
            choices = channel_choices(file.channels)
            if file.seekable():
                yield [_Channels(file, chosen) for chosen in choices], file.samplerate
            else:  # GSM and the like can only be decoded from their beginning
                samples = file.read(file.frames, "float32", always_2d=True)
                yield [mix(samples[:, chosen]) for chosen in choices], file.samplerate


def write(file: BinaryIO, bursts: Iterable[Floats], samples: int, rate_hz: int) -> None:
    """A 16-bit mono WAV file. Its length is given first, so `file` may be a pipe."""
    if samples > MOST_SAMPLES:
        raise FormatError("the sound would pass the 4 GB that a WAV file holds; split the file")
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate_hz, samples, "NONE", ""))
        for burst in bursts:
            sound.writeframesraw(np.rint(burst * FULL_SCALE).astype(np.int16).tobytes())
