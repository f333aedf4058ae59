"""Version 1 of the frame format, built a second time from docs/modem.md, and pinned for good."""

import hashlib
import math
import zlib

import numpy as np
import pytest

from leadwire.codecs import modem
from leadwire.codecs.modem import blocks, burst, ldpc

MESSAGE = b"The quick brown fox jumps over the lazy dog, twice over."
H = 0.5**0.5
SYMBOLS = {
    "psk": (0, lambda bits: 1 - 2.0 * bits),
    "ask": (1, lambda bits: bits / H),
    "fsk": (
        2,
        lambda bits: [
            (-1) ** k * np.exp(1j * (1 - 2 * int(bit)) * angle)
            for k, bit in enumerate(bits)
            for angle in (np.pi / 4, 3 * np.pi / 4)
        ],
    ),
    "filtered-ask": (3, lambda bits: bits / H),
    "qpsk": (4, lambda bits: H * ((1 - 2.0 * bits[::2]) + 1j * (1 - 2.0 * bits[1::2]))),
}


def sequence(label, count):
    stream = hashlib.shake_256(b"leadwire modem " + label).digest(count)
    return np.unpackbits(np.frombuffer(stream, np.uint8))[:count]


def mark(*header):
    bits = [(word & i).bit_count() % 2 for word in (0, 0, 0, 0, *header) for i in range(64)]
    return list(1 - 2.0 * (bits ^ sequence(b"mark", 512)))


def documented_symbols(scheme):
    block = len(MESSAGE).to_bytes(4) + hashlib.sha256(MESSAGE).digest()[:8] + bytes(2) + MESSAGE
    block += zlib.crc32(block).to_bytes(4)
    word = ldpc.encode(np.unpackbits(np.frombuffer(block, np.uint8)))
    n = len(word)
    stride = next(s for s in range(n * 618_034 // 10**6, n) if math.gcd(s, n) == 1)
    number, to_symbols = SYMBOLS[scheme]
    data = to_symbols(word[np.arange(n) * stride % n] ^ sequence(b"scrambler", n))
    body = []
    for index, pilot in enumerate(sequence(b"pilots", math.ceil(len(data) / 31))):
        body += [1 - 2.0 * pilot, *data[31 * index : 31 * (index + 1)]]
    size = divmod(len(block) // 2, 64)
    return np.array(mark(1, 2 * number, *size) + body + mark(1, 2 * number + 1, *size))


def root_raised_cosine(t, roll_off=0.25):
    t = t + 1e-6  # steps off the two removable poles
    top = np.sin(np.pi * t * (1 - roll_off)) + 4 * roll_off * t * np.cos(np.pi * t * (1 + roll_off))
    return top / (np.pi * t * (1 - (4 * roll_off * t) ** 2))


@pytest.mark.parametrize("scheme", SYMBOLS)
def test_the_sound_is_the_documented_one(scheme):
    symbols = np.pad(documented_symbols(scheme), 16)
    impulses = np.kron(symbols, np.eye(6)[0])
    shaped = np.convolve(impulses, root_raised_cosine(np.arange(-240, 241) / 6), "same")
    turning = np.exp(2j * np.pi * 6000 * np.arange(len(shaped)) / 48_000)
    expected = 0.1 * 2**0.5 * (shaped * turning).real
    assert modem.modulate(MESSAGE, scheme) == pytest.approx(expected, abs=1e-3)
    assert modem.demodulate(expected, 48_000).payload == MESSAGE


def test_the_bits_on_the_air_never_change():
    digest = hashlib.sha256()
    for length in (0, 1, 47, 1000, 2048, 5000):
        for block in blocks.split((bytes(range(256)) * 20)[:length]):
            digest.update(burst.protect(block).tobytes())
    assert digest.hexdigest()[:32] == "171d558bd0d06f10592def76b7014a55"


def test_a_later_version_is_named_and_not_guessed_at(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(burst, "VERSION", 2)
        sound = modem.modulate(MESSAGE)
    with pytest.raises(ValueError, match=r"version 2 .* upgrade"):
        modem.demodulate(sound, 48_000)


def test_any_flipped_bit_of_a_block_is_noticed():
    packed = next(blocks.split(MESSAGE)).pack()
    for bit in range(8 * len(packed)):
        assert blocks.unpack((int.from_bytes(packed) ^ 1 << bit).to_bytes(len(packed))) is None


def test_a_piece_that_fools_its_checksum_fails_the_digest():
    assert blocks.join(blocks.Label.of(MESSAGE), {0: MESSAGE.upper()}) is None
