import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from leadwire.codecs.wire.envelope import Envelope
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Segment, Span, Verdict
from leadwire.dsp.errors import LeadwireError
from leadwire.transport.outbox import Bookmark, Outbox, OutboxFull, State, tally

STREAM = b"stream01"


def segment(number):
    return Segment(Name(STREAM, number), b"run00001", number, Flags.LIVE, b"patient data" * 80)


def stored(*numbers):
    return [Receipt(Name(STREAM, number), Verdict.STORED) for number in numbers]


def waiting(outbox):
    return sorted(each.name.number for each in outbox.unsettled())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "outbox.db"


def opened(path, cap_bytes=10**6):
    return closing(Outbox(path, Envelope.keyed(bytes(32), "a" * 16, "outbox"), cap_bytes))


def test_segments_and_their_bookmark_outlive_the_process_unreadable(path):
    mark = Bookmark("file", b"run00001", 1800, datetime(2026, 1, 1, tzinfo=UTC))
    with opened(path) as outbox:
        outbox.add(segment(0), 1.0, mark)
        outbox.add(segment(1), 2.0)
        outbox.settle(stored(1))
    assert b"patient" not in path.read_bytes()
    with opened(path) as outbox:
        assert waiting(outbox) == [0]
        assert outbox.load(Name(STREAM, 0)) == segment(0)
        assert (outbox.bookmark("file"), outbox.bookmark("other")) == (mark, None)


def test_at_the_cap_settled_segments_make_way_and_unsettled_ones_never_do(path):
    mark = Bookmark("file", b"run00001", 1, datetime(2026, 1, 1, tzinfo=UTC))
    with opened(path, cap_bytes=3200) as outbox:
        for number in range(3):
            outbox.add(segment(number), number)
        with pytest.raises(OutboxFull, match="cap"):
            outbox.add(segment(3), 3, mark)
        assert outbox.bookmark("file") is None
        outbox.settle(stored(1))
        outbox.add(segment(3), 3)
        assert waiting(outbox) == [0, 2, 3]
        assert outbox.load(Name(STREAM, 1)) is None


def test_settled_segments_can_be_asked_for_again_until_they_are_pruned(path):
    with opened(path) as outbox:
        for number in range(6):
            outbox.add(segment(number), number)
        outbox.settle(stored(1, 2, 3, 4, 5))
        outbox.prune(before_s=2)
        assert outbox.inventory(10) == [Span(STREAM, 2, 5)]
        assert len(outbox.unsettle([Span(STREAM, 0, 3)])) == 2
        assert waiting(outbox) == [0, 2, 3]
        assert outbox.unsettled_bytes == tally(path)[State.WAITING].size


def test_a_rejected_segment_is_kept(path):
    with opened(path) as outbox:
        outbox.add(segment(0), 0)
        outbox.settle([Receipt(Name(STREAM, 0), Verdict.UNUSABLE)])
        outbox.prune(before_s=99)
        assert tally(path)[State.REJECTED].count == 1
        assert waiting(outbox) == [0]


def test_times_follow_a_clock_that_was_set_and_are_in_doubt_after_a_reboot(path):
    def times(outbox):
        return sorted(each.acquired_s for each in outbox.unsettled())

    with opened(path) as outbox:
        outbox.adopt_clock("first boot", origin_s=4000, now_s=4990)
        outbox.add(segment(0), 5000)
        outbox.add(segment(1), 5005)
        outbox.adopt_clock("first boot", origin_s=94_000, now_s=95_100)
        assert times(outbox) == [95_000, 95_005]
        assert outbox.doubt_until_s < 95_000
        outbox.adopt_clock("second boot", origin_s=0, now_s=100)
        assert times(outbox) == pytest.approx([94.9, 99.9])  # just before the new boot's
        outbox.add(segment(2), 110)
        outbox.adopt_clock("second boot", origin_s=0, now_s=200)
        assert outbox.doubt_until_s == pytest.approx(99.9)


def test_a_newer_outbox_is_refused_untouched(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(LeadwireError, match="newer leadwire"):
        opened(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_outbox_is_kept_aside_and_recording_goes_on(path):
    junk = "not a database, but long enough to be taken for one " * 9
    path.write_text(junk)
    with opened(path) as outbox:
        outbox.add(segment(0), 0)
        assert waiting(outbox) == [0]
    assert [each.read_text() for each in path.parent.glob("*damaged*")] == [junk]
