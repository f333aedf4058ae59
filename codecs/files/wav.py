"""WAV files, through libsndfile. What audio has no field for goes in a chunk that players skip."""

import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from leadwire.codecs.files.blocks import (
    Progress,
    allocate,
    bits_needed,
    blocks,
    gaps_at,
    ranges,
    unwatched,
)
from leadwire.codecs.files.description import describe, restore
from leadwire.codecs.files.losses import without
from leadwire.codecs.files.names import FULL_SCALE, unnamed
from leadwire.codecs.files.request import Request
from leadwire.codecs.recording import Gap, Lead, Recording, merge_gaps
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

DESCRIPTION_CHUNK = b"lwir"
FASTEST_ECG_HZ = 2000  # anything faster is taken for sound
MAX_BYTES = 2**32 - 2**26  # RIFF counts in 32 bits, and the description needs room too
UNKNOWN_SIZE = 0x7FFF0000  # programs that write to a pipe claim this much data, or more
MAX_CHUNKS = 1000
_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 32}


@contextmanager
def open_sound(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            yield sound
    except soundfile.LibsndfileError as error:
        raise FormatError(f"{path.name} is damaged, or not audio: {error.error_string}") from None


def read_exactly(sound: Any, frames: int, dtype: str) -> NDArray[Any]:
    """The next frames, one row a channel."""
    block: NDArray[Any] = sound.read(frames, dtype, always_2d=True)
    if len(block) < frames:
        raise FormatError("its sound is cut short; get the file again")
    return block.T


def sample_bits(sound: Any) -> int:
    return _BITS.get(sound.subtype, 16)  # compressed kinds decode to 16 bits


def read(request: Request) -> Recording:
    description = _description(request.path)
    with open_sound(request.path) as sound:
        is_sound = sound.samplerate > FASTEST_ECG_HZ
        names = unnamed(sound.channels, "Sound" if is_sound else "ECG")
        if sound.subtype in ("FLOAT", "DOUBLE"):
            samples, gain, gaps = _floats(sound, request)
            leads = tuple(Lead(name, gain, 0.0, FULL_SCALE) for name in names)
        else:
            samples, gaps = allocate(sound.channels, sound.frames, sample_bits(sound)), []
            for start, stop in ranges(sound.frames, sound.channels, request.progress):
                block = read_exactly(sound, stop - start, "int32")
                samples[:, start:stop] = block >> (32 - sample_bits(sound))
            leads = tuple(map(Lead, names))
        rate_hz = float(sound.samplerate)
    recording = Recording(
        samples, rate_hz, leads, gaps=merge_gaps(gaps), kind="breath" if is_sound else "ecg"
    )
    if description:
        recording = restore(recording, description, range(len(leads)))
    return request.picked_from(recording)


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    bits = bits_needed(recording)
    full_scales = {lead.gain if lead.unit == FULL_SCALE else None for lead in recording.leads}
    for wider in (24, 32):  # quiet floating-point audio keeps its loudness
        bits = max(bits, wider) if full_scales == {2.0 ** (wider - 1)} else bits
    if recording.samples.size * bits // 8 > MAX_BYTES:
        raise FormatError("WAV holds at most 4 GB; write .hea or .edf")
    rate_hz, channels = max(round(recording.rate_hz), 1), len(recording.leads)
    try:
        with soundfile.SoundFile(path, "w", rate_hz, channels, f"PCM_{bits}") as sound:
            for _, samples, _ in blocks(recording, progress):
                sound.write(np.ascontiguousarray(samples.T, np.int32) << (32 - bits))
    except soundfile.LibsndfileError as error:
        raise FormatError(error.error_string) from None
    fields = ("rate_hz", "leads", "start", "kind", "gaps", "annotations", "reading")
    _append(path, describe(recording, fields).encode())
    losses = {
        "the fraction of a hertz in the rate": rate_hz != recording.rate_hz,
        "the gain and lead names": any(lead.has_millivolts for lead in recording.leads),
        "the gaps, which are silent": recording.gaps,
    }
    elsewhere = [f"{loss}, for programs other than leadwire" for loss in losses if losses[loss]]
    return without(recording, findings, "patient", "findings") + elsewhere


def _floats(sound: Any, request: Request) -> tuple[NDArray[Any], float, list[Gap]]:
    """Scaled by a power of two, so that audio which once was integers is those integers again."""
    peak, exact = 0.0, {16, 24}
    for start, stop in ranges(sound.frames, sound.channels, unwatched):
        block = _finite(read_exactly(sound, stop - start, "float64"))
        peak = max(peak, float(np.abs(block).max()))
        exact = {n for n in exact if block.max() < 1 and not np.fmod(block, 2.0 ** (1 - n)).any()}
    bits = min(exact, default=32) if peak <= 1 else 32
    gain = 2.0 ** (bits - 1 - math.ceil(math.log2(max(peak, 1))))
    samples, gaps, rounded = allocate(sound.channels, sound.frames, bits), [], False
    sound.seek(0)
    for start, stop in ranges(sound.frames, sound.channels, request.progress):
        block = read_exactly(sound, stop - start, "float64")
        gaps += gaps_at(start, ~np.isfinite(block))
        block = _finite(block) * gain
        samples[:, start:stop] = np.rint(block).clip(1 - 2**31, 2**31 - 1)
        rounded |= bool((samples[:, start:stop] != block).any())
    if rounded:
        request.warn(f"its floating-point values are rounded to steps of {1 / gain:.2g}")
    return samples, gain, gaps


def _finite(block: NDArray[Any]) -> NDArray[Any]:
    values = np.where(np.isfinite(block), block, 0)
    if np.abs(values).max() > 1e30:
        raise FormatError("its floating-point values are too large to be sound; it is damaged")
    return values


def _description(path: Path) -> bytes:
    """Walk the chunks, which also shows a cut that libsndfile would pass over in silence."""
    size, description = path.stat().st_size, b""
    with path.open("rb") as file:
        if not (riff := file.read(12)).startswith(b"RIFF"):
            return b""
        for _ in range(MAX_CHUNKS):
            if len(opening := file.read(8)) < 8:
                break
            name, length = struct.unpack("<4sI", opening)
            held = size - file.tell()
            if name in (b"data", DESCRIPTION_CHUNK) and held < length < UNKNOWN_SIZE:
                raise FormatError(
                    f"it is cut short: a part of {length:,} bytes has {held:,}; get the file again"
                )
            if name == DESCRIPTION_CHUNK:
                description, length = file.read(min(length, held)), 0
            file.seek(length + length % 2, os.SEEK_CUR)
    if size + 8 < int.from_bytes(riff[4:8], "little") < UNKNOWN_SIZE and not description:
        raise FormatError("it is cut short after its sound; get the file again")
    return description


def _append(path: Path, description: bytes) -> None:
    description += b" " * (len(description) % 2)
    with path.open("rb+") as file:
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        file.write(struct.pack("<4sI", DESCRIPTION_CHUNK, len(description)) + description)
        size = file.tell() - 8
        file.seek(4)
        file.write(struct.pack("<I", size))
