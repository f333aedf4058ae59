import threading
from contextlib import closing
from datetime import UTC, datetime

import pytest

from leadwire.codecs.wire.envelope import Envelope
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Segment, Verdict
from leadwire.node.edge import spool as policy
from leadwire.node.edge.spool import Lost, Spool
from leadwire.transport.outbox import Bookmark, Outbox

SEGMENTS = [
    Segment(Name(b"stream01", n), b"run00001", n, Flags.LIVE, bytes(941)) for n in range(16)
]


@pytest.fixture
def outbox(tmp_path):
    """With room for ten segments."""
    envelope = Envelope.keyed(bytes(32), "a" * 16, "outbox")
    with closing(Outbox(tmp_path / "outbox.db", envelope, 10_000)) as opened:
        yield opened


def test_only_a_segment_that_found_no_room_is_an_overflow(outbox, monkeypatch):
    spool, add, while_writing = Spool(outbox, lambda _: None), outbox.add, []
    monkeypatch.setattr(
        outbox, "add", lambda *row: (while_writing.append(spool.overflowing), add(*row))
    )
    for segment in SEGMENTS[:11]:
        spool.put_from_board(segment, 0)
    assert while_writing == [False] * 11
    assert spool.overflowing


def test_a_board_overflows_into_memory_after_warnings(outbox, monkeypatch, caplog):
    monkeypatch.setattr(policy, "MEMORY_BYTES", 3000)
    events = []
    spool = Spool(outbox, events.append)
    for segment in SEGMENTS[:15]:
        spool.put_from_board(segment, 0)
    said = [record.getMessage() for record in caplog.records]
    expected = ["50%", "80%", "95%", "held in memory", "being lost"]
    assert all(word in line for word, line in zip(expected, said, strict=True))
    assert [event.name.number for event in events if isinstance(event, Lost)] == [10, 11]
    assert spool.load(SEGMENTS[14].name) == SEGMENTS[14]

    spool.settle([Receipt(SEGMENTS[n].name, Verdict.STORED) for n in (0, 1, 2, 14)])
    spool.put_from_board(SEGMENTS[15], 0)
    assert sorted(each.name.number for each in outbox.unsettled()) == [*range(3, 10), 12, 13, 15]
    assert spool.unsaved == 0


def test_a_file_waits_and_its_position_stays(outbox):
    spool, stop = Spool(outbox, lambda event: None), threading.Event()
    stop.set()
    marks = [Bookmark("f", b"run00001", n, datetime(2026, 1, 1, tzinfo=UTC)) for n in range(11)]
    taken = [spool.put_from_file(SEGMENTS[n], 0, marks[n], stop) for n in range(11)]
    assert taken == [True] * 10 + [False]
    assert outbox.bookmark("f") == marks[9]
