"""One burst on the air: bits to sound, and sound to bits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from leadwire.codecs.modem import burst, carrier, ldpc
from leadwire.codecs.modem.blocks import Block
from leadwire.codecs.modem.burst import Header, Layout
from leadwire.codecs.modem.carrier import Sound
from leadwire.codecs.modem.profiles import Profile
from leadwire.codecs.modem.receiver import clock, tracking
from leadwire.codecs.modem.receiver.search import Mark, find_marks
from leadwire.codecs.modem.schemes import Scheme
from leadwire.codecs.modem.sequences import Bits, signs
from leadwire.dsp.arrays import Floats


@dataclass(frozen=True)
class Heard:
    """A burst that was found. One that cannot be repaired may be heard twice, once by each mark."""

    header: Header
    raw: Bits  # as they came off the air
    block: Block | None


def send(bits: Bits, scheme: Scheme, profile: Profile, rate_hz: float) -> Floats:
    layout = Layout.of(Header(scheme, len(bits) // ldpc.COLUMNS))
    return carrier.to_sound(layout.symbols(signs(bits)), profile, rate_hz)


def listen(sound: Sound, profile: Profile, rate_hz: float) -> Iterator[Heard | int]:
    """Each burst in turn, or its version if that is not ours."""
    marks = find_marks(sound, profile, rate_hz, -burst.SYNC_SYMBOLS)
    unread: Mark | None = None
    while (mark := next(marks, None)) is not None:
        if isinstance(mark, int):
            yield mark
            continue
        anchors = [unread, mark] if unread and unread.opens(mark) else [mark]
        heard = _hear(mark.header, readings(sound, profile, rate_hz, anchors))
        yield heard
        unread = None if heard.block else mark
        if heard.block:
            end = mark.burst_start + mark.header.symbols
            marks = find_marks(sound, profile, rate_hz, end - burst.SYNC_SYMBOLS)


def readings(
    sound: Sound, profile: Profile, rate_hz: float, marks: Sequence[Mark]
) -> Iterator[Floats]:
    """The soft bits of the burst that has these marks: plainly, and then equalised."""
    header, starts = marks[0].header, [mark.burst_start for mark in marks]
    margin = carrier.GUARD_SYMBOLS + clock.TOLERANCE * header.symbols
    length = max(starts) - min(starts) + header.symbols + 2 * margin
    part, origin = carrier.excerpt(sound, profile, rate_hz, min(starts) - margin, length)
    if header.scheme.prefiltered:
        part = _prefilter(part, profile, rate_hz)
    baseband = carrier.to_baseband(part, profile, rate_hz)
    layout = Layout.of(header)
    return tracking.soft_bits(baseband, layout, clock.find_clock(baseband, origin, layout, marks))


def _hear(header: Header, attempts: Iterator[Floats]) -> Heard:
    """By the first reading that can be repaired, or else by the plainest."""
    plainest = next(attempts)
    for soft in chain([plainest], attempts):
        if block := burst.repair(soft):
            return Heard(header, (soft < 0).astype(np.uint8), block)
    return Heard(header, (plainest < 0).astype(np.uint8), None)


def _prefilter(sound: Floats, profile: Profile, rate_hz: float) -> Floats:
    from leadwire.dsp.filters import optimal_average  # brings scipy, which is slow to import

    # A wider average would have a null inside the band.
    return optimal_average(sound, widest=int(rate_hz / profile.band_hz[1]))
