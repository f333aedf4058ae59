"""The ISHNE Holter format: a header of 522 bytes, free text, and interleaved 16-bit samples."""

import struct
from dataclasses import replace

import numpy as np

from leadwire.codecs.files.blocks import allocate, ranges, take_gaps
from leadwire.codecs.files.carts.parts import (
    NO_SAMPLE,
    TWELVE,
    day_of,
    patient_of,
    refusing_damage,
    scaled_lead,
)
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import FormatError

HEADER_BYTES = 522
MOST_LEADS = 12
_NAMES = dict(enumerate(("X", "Y", "Z", *TWELVE, "ES", "AS", "AI"), 2))


def read(request: Request) -> Recording:
    with refusing_damage("ISHNE"), request.path.open("rb") as file:
        header = file.read(HEADER_BYTES)

        def shorts(at: int, count: int) -> tuple[int, ...]:
            return struct.unpack_from(f"<{count}h", header, at)

        def text(at: int, size: int) -> str:
            return header[at : at + size].split(b"\0")[0].decode("latin-1")

        text_bytes, claimed, _, stated_offset = struct.unpack_from("<4I", header, 10)
        (count,), (rate_hz,) = shorts(156, 1), shorts(272, 1)
        if not 0 < count <= MOST_LEADS:
            raise FormatError(f"it claims {count} leads, and ISHNE has 1 to {MOST_LEADS}")
        offset = max(stated_offset, HEADER_BYTES + text_bytes)
        length = max(request.path.stat().st_size - offset, 0) // (2 * count)
        # Some writers count the samples of all leads, and some round up to a whole day.
        if claimed > length and claimed != length * count:
            if not length or claimed % max(rate_hz * 3600, 1):
                raise FormatError(
                    f"it is cut short: it holds {length:,} of the {claimed:,} samples that its"
                    " header claims; get the file again"
                )
            request.warn(f"it holds {length:,} of the {claimed:,} samples that its header claims")
        samples = allocate(count, length, 16)
        file.seek(offset)
        for start, stop in ranges(length, count, request.progress):
            block = np.frombuffer(file.read(2 * count * (stop - start)), "<i2")
            samples[:, start:stop] = block.reshape(-1, count).T
        leads = tuple(
            scaled_lead(_NAMES.get(code, f"ECG{at + 1}"), max(nanovolts, 0) / 1000)
            for at, (code, nanovolts) in enumerate(
                zip(shorts(158, count), shorts(206, count), strict=True)
            )
        )
        sex, born = {1: "M", 2: "F"}.get(shorts(128, 1)[0], ""), day_of(*shorts(132, 3)[::-1])
        recording = Recording(
            samples,
            float(rate_hz),
            leads,
            in_local_zone(*shorts(138, 3)[::-1], *shorts(150, 3)),
            patient_of(text(108, 20), [text(68, 40), text(28, 40)], born, sex),
            tuple(replace(gap, reason="leads_off") for gap in take_gaps(samples, NO_SAMPLE)),
        )
    if text_bytes:
        request.warn(f"not kept: {text_bytes:,} bytes of free text in its header")
    return request.picked_from(recording)
