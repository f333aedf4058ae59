"""The symbols of one burst: a sync word, a header, and one codeword with pilots among it."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leadwire.codecs.modem import carrier, ldpc
from leadwire.codecs.modem.blocks import CHECKSUM_BYTES, FEWEST_BYTES
from leadwire.codecs.modem.burst import HADAMARD, PILOT_PERIOD, interleaving
from leadwire.codecs.modem.profiles import Profile
from leadwire.codecs.modem.schemes import Symbols
from leadwire.codecs.modem.sequences import random_bits, signs
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.arrays import Floats, Integers

SYNC_SYMBOLS = 128
WORDS, WORD_BITS, WORD_SYMBOLS = 3, 7, 32  # of the header
MARK_SYMBOLS = SYNC_SYMBOLS + WORDS * WORD_SYMBOLS
FIELD_BITS = (4, 4, 9, 3, 1)  # mode, wanted, length, station, more
UNIT_SYMBOLS = 16  # of the length
FEWEST_UNITS, MOST_UNITS = 8, (1 << FIELD_BITS[2]) - 1
STATIONS = 1 << FIELD_BITS[3]
NOTHING_HEARD = 15  # in place of the wanted mode

# Parity columns in the order in which they are sent, so that any number of them is evenly spread.
PARITY_ORDER = (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15)


def known_symbols(label: str, count: int) -> Symbols:
    return MODES[0].symbols(random_bits(f"link {label}", 2 * count))


# Each direction has a sync word of its own, so an end never takes its echo for the other end.
SYNC = {True: known_symbols("up", SYNC_SYMBOLS), False: known_symbols("down", SYNC_SYMBOLS)}
CODEBOOK = np.concatenate([HADAMARD, -HADAMARD])  # a word's 64 signs make 32 symbols
HEADER_MASK = signs(random_bits("link header", 2 * WORDS * WORD_SYMBOLS))


@dataclass(frozen=True)
class Header:
    upward: bool  # from an edge to a gateway
    mode: int
    wanted: int  # the fastest mode that the sender hears well
    units: int
    station: int = 0  # the edge that sends it, or that it answers
    more: bool = False  # on a shared channel: another burst follows at once

    @property
    def data_symbols(self) -> int:
        return self.units * UNIT_SYMBOLS

    @property
    def symbols(self) -> int:
        return burst_symbols(self.units)

    @cached_property
    def mark(self) -> Symbols:
        number = 0
        fields = (self.mode, self.wanted, self.units, self.station, self.more)
        for field, width in zip(fields, FIELD_BITS, strict=True):
            number = number << width | field
        words = [number >> WORD_BITS * place & len(CODEBOOK) - 1 for place in range(WORDS)]
        bits = CODEBOOK[words[::-1]].ravel() * HEADER_MASK < 0
        return np.concatenate([SYNC[self.upward], MODES[0].symbols(bits.astype(np.uint8))])

    @cached_property
    def frame(self) -> Symbols:
        """The mark and the pilots, with 0 where data goes."""
        frame = np.zeros(self.symbols, np.complex64)
        frame[:MARK_SYMBOLS] = self.mark
        pilots = frame[MARK_SYMBOLS + PILOT_PERIOD - 1 :: PILOT_PERIOD]
        pilots[:] = known_symbols("pilots", len(pilots))
        return frame

    @cached_property
    def data(self) -> Integers:
        return np.flatnonzero(self.frame == 0)

    @cached_property
    def places(self) -> Integers:
        """Which bit of the codeword each bit on the air is. Fast modes skip some, slow repeat."""
        size = (capacity(self.mode, self.units) + CHECKSUM_BYTES) // 2
        columns = np.array([*range(ldpc.ROWS), *(ldpc.ROWS + place for place in PARITY_ORDER)])
        order = (columns[:, None] * size + np.arange(size)).ravel()
        return np.asarray(order[interleaving(len(self.scrambler)) % len(order)])

    @cached_property
    def scrambler(self) -> Floats:
        return signs(random_bits("scrambler", self.data_symbols * 2 * MODES[self.mode].axis_bits))


def burst_symbols(units: int) -> int:
    data = units * UNIT_SYMBOLS
    return MARK_SYMBOLS + data + data // (PILOT_PERIOD - 1)


def capacity(mode: int, units: int) -> int:
    """The bytes of payload in a burst."""
    return MODES[mode].data_bits(units * UNIT_SYMBOLS) // ldpc.ROWS * 2 - CHECKSUM_BYTES


def units_for(mode: int, payload_bytes: int) -> int:
    """The length of the shortest burst that holds so much."""
    payload_bytes = max(payload_bytes, FEWEST_BYTES - CHECKSUM_BYTES)
    units = max(FEWEST_UNITS, 8 * payload_bytes // (MODES[mode].data_bits(UNIT_SYMBOLS) + 1))
    while capacity(mode, units) < payload_bytes:
        units += 1
    return units


def read_header(upward: bool, received: Symbols) -> tuple[Header | None, float]:
    """The likeliest header, if it is a possible one, and how well it fits, from 0 to 1."""
    words = (received.astype(np.complex64).view(np.float32) * HEADER_MASK).reshape(WORDS, -1)
    match = words @ CODEBOOK.T
    fit = match.max(axis=1).sum() / (np.linalg.norm(words) * np.sqrt(words.size) + 1e-30)
    number = 0
    for word in match.argmax(axis=1).tolist():
        number = number << WORD_BITS | word
    fields: list[int] = []
    for bits in reversed(FIELD_BITS):
        number, field = divmod(number, 1 << bits)
        fields.insert(0, field)
    mode, wanted, units, station, more = fields
    possible = mode < len(MODES) and units >= units_for(mode, 0)
    return Header(upward, mode, wanted, units, station, bool(more)) if possible else None, fit


def to_symbols(header: Header, payload: bytes) -> Symbols:
    """`payload` is filled up with zeros."""
    body = payload.ljust(capacity(header.mode, header.units), b"\0")
    block = body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES)
    word = ldpc.encode(np.unpackbits(np.frombuffer(block, np.uint8)))
    symbols = header.frame.copy()
    symbols[header.data] = MODES[header.mode].symbols(word[header.places] ^ (header.scrambler < 0))
    return symbols


def to_sound(header: Header, payload: bytes, profile: Profile, rate_hz: float) -> Floats:
    return carrier.to_sound(to_symbols(header, payload), profile, rate_hz)


def repair(header: Header, soft: Floats, patience: int) -> tuple[bytes | None, Floats]:
    """The payload if it can be repaired, and what the code adds to each soft bit."""
    bits = 16 * (capacity(header.mode, header.units) + CHECKSUM_BYTES)
    summed = np.asarray(np.bincount(header.places, soft * header.scrambler, bits), float)
    beliefs = ldpc.beliefs(summed, patience)
    block = np.packbits(beliefs[: bits // 2] < 0).tobytes()
    body, checksum = block[:-CHECKSUM_BYTES], block[-CHECKSUM_BYTES:]
    whole = zlib.crc32(body) == int.from_bytes(checksum)
    return body if whole else None, beliefs[header.places] * header.scrambler - soft
