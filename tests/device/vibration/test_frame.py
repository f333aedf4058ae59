import hashlib
import zlib

import numpy as np
import pytest

from leadwire.codecs.pairing_code import PairingCode
from leadwire.device.vibration import pattern
from leadwire.device.vibration.frame import CODE, LAYOUTS, chips_for
from leadwire.dsp.errors import FormatError


def changes_of(chips):
    return 6.0 * np.abs(np.diff(chips, prepend=0)) - 3


def test_every_pattern_suits_a_phone():
    numbers = [0, 10**12 - 1, *np.random.default_rng(0).integers(10**12, size=300).tolist()]
    for number in numbers:
        times_ms = pattern(str(PairingCode.from_number(number)))
        assert min(times_ms) >= 60
        assert max(times_ms) <= 750
        assert sum(times_ms) <= 15_000
        assert len(times_ms) % 2 == 1  # it ends with on, as it starts


def test_the_frame_is_as_the_manual_specifies():
    """Version 1, built from the words of docs/vibration.md alone."""
    payload = (123456789012).to_bytes(5)
    data = payload + zlib.crc32(b"leadwire vibration 1" + payload).to_bytes(4)
    coded, register = [], 0
    for bit in f"{int.from_bytes(data):072b}0000":
        register = (register << 1 | int(bit)) & 31
        coded += [(register & taps).bit_count() % 2 for taps in (0b10011, 0b11101)]
    scrambler = f"{int.from_bytes(hashlib.shake_128(b'leadwire vibration 1').digest(19)):0152b}"
    slots = [0] * 152
    for at, bit in enumerate(coded):
        slots[at * 59 % 152] = bit ^ int(scrambler[at])
    chips = [int(chip) for chip in "1110001101110101000010010110011"]
    for at in range(0, 152, 9):
        for change in (1, *slots[at : at + 9]):
            chips.append(chips[-1] ^ change)

    times_ms = pattern("1234-5678-9012")
    played = [1 - run % 2 for run, ms in enumerate(times_ms) for _ in range(ms // 75)]
    assert played == np.trim_zeros(chips, "b")


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: f"{layout.payload_bytes} bytes")
def test_a_fifth_of_the_frame_may_be_lost_in_one_piece(layout):
    payload = np.random.default_rng(1).bytes(layout.payload_bytes)
    changes = changes_of(layout.encode(payload))
    changes[60 : 60 + layout.chips // 5] = 0
    changes[[40, -20]] *= -1
    assert layout.decode(changes)[0] == payload


def test_a_frame_beyond_repair_is_refused():
    rng = np.random.default_rng(2)
    changes = changes_of(CODE.encode(b"12345"))
    results = {CODE.decode(changes + rng.normal(0, 4, CODE.chips))[0] for _ in range(150)}
    assert results == {b"12345", None}


def test_other_sizes_are_refused():
    with pytest.raises(FormatError, match="5, 16, 32 bytes, not 7"):
        chips_for(bytes(7))
