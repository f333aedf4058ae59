"""Lossless packing of integer samples: differences, byte planes, then Zstandard."""

import struct
import threading
from functools import lru_cache

import numpy as np
import zstandard

from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

VERSION = 1
HEADER = struct.Struct(">BBHI")  # version, bytes a sample << 4 | order, leads, samples a lead
ORDERS = (0, 1, 2, 3)  # how many times the samples may be differenced
TRIAL_SAMPLES = 8192  # of each lead; enough to tell which order leaves the least
MAX_UNPACKED_BYTES = 2**31

# Residuals hold no repeats worth the cost of a reference, so leave the work to the Huffman coder.
_ENTROPY_ONLY = zstandard.ZstdCompressionParameters.from_level(1, min_match=7)


def pack_samples(samples: Integers) -> bytes:
    """Pack signed integers, one row a lead. Arithmetic wraps, so every value comes back."""
    width = samples.dtype.itemsize
    samples = samples.astype(f"<i{width}", copy=False)
    order = _best_order(samples[:, :TRIAL_SAMPLES])
    planes = _residuals(samples, order).reshape(-1, 1).view(np.uint8).T
    compressor = zstandard.ZstdCompressor(compression_params=_ENTROPY_ONLY).compressobj()
    body = [
        compressor.compress(plane.tobytes()) + compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
        for plane in planes  # a block each, so that each plane gets a code of its own
    ]
    header = HEADER.pack(VERSION, width << 4 | order, *samples.shape)
    return b"".join([header, *body, compressor.flush()])


def unpack_samples(packed: bytes, limit_bytes: int = MAX_UNPACKED_BYTES) -> Integers:
    """The samples that `pack_samples` was given."""
    if len(packed) < HEADER.size:
        raise FormatError("the packed samples are cut short")
    version, form, leads, length = HEADER.unpack_from(packed)
    width, order = form >> 4, form & 15
    if version != VERSION:
        raise FormatError(f"the samples are packed as version {version}; upgrade leadwire")
    if width not in (1, 2, 4, 8) or order not in ORDERS:
        raise FormatError("the packed samples have a damaged header")
    size = width * leads * length
    if size > limit_bytes:
        raise FormatError(f"the samples would unpack to {size} bytes; the limit is {limit_bytes}")
    raw = inflate(packed[HEADER.size :], size)
    if len(raw) != size:
        raise FormatError("the packed samples are cut short")
    planes = np.frombuffer(raw, np.uint8).reshape(width, -1)
    folded = np.ascontiguousarray(planes.T).view(f"<u{width}").reshape(leads, length)
    samples: Integers = (folded >> 1).view(f"<i{width}") ^ -(folded & 1).view(f"<i{width}")
    for _ in range(order):
        np.add.accumulate(samples, axis=1, dtype=samples.dtype, out=samples)
    return samples


def inflate(
    frame: bytes, limit_bytes: int, dictionary: zstandard.ZstdCompressionDict | None = None
) -> bytes:
    """Decompress one Zstandard frame, stopping at the limit whatever size the frame claims."""
    reader = _decompressor(dictionary, threading.get_ident()).stream_reader(frame)
    pieces, size = [], 0
    try:
        while size <= limit_bytes and (piece := reader.read(min(limit_bytes + 1 - size, 2**16))):
            pieces.append(piece)
            size += len(piece)
    except zstandard.ZstdError as error:
        raise FormatError(f"the packed data is damaged ({error})") from None
    if size > limit_bytes:
        raise FormatError(f"the packed data unpacks to more than {limit_bytes} bytes")
    return b"".join(pieces)


@lru_cache(maxsize=64)
def _decompressor(
    dictionary: zstandard.ZstdCompressionDict | None, thread: int
) -> zstandard.ZstdDecompressor:
    """Making one costs more than a segment's samples do, and threads cannot share one."""
    return zstandard.ZstdDecompressor(dictionary, max_window_size=2**24)


def _best_order(samples: Integers) -> int:
    """How many rounds of differences leave the fewest bits."""
    rounds = np.empty((len(ORDERS), *samples.shape))
    rounds[:] = samples
    for order in ORDERS[1:]:
        rounds[order, :, 1:] = rounds[order - 1, :, 1:] - rounds[order - 1, :, :-1]
    return int(np.log2(0.5 + np.abs(rounds, dtype=np.float32)).sum(axis=(1, 2)).argmin())


def _residuals(samples: Integers, order: int) -> np.ndarray:
    """Differences folded to unsigned (0, -1, 1, -2 … become 0, 1, 2, 3 …)."""
    width = samples.dtype.itemsize
    residuals = samples.copy(order="C")
    for _ in range(order):
        residuals[:, 1:] = np.diff(residuals)
    sign = residuals >> (8 * width - 1)
    residuals <<= 1
    residuals ^= sign
    return residuals.view(f"<u{width}")
