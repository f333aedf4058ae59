import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES, Kind, Session
from leadwire.dsp.errors import FormatError

SECRET, DEVICE = bytes(range(32)), "a" * 16
SESSION = Session.keyed(SECRET, DEVICE)


def test_a_frame_opens_by_the_recipe_in_the_protocol_page():
    frame = SESSION.up.seal(Kind.SEGMENT, b"body")
    key = HKDF(SHA256(), 32, None, b"leadwire v1 edge to receiver").derive(SECRET)
    assert frame[:2] == b"\x01\x01"
    covered = frame[:2] + DEVICE.encode()
    assert ChaCha20Poly1305(key).decrypt(frame[2:14], frame[14:], covered) == b"body"


def test_every_altered_bit_and_every_cut_is_noticed():
    frame = SESSION.up.seal(Kind.SEGMENT, b"body")
    assert SESSION.up.open(frame) == (Kind.SEGMENT, b"body")
    flips = [
        (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame))
    ]
    for damaged in flips + [frame[:cut] for cut in range(len(frame))]:
        with pytest.raises(FormatError):
            SESSION.up.open(damaged)


@pytest.mark.parametrize(
    "other", [SESSION.down, Session.keyed(bytes(32), DEVICE).up, Session.keyed(SECRET, "b" * 16).up]
)
def test_another_direction_key_or_device_cannot_open_it(other):
    with pytest.raises(FormatError, match="another key"):
        other.open(SESSION.up.seal(Kind.SEGMENT))


def test_the_same_state_twice_gives_other_nonces():
    nonces = {Session.keyed(SECRET, DEVICE).up.seal(Kind.HELLO)[2:14] for _ in range(200)}
    assert len(nonces) == 200


def test_an_oversized_frame_is_refused():
    with pytest.raises(FormatError, match="not allowed"):
        SESSION.up.open(SESSION.up.seal(Kind.SEGMENT, bytes(MAX_FRAME_BYTES)))
