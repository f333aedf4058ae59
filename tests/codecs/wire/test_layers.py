import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.wire.layers import Dated, Directive, Down, Heard, Preview, Slice, Up
from leadwire.codecs.wire.messages import Name, Receipt, Verdict
from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.errors import FormatError

STREAM, OLDER, SECOND = b"stream01", b"stream00", 1_800_000_000
UP = Up(
    STREAM,
    7,
    Dated(SECOND, SECOND - 0.25, SECOND + 0.5),
    backlog=12,
    bit_per_s=1200,
    lasts_min=90,
    notices=(Notice(3, "vf", SECOND - 4, SECOND + 0.5, True, 310.0, 1234.5),),
    previews=(Preview(b"ru", 640, SECOND - 0.25, "II", True, "noisy", None, b"\x01\x02\xff"),),
    slices=(
        Slice(Name(OLDER, 9), 1400, 100, b"abc", Dated(SECOND - 60, SECOND - 61, SECOND - 58)),
    ),
    confirmed=(("limits", 5),),
    patient_id="P1",
)
UP_AS_DOCUMENTED = [
    *(SECOND, 25, 50, 12, 1200, 90),
    [
        [0, 3, "vf", 400, -50, True, 310, 1234.5],
        [1, b"ru", 640, 25, "II", True, 2, None, b"\x01\x02\xff"],
        [2, OLDER, 9, 1400, 100, b"abc", 6000, 100, 200],
        [3, "limits", 5],
        [4, "P1"],
    ],
]


def test_an_up_frame_is_as_the_protocol_page_says():
    assert (UP.nonce, msgpack.unpackb(UP.encode())) == (STREAM + b"\0\0\0\7", UP_AS_DOCUMENTED)
    assert Up.decode(UP.nonce, msgpack.packb(UP_AS_DOCUMENTED)) == UP


def test_so_is_a_down_frame():
    receipts = Receipt(Name(STREAM, 4), Verdict.STORED), Receipt(Name(OLDER, 9), Verdict.INCOMPLETE)
    heard, limits = Heard(7, 2**32 - 1 - 0b10), Directive("limits", 5, "null")
    down = Down(STREAM, 7, SECOND + 0.125, 0.25, heard, 0.5, receipts, (limits,))
    documented = [STREAM, 7, SECOND * 1000 + 125, 250, 8, 0b10, 50]
    documented += [[[None, 4, 0], [OLDER, 9, 3]], [["limits", 5, "null"]]]
    assert msgpack.unpackb(down.encode()) == documented
    assert Down.decode(msgpack.packb(documented)) == down
    assert [number in heard for number in (8, 7, 6, 5, 4)] == [False, True, True, False, True]


def test_fields_and_records_of_a_later_version_are_skipped():
    records = [[*record, "more"] for record in UP_AS_DOCUMENTED[-1]] + [[99, "unknown"]]
    assert Up.decode(UP.nonce, msgpack.packb([*UP_AS_DOCUMENTED[:-1], records, "more"])) == UP


@pytest.mark.parametrize(
    "record",
    [[0, 3, "vf"], [4, "P\n1"], [4, 1], [2, b"short", 9, 1, 0, b"", 0, 0, 0], [3, "a", -1], "text"],
)
def test_a_malformed_record_is_refused(record):
    with pytest.raises(FormatError):
        Up.decode(UP.nonce, msgpack.packb([*UP_AS_DOCUMENTED[:-1], [record]]))


@given(st.lists(st.integers(0, 80), min_size=1))
def test_the_heard_set_is_exact_for_the_newest_33_frames(numbers):
    heard = Heard()
    for number in numbers:
        heard = heard.adding(number)
    recent = {number for number in numbers if number >= max(numbers) - 32}
    assert {number for number in range(100) if number in heard} == recent
