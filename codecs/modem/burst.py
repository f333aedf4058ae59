"""The symbols of one burst: a mark, a codeword with pilots among it, and a second mark.

A mark is the sync word and the header. Either mark is enough to find and read the burst.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from leadwire.codecs.modem import blocks, ldpc
from leadwire.codecs.modem.schemes import SCHEMES, Scheme, Symbols
from leadwire.codecs.modem.sequences import Bits, random_bits, signs
from leadwire.dsp.arrays import Floats, Integers

VERSION = 1

WORD = 64  # symbols; the header's words are the rows of a Hadamard matrix, six bits each
SYNC_WORDS = HEADER_WORDS = 4
SYNC_SYMBOLS = SYNC_WORDS * WORD
MARK_SYMBOLS = SYNC_SYMBOLS + HEADER_WORDS * WORD
PILOT_PERIOD = 32  # symbols; costs 0.14 dB
GOLDEN = (618_034, 1_000_000)  # a stride of this share scatters any run of bits evenly

MARK_MASK = signs(random_bits("mark", MARK_SYMBOLS))
SYNC = MARK_MASK[:SYNC_SYMBOLS].reshape(SYNC_WORDS, WORD)
HADAMARD = signs(np.bitwise_count(np.arange(WORD)[:, None] & np.arange(WORD)) % 2)


@dataclass(frozen=True)
class Header:
    scheme: Scheme
    size: int  # of the code: the burst carries 32 times as many bits
    closing: bool = False

    @property
    def bits(self) -> int:
        return ldpc.COLUMNS * self.size

    @property
    def data_symbols(self) -> int:
        return round(self.bits / self.scheme.bits_per_symbol)

    @property
    def pilots(self) -> int:
        return -(-self.data_symbols // (PILOT_PERIOD - 1))

    @property
    def symbols(self) -> int:
        return 2 * MARK_SYMBOLS + self.pilots + self.data_symbols

    @property
    def offset(self) -> int:
        """The symbol of the burst at which this header's mark begins."""
        return self.symbols - MARK_SYMBOLS if self.closing else 0

    def mark(self) -> Floats:
        kind = 2 * list(SCHEMES).index(self.scheme.name) + self.closing
        words = [0] * SYNC_WORDS + [VERSION, kind, *divmod(self.size, WORD)]
        return np.asarray(HADAMARD[words].ravel() * MARK_MASK)


def read_header(mark: Symbols) -> Header | int | None:
    """The header in a received mark; its version alone, if that is another; None for noise."""
    words = (mark * MARK_MASK).reshape(-1, WORD)[SYNC_WORDS:]
    match = np.abs(words @ HADAMARD) ** 2
    version, kind, high, low = match.argmax(axis=1).tolist()
    if version != VERSION:
        beyond_chance = match[0].max() > match[0].sum() / 3
        return int(version) if beyond_chance else None
    number, closing = divmod(kind, 2)
    size = high * WORD + low
    if number >= len(SCHEMES) or not blocks.FEWEST_BYTES <= 2 * size <= blocks.MOST_BYTES:
        return None
    return Header(list(SCHEMES.values())[number], size, bool(closing))


@dataclass(frozen=True)
class Layout:
    """What both ends know of a burst from its header."""

    scheme: Scheme
    bits: int
    frame: Symbols  # marks and pilots, with 0 where data goes
    known: Integers
    data: Integers

    @classmethod
    def of(cls, header: Header) -> "Layout":
        frame = np.zeros(header.symbols, np.complex64)
        frame[:MARK_SYMBOLS] = replace(header, closing=False).mark()
        frame[-MARK_SYMBOLS:] = replace(header, closing=True).mark()
        frame[MARK_SYMBOLS:-MARK_SYMBOLS:PILOT_PERIOD] = signs(random_bits("pilots", header.pilots))
        known, data = np.flatnonzero(frame), np.flatnonzero(frame == 0)
        return cls(header.scheme, header.bits, frame, known, data)

    @cached_property
    def resting(self) -> Symbols:
        """The part of the burst that no bit changes."""
        return self.symbols(np.zeros(self.bits, np.float32))

    def symbols(self, bit_signs: Floats) -> Symbols:
        symbols = self.frame.copy()
        symbols[self.data] = self.scheme.symbols(bit_signs)
        return symbols


def protect(block: blocks.Block) -> Bits:
    """The bits that go on the air: encoded, interleaved, and scrambled so that no tone forms."""
    word = ldpc.encode(np.unpackbits(np.frombuffer(block.pack(), np.uint8)))
    return word[interleaving(len(word))] ^ random_bits("scrambler", len(word))


def repair(soft: Floats) -> blocks.Block | None:
    """The block that `protect` made these soft bits from, or None if they are too damaged."""
    word = np.empty_like(soft)
    word[interleaving(len(soft))] = soft * signs(random_bits("scrambler", len(soft)))
    return blocks.unpack(np.packbits(ldpc.decode(word)).tobytes())


def interleaving(bits: int) -> Integers:
    stride = bits * GOLDEN[0] // GOLDEN[1]
    while math.gcd(stride, bits) > 1:
        stride += 1
    return np.arange(bits) * stride % bits
