"""Any bytes to sound and back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from leadwire.codecs.modem import air, blocks, burst, carrier
from leadwire.codecs.modem.profiles import PROFILES, SOUND_RATE_HZ, WIDE, Profile
from leadwire.codecs.modem.schemes import scheme_named
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError, SignalError


@dataclass(frozen=True)
class Received:
    """A message, and how it came. The bit counts are of its bursts before their repair."""

    payload: bytes
    scheme: str
    profile: str
    bursts: int
    raw_bits: int
    raw_bit_errors: int
    other_messages: int  # of which the same sound holds a burst or more


def modulate(
    payload: bytes, scheme: str = "psk", profile: Profile = WIDE, rate_hz: float = SOUND_RATE_HZ
) -> Floats:
    """The sound that carries `payload`, with samples between -1 and 1."""
    return np.concatenate(list(bursts(payload, scheme, profile, rate_hz)))


def bursts(payload: bytes, scheme: str, profile: Profile, rate_hz: float) -> Iterator[Floats]:
    """The same sound in pieces, for a payload whose sound would fill the memory."""
    if not profile.fits(rate_hz):
        raise SignalError(
            f"the {profile.name} profile needs {2 * profile.band_hz[1]:g} samples a second, "
            f"not {rate_hz:g}; raise the rate or choose a narrower profile"
        )
    return (
        air.send(burst.protect(block), scheme_named(scheme), profile, rate_hz)
        for block in blocks.split(payload)
    )


def sound_length(payload: bytes, scheme: str, profile: Profile, rate_hz: float) -> int:
    """The number of samples in the sound, without making it."""
    block = next(blocks.split(payload))
    header = burst.Header(scheme_named(scheme), len(block.pack()) // 2)
    return block.label.blocks * carrier.sound_length(header.symbols, profile, rate_hz)


def demodulate(sound: Floats, rate_hz: float) -> Received:
    """The first whole message in `sound`, which has one channel or a column for each.

    Raises FormatError if there is none. Bytes that are returned are the bytes that were sent.
    """
    if sound.ndim not in (1, 2) or not 0 < rate_hz < np.inf:
        raise SignalError("a sound is samples, or a column of them a channel, at a rate above 0")
    if sound.ndim == 1:
        return recover([sound], rate_hz)
    return recover((mix(sound[:, chosen]) for chosen in channel_choices(sound.shape[1])), rate_hz)


def recover(tracks: Iterable[carrier.Sound], rate_hz: float) -> Received:
    """The first whole message that the tracks hold between them."""
    harvest = _Harvest()
    for track in tracks:
        for profile in PROFILES.values():
            if profile.fits(rate_hz):
                harvest.gather(air.listen(track, profile, rate_hz))
                if received := harvest.first_whole(profile):
                    return received
    raise FormatError(harvest.shortfall(rate_hz))


def channel_choices(channels: int) -> list[slice]:
    """All channels, in which the noise partly cancels, and then each, in case the sound does."""
    each = [slice(channel, channel + 1) for channel in range(channels)]
    return [slice(None), *each] if channels > 1 else each


def mix(columns: Floats) -> Floats:
    shares = np.full(columns.shape[1], 1 / columns.shape[1], np.float32)
    return np.asarray(np.nan_to_num(columns, posinf=0, neginf=0) @ shares)


@dataclass
class _Harvest:
    """All that a sound has given so far. A message played twice may be half in each playing."""

    pieces: dict[blocks.Label, dict[int, bytes]] = field(default_factory=lambda: defaultdict(dict))
    errors: dict[blocks.Label, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    headers: dict[blocks.Label, burst.Header] = field(default_factory=dict)
    damaged: bool = False
    other_version: int | None = None

    def gather(self, found: Iterable[air.Heard | int]) -> None:
        for heard in found:
            if isinstance(heard, int):
                self.other_version = heard
            elif (block := heard.block) is None:
                self.damaged = True
            else:
                self.pieces[block.label][block.index] = block.piece
                self.errors[block.label][block.index] = int(
                    (heard.raw ^ burst.protect(block)).sum()
                )
                self.headers[block.label] = heard.header

    def first_whole(self, profile: Profile) -> Received | None:
        for label, pieces in self.pieces.items():
            if (payload := blocks.join(label, pieces)) is not None:
                return Received(
                    payload,
                    scheme=self.headers[label].scheme.name,
                    profile=profile.name,
                    bursts=label.blocks,
                    raw_bits=label.blocks * self.headers[label].bits,
                    raw_bit_errors=sum(self.errors[label].values()),
                    other_messages=len(self.pieces) - 1,
                )
        return None

    def shortfall(self, rate_hz: float) -> str:
        if self.pieces:
            label, pieces = max(self.pieces.items(), key=lambda entry: len(entry[1]))
            return (
                f"only {len(pieces)} of the message's {label.blocks} bursts could be read; "
                "record all of it again, with less noise"
            )
        if self.damaged:
            return "the message is cut short or too noisy to repair; record it again"
        if self.other_version is not None:
            return (
                f"the sound is in version {self.other_version} of the frame format, and this "
                f"leadwire reads version {burst.VERSION}; upgrade it"
            )
        if not WIDE.fits(rate_hz):
            return (
                f"no message found; {rate_hz:g} samples a second are too few for the wide "
                "profile, so record at 44100 or send with the telephone profile"
            )
        return "no message found; give a recording of a sound made by `leadwire link modulate`"
