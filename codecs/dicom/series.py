"""Reading our own objects one after another, with what they have in common parsed only once.

An edge's segment differs from the one before in its UIDs, time, findings and samples. The other
elements are a small object in their own right, which `read_waveform` reads and a cache keeps.
"""

import re
import struct
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from pydicom.datadict import tag_for_keyword

from leadwire.codecs.dicom import private
from leadwire.codecs.dicom.datasets import body_start
from leadwire.codecs.dicom.elements import EXPLICIT_LITTLE_ENDIAN, encode, file_header, unjoined
from leadwire.codecs.dicom.reader import read_waveform
from leadwire.codecs.recording import Recording
from leadwire.codecs.timestamps import read_timestamp
from leadwire.dsp.errors import FormatError

REMEMBERED = 16_384  # of about 2 kB each; one serves a patient for as long as nothing else changes
MAX_COMMON_BYTES = 8192

_ELEMENT = struct.Struct("<I2sHI")  # tag, VR, and the length in its short and in its long form
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_SAMPLES = re.compile(rb"\x00\x54\x10\x10OW\x00\x00(....)", re.DOTALL)  # (5400,1010)
_PADDING = b"\x00\x54\x0a\x10"  # (5400,100A)
_ZONED = re.compile(rb"[\d.]+[+-]\d{4} ?")
_ANY_START = datetime(2000, 1, 1, tzinfo=UTC)
_ANY_TIME = encode(AcquisitionDateTime="20000101+0000")
_ANY_HEADER = file_header("1.2", "1.2", EXPLICIT_LITTLE_ENDIAN)
_OURS = b"".join(unjoined(private.encode_exact(private.Exact())).pieces)


def _as_written(tag: int | None) -> int:
    assert tag is not None
    return tag >> 16 | (tag & 0xFFFF) << 16


_TIME, _WAVEFORMS = (
    _as_written(tag_for_keyword(name)) for name in ("AcquisitionDateTime", "WaveformSequence")
)
_FILTER, _PACKED = (
    _as_written(private.GROUP << 16 | 0x1000 | element)
    for element in (private.FILTER, private.SAMPLES)
)
# What says nothing of a recording that has a private block and a time of acquisition.
_IDLE = (
    "SOPInstanceUID", "StudyInstanceUID", "SeriesInstanceUID", "InstanceNumber", "StudyDate",
    "StudyTime", "ContentDate", "ContentTime", "DeviceSerialNumber", "WaveformAnnotationSequence",
)  # fmt: skip
_OWN = {_TIME, _WAVEFORMS, _FILTER, _PACKED, *(_as_written(tag_for_keyword(k)) for k in _IDLE)}


def read_in_series(data: bytes, limit_bytes: int) -> tuple[Recording, str]:
    """The recording and the filter choice that `read_waveform` would give."""
    try:
        if quick := _by_likeness(data):
            return quick
    except (struct.error, KeyError, ValueError):
        pass  # the full reader knows what to make of it
    waveform = read_waveform(data, limit_bytes=limit_bytes)
    return waveform.recording, waveform.filter_choice


def _by_likeness(data: bytes) -> tuple[Recording, str] | None:
    """None unless the object ends with its plain samples, without a gap."""
    if not (at := body_start(data)):
        return None
    common: list[bytes] = []
    own, kept_from, unpack = {}, at, _ELEMENT.unpack_from
    while at < len(data):
        tag, vr, short, long = unpack(data, at)
        begins, at = at, at + 12 + long if vr in _LONG_VRS else at + 8 + short
        if tag in _OWN:
            common += data[kept_from:begins], _ANY_TIME if tag == _TIME else b""
            own[tag], kept_from = begins, at
            if tag == _TIME:
                time = data[begins + 8 : at]
            elif tag == _FILTER:
                choice = data[begins + 12 : at]
    samples = _SAMPLES.search(data, own[_WAVEFORMS])
    size = int.from_bytes(samples[1], "little") if samples else 0
    if not (samples and samples.end() + size == at == len(data)) or tag != _WAVEFORMS:
        return None
    group = data[own[_WAVEFORMS] : samples.end()]
    if _PADDING in group or _PACKED in own or _TIME not in own or not _ZONED.fullmatch(time):
        return None
    skeleton = b"".join([*common, group])
    like = _read_skeleton(skeleton, size) if len(skeleton) <= MAX_COMMON_BYTES else None
    if like is None or not (start := read_timestamp(time.decode().strip())):
        return None
    rows = np.frombuffer(data, "<i2", offset=samples.end()).reshape(-1, len(like.leads)).T
    recording = _changed(like, samples=rows.astype(np.int16, order="C"), start=like.start and start)
    return recording, choice.decode().rstrip(" \0") if _FILTER in own else ""


@lru_cache(maxsize=REMEMBERED)
def _read_skeleton(skeleton: bytes, size: int) -> Recording | None:
    """The recording with zeros for samples, or None if real ones would need more than copying."""
    if _OURS not in skeleton:
        return None
    try:
        like = read_waveform(_ANY_HEADER + skeleton + bytes(size)).recording
    except FormatError:
        return None
    plain = like.samples.dtype == np.int16 and like.samples.nbytes == size
    if not plain or like.samples.any() or like.start not in (None, _ANY_START):
        return None
    blank = np.broadcast_to(np.int16(0), like.samples.shape)  # it takes no memory
    return _changed(like, samples=blank)


def _changed(like: Recording, **parts: Any) -> Recording:
    return Recording(**vars(like) | parts)
