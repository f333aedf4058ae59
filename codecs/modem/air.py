"""One burst on the air: bits to sound, and sound to bits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.modem import burst, carrier, ldpc, search, tracking
from leadwire.codecs.modem.blocks import Block
from leadwire.codecs.modem.burst import Header, Layout
from leadwire.codecs.modem.carrier import Sound
from leadwire.codecs.modem.profiles import Profile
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
    marks = search.find_marks(sound, profile, rate_hz, -burst.SYNC_SYMBOLS)
    while mark := next(marks, None):
        if not isinstance(mark.header, Header):
            yield mark.header
            continue
        for soft in readings(sound, profile, rate_hz, mark.time, mark.header):
            if block := burst.repair(soft):
                break
        yield Heard(mark.header, (soft < 0).astype(np.uint8), block)
        if block:
            end = mark.time - mark.header.offset + mark.header.symbols
            marks = search.find_marks(sound, profile, rate_hz, end - burst.SYNC_SYMBOLS)


def readings(
    sound: Sound, profile: Profile, rate_hz: float, time: float, header: Header
) -> Iterator[Floats]:
    """The soft bits of the burst that has a mark at `time`: plainly, and then equalised."""
    margin = carrier.GUARD_SYMBOLS + tracking.CLOCK_TOLERANCE * header.symbols
    start = time - header.offset - margin
    part, origin = carrier.excerpt(sound, profile, rate_hz, start, header.symbols + 2 * margin)
    if header.scheme.prefiltered:
        part = _prefilter(part, profile, rate_hz)
    middle = burst.SYNC_SYMBOLS / 2  # where the sync word's time is true, whatever the clock
    baseband = carrier.to_baseband(part, profile, rate_hz)
    layout = Layout.of(header)
    return tracking.soft_bits(baseband, layout, header.offset + middle, time + middle - origin)


def _prefilter(sound: Floats, profile: Profile, rate_hz: float) -> Floats:
    from leadwire.dsp.filters import optimal_average  # brings scipy, which is slow to import

    return optimal_average(sound, widest=int(rate_hz / profile.band_hz[1]))
