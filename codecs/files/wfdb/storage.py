"""The storage formats of WFDB signal files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, ranges, unpack_24
from leadwire.codecs.files.wfdb.header import Signal
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

DIFFERENCES = 8
WHOLE_GROUPS = 6  # samples are packed in twos or threes, so six frames end on a byte


def _signed(fields: Sequence[Integers], bits: int) -> Integers:
    """Interleave the fields of each group, taking their low `bits` as two's complement."""
    return np.stack(fields, axis=1).ravel() << (32 - bits) >> (32 - bits)


def _unpack_212(data: bytes) -> Integers:
    first, shared, second = np.frombuffer(data, np.uint8).reshape(-1, 3).T.astype(np.int32)
    return _signed([first | shared << 8, second | shared >> 4 << 8], 12)


def _unpack_310(data: bytes) -> Integers:
    first, second = np.frombuffer(data, "<u2").reshape(-1, 2).T.astype(np.int32)
    return _signed([first >> 1, second >> 1, first >> 11 | second >> 11 << 5], 10)


def _unpack_311(data: bytes) -> Integers:
    words = np.frombuffer(data, "<i4")
    return _signed([words, words >> 10, words >> 20], 10)


def _plain(dtype: str, zero: int = 0) -> Callable[[bytes], Integers]:
    return lambda data: np.frombuffer(data, dtype).astype(np.int32) - zero


@dataclass(frozen=True)
class Storage:
    bits: int
    unpack: Callable[[bytes], Integers] | None = None  # None for FLAC
    group_bytes: int = 1
    group_samples: int = 1


_FORMATS = {
    DIFFERENCES: Storage(32, _plain("i1")),
    16: Storage(16, _plain("<i2"), 2),
    24: Storage(24, unpack_24, 3),
    32: Storage(32, _plain("<i4"), 4),
    61: Storage(16, _plain(">i2"), 2),
    80: Storage(8, _plain("u1", 2**7)),
    160: Storage(16, _plain("<u2", 2**15), 2),
    212: Storage(12, _unpack_212, 3, 2),
    310: Storage(10, _unpack_310, 4, 3),
    311: Storage(10, _unpack_311, 4, 3),
    508: Storage(8),
    516: Storage(16),
    524: Storage(24),
}


def storage_of(signal: Signal) -> Storage:
    if signal.format not in _FORMATS:
        raise FormatError(f"{signal.format} is not a WFDB storage format; correct the header")
    return _FORMATS[signal.format]


def frames_held(path: Path, signals: Sequence[Signal]) -> int:
    """How many whole frames there are in the file that holds `signals`."""
    first, storage = signals[0], storage_of(signals[0])
    if not path.is_file():
        raise FormatError(f"its signal file {path.name} is missing; put it beside the header")
    if any(signal.format != first.format for signal in signals):
        raise FormatError(f"the header gives {path.name} several formats; correct it")
    if storage.unpack is None:
        from leadwire.codecs.files.wav import open_sound

        with open_sound(path) as sound:
            if sound.channels != len(signals) or len({s.per_frame for s in signals}) > 1:
                raise FormatError(f"{path.name} does not hold the signals that the header lists")
            return max(int(sound.frames) - first.offset, 0) // first.per_frame
    size = max(path.stat().st_size - first.offset, 0)
    return size * storage.group_samples // storage.group_bytes // _width(signals)


def frame_blocks(
    path: Path, signals: Sequence[Signal], frames: int, progress: Progress
) -> Iterator[tuple[int, list[Integers]]]:
    """For each block, its first frame and the samples of every signal in the file."""
    storage, width = storage_of(signals[0]), _width(signals)
    if storage.unpack is None:
        yield from _flac_blocks(path, signals, frames, progress)
        return
    edges = np.cumsum([signal.per_frame for signal in signals])[:-1]
    latest = [signal.first_value for signal in signals]
    with path.open("rb") as file:
        file.seek(signals[0].offset)
        for start, stop in ranges(frames, width, progress, WHOLE_GROUPS):
            count = (stop - start) * width
            size = -(-count // storage.group_samples) * storage.group_bytes
            table = storage.unpack(file.read(size).ljust(size, b"\0"))[:count].reshape(-1, width)
            rows = [part.ravel() for part in np.split(table, edges, axis=1)]
            if signals[0].format == DIFFERENCES:
                rows = [np.cumsum(row) + value for row, value in zip(rows, latest, strict=True)]
                latest = [int(row[-1]) for row in rows]
            yield start, rows


def _flac_blocks(
    path: Path, signals: Sequence[Signal], frames: int, progress: Progress
) -> Iterator[tuple[int, list[Integers]]]:
    from leadwire.codecs.files.wav import open_sound, read_exactly, sample_bits

    with open_sound(path) as sound:
        sound.seek(signals[0].offset)
        for start, stop in ranges(frames, _width(signals), progress):
            block = read_exactly(sound, (stop - start) * signals[0].per_frame, "int32")
            yield start, list(block >> (32 - sample_bits(sound)))


def _width(signals: Sequence[Signal]) -> int:
    return sum(signal.per_frame for signal in signals)
