from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs import dicom, hl7
from leadwire.codecs.wire import messages
from leadwire.codecs.wire.bundle import MAX_TEXT_BYTES, pack_bundle, unpack_bundle
from leadwire.dsp.errors import FormatError
from support import data
from support.bench import heartbeat

SIGNAL = heartbeat(5)
DOCUMENTS = dicom.write_waveform(SIGNAL), hl7.write_oru(SIGNAL, "1")
TAGS = st.sampled_from([b"\x3a\x00\x05\x00US\x02\x00", b"\x00\x54\x10\x10OW\x00\x00", b"\0", b"\3"])


def test_a_segment_comes_back_byte_for_byte_from_a_third_of_its_size():
    bundle = pack_bundle(*DOCUMENTS)
    assert unpack_bundle(bundle) == DOCUMENTS
    assert len(bundle) < sum(map(len, DOCUMENTS)) / 3


def test_so_does_an_object_that_a_cart_wrote():
    cart = data("dicom/mortara_eli250_12lead.dcm").read_bytes()
    assert unpack_bundle(pack_bundle(cart, b"MSH")) == (cart, b"MSH")


@given(st.lists(TAGS | st.binary(max_size=9)).map(b"".join), st.binary())
def test_so_does_anything_that_only_looks_like_dicom(first, second):
    assert unpack_bundle(pack_bundle(first, second)) == (first, second)


def test_a_bomb_is_refused():
    with pytest.raises(FormatError, match="more than"):
        unpack_bundle(pack_bundle(bytes(MAX_TEXT_BYTES), b""))


@given(st.integers(0, 900), st.binary(max_size=5))
def test_damage_raises_nothing_but_a_format_error(at, junk):
    bundle = pack_bundle(*DOCUMENTS)
    with suppress(FormatError):
        assert len(unpack_bundle(bundle[:at] + junk + bundle[at + 1 :])) == 2


@given(st.binary(max_size=80))
def test_a_body_either_decodes_to_what_encodes_it_or_is_refused(body):
    for decode, encode in [
        (messages.Segment.decode, messages.Segment.encode),
        (messages.decode_receipts, messages.encode_receipts),
        (messages.decode_spans, messages.encode_spans),
    ]:
        with suppress(FormatError):
            assert encode(decode(body)) == body
