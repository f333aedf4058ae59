"""A segment's DICOM object and HL7 message, packed together and restored byte for byte.

The samples are lifted out of the object and packed as numbers. The rest is much the same in every
segment, so it is compressed against a dictionary that is part of the format and never changes.
It was trained on segments of generated signals with made-up identifiers.
"""

import re
import struct
from functools import cache
from importlib.resources import files

import numpy as np
import zstandard

from leadwire.codecs.packing import inflate, pack_samples, unpack_samples
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

VERSION = 1
HEADER = struct.Struct(">BI")  # version, size of the compressed text
SEAMS = struct.Struct(">II")  # where in the text the samples belong, and where the HL7 begins
MAX_TEXT_BYTES = 2**21
MAX_SAMPLE_BYTES = 2**21
LEVEL = 19  # the text is short, so the slowest search costs about a millisecond

# Explicit VR Little Endian: tag, VR, length. A wrong match costs size, never correctness.
CHANNEL_COUNT = re.compile(rb"\x3a\x00\x05\x00US\x02\x00(..)", re.DOTALL)  # (003A,0005)
WAVEFORM_DATA = re.compile(rb"\x00\x54\x10\x10OW\x00\x00(....)", re.DOTALL)  # (5400,1010)


def pack_bundle(dicom: bytes, hl7: bytes) -> bytes:
    start, stop, channels = _find_samples(dicom)
    samples = np.frombuffer(dicom[start:stop], "<i2").reshape(-1, channels).T
    rest = dicom[:start] + dicom[stop:]
    compressor = zstandard.ZstdCompressor(
        LEVEL, _dictionary(), write_content_size=False, write_dict_id=False
    )
    text = compressor.compress(SEAMS.pack(start, len(rest)) + rest + hl7)
    return HEADER.pack(VERSION, len(text)) + text + pack_samples(samples)


def unpack_bundle(bundle: bytes) -> tuple[bytes, bytes]:
    """The DICOM object and the HL7 message."""
    return open_bundle(bundle)[:2]


def split_bundle(bundle: bytes) -> tuple[bytes, bytes]:
    """All but the samples, and the samples as `pack_samples` gives them."""
    if len(bundle) < HEADER.size:
        raise FormatError("the bundle is cut short")
    version, size = HEADER.unpack_from(bundle)
    if version != VERSION:
        raise FormatError(f"the bundle is of version {version}; upgrade leadwire")
    return bundle[: HEADER.size + size], bundle[HEADER.size + size :]


def open_bundle(bundle: bytes) -> tuple[bytes, bytes, Integers]:
    """The DICOM object, the HL7 message, and the samples that were lifted out of the first."""
    rest, packed = split_bundle(bundle)
    text = inflate(rest[HEADER.size :], MAX_TEXT_BYTES, _dictionary())
    samples = unpack_samples(packed, MAX_SAMPLE_BYTES)
    if len(text) < SEAMS.size:
        raise FormatError("the bundle is cut short")
    (seam, hl7_start), text = SEAMS.unpack_from(text), text[SEAMS.size :]
    if not seam <= hl7_start <= len(text):
        raise FormatError("the parts of the bundle do not fit together")
    return text[:seam] + samples.T.tobytes() + text[seam:hl7_start], text[hl7_start:], samples


def _find_samples(dicom: bytes) -> tuple[int, int, int]:
    """Where the interleaved 16-bit samples start and stop, and how many channels they hold."""
    count, data = CHANNEL_COUNT.search(dicom), WAVEFORM_DATA.search(dicom)
    if not (count and data):
        return 0, 0, 1
    channels = int.from_bytes(count[1], "little") or 1
    size = min(int.from_bytes(data[1], "little"), len(dicom) - data.end())
    return data.end(), data.end() + size - size % (2 * channels), channels


@cache
def _dictionary() -> zstandard.ZstdCompressionDict:
    content = files(__package__).joinpath("bundle_v1.dict").read_bytes()
    return zstandard.ZstdCompressionDict(content)
