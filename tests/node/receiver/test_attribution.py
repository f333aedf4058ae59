"""Whatever the clocks and the link do, signal is filed under its wearer or held."""

import itertools
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire.envelope import Envelope
from leadwire.codecs.wire.layers import Slice, Up
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Segment, Sending, Verdict
from leadwire.node.receiver.attribution import date_unmeasured, wearer_of
from leadwire.node.store.devices import Assignment
from leadwire.node.store.streams import Stream
from leadwire.transport.dating import Dating
from leadwire.transport.outbox import Outbox

PAIRED_S, DAY_S, YEAR_S = 1_800_000_000.0, 86_400, 365 * 86_400
LIVE = Flags.LIVE | Flags.EDGE_CLOCK

prompt = st.floats(0.01, 0.5)
any_time = st.one_of(prompt, st.floats(0, 90), st.floats(0, 4 * DAY_S))
behind = st.one_of(st.just(0), st.floats(-90, 0), st.floats(-DAY_S, 0), st.just(-50 * YEAR_S))
any_error = st.one_of(behind, st.floats(0, 90), st.floats(0, YEAR_S))


def stories(delay, error):
    event = st.one_of(
        st.tuples(st.just("record"), delay, delay),
        st.tuples(st.just("record"), delay, delay),
        st.tuples(st.just("wait"), any_time),
        st.tuples(st.just("reassign")),
        st.tuples(st.just("reboot"), any_time, error),
    )
    return st.tuples(error, st.lists(event, min_size=10, max_size=40))


def moment(at_s):
    return datetime.fromtimestamp(at_s, UTC)


class Bed:
    """The truth, and what the receiver made of each segment."""

    def __init__(self, wrong_by_s):
        self.now_s, self.wrong_by_s = PAIRED_S + 60, wrong_by_s
        self.history, self.filed, self.ends_s = [Assignment(1, PAIRED_S, "P1")], [], {}
        self._tokens = itertools.count()
        self.start()

    @classmethod
    def after(cls, story):
        bed = cls(story[0])
        for name, *details in story[1]:
            getattr(bed, name)(*details)
        bed.finish()
        return bed

    @property
    def edge_s(self):
        return self.now_s + self.wrong_by_s

    def start(self):
        self.token, self.numbers = next(self._tokens).to_bytes(8), itertools.count()

    def wait(self, seconds):
        self.now_s += seconds

    def reassign(self):
        number = len(self.history) + 1
        self.history.append(Assignment(number, self.now_s, f"P{number}"))

    def reboot(self, off_s, wrong_by_s):
        self.now_s, self.wrong_by_s = self.now_s + off_s, wrong_by_s
        self.start()

    def acquire(self):
        self.now_s += SEGMENT_S
        segment = Segment(Name(self.token, next(self.numbers)), self.token, 0, LIVE, b"")
        self.ends_s[segment.name] = self.now_s
        return segment

    def known_at(self, at_s):
        return [each for each in self.history if each.since_s <= at_s]

    def file(self, name, dated, arrived_s):
        self.filed.append((name, wearer_of(self.known_at(arrived_s), dated, SEGMENT_S, "")))

    def held(self):
        return [name for name, wearer in self.filed if wearer.doubt]

    def misfiled(self):
        assert {name for name, _ in self.filed} == self.ends_s.keys()
        return [
            (name, wearer)
            for name, wearer in self.filed
            for at_s in (self.ends_s[name] - back_s for back_s in range(round(SEGMENT_S) + 1))
            if not wearer.doubt
            and wearer.patient_id != self.known_at(at_s)[-1].patient_id
            and all(abs(at_s - each.since_s) > SEGMENT_S for each in self.history)
        ]


class LayeredBed(Bed):
    """The edge's own outbox and dating. It sends as soon as it knows the receiver's time."""

    def __init__(self, wrong_by_s):
        self._folder = tempfile.TemporaryDirectory()
        envelope = Envelope.keyed(bytes(32), "a" * 16, "outbox")
        self.outbox = Outbox(Path(self._folder.name) / "outbox.db", envelope, 10**9)
        self.outbox._db.execute("PRAGMA synchronous = OFF")
        self.sent = []
        super().__init__(wrong_by_s)

    def start(self):
        super().start()
        self.dating = Dating(self.outbox.adopt_clock(self.token.hex(), 0, self.edge_s))
        self.answers = []

    def wait(self, seconds):
        super().wait(seconds)
        self.wrong_by_s += 5e-5 * seconds * bool(self.wrong_by_s)  # a wrong clock drifts too

    def record(self, up_s, down_s):
        self.exchange(up_s, down_s)
        self.outbox.add(self.acquire(), self.edge_s)
        self.exchange(up_s, down_s)

    def exchange(self, up_s, down_s):
        heard_s = self.now_s + up_s
        self.answers.append((self.edge_s + up_s + down_s, self.edge_s, heard_s))
        for answer in sorted(each for each in self.answers if each[0] <= self.edge_s):
            answered_s, asked_s, heard_s = answer
            self.dating.measure(asked_s, heard_s, heard_s, answered_s)
            self.outbox.keep_eras(self.dating.eras)
            self.answers.remove(answer)
        if self.dating.eras[-1].offset:
            slices = [
                Slice(each.name, 0, 0, b"", self.dating.date(each.acquired_s))
                for each in self.outbox.unsettled()
            ]
            up = Up(self.token, 0, self.dating.date(self.edge_s), slices=tuple(slices))
            self.sent.append((Up.decode(up.nonce, up.encode()), self.now_s + up_s))
            if up_s + down_s <= 1:
                self.outbox.settle([Receipt(each.name, Verdict.STORED) for each in slices])

    def finish(self):
        with self._folder, closing(self.outbox):
            for _ in range(2):
                self.exchange(0.1, 0.1)
                self.wait(1)
        for up, arrived_s in self.sent:  # every sending counts, since any may be the first to come
            for each in up.slices:
                self.file(each.name, each.acquired, arrived_s)


class ReleasedBed(Bed):
    """An edge of the first release: whole segments, each with its age and the backlog."""

    def __init__(self, wrong_by_s):
        self.frames, self.settled_s = [], []
        super().__init__(wrong_by_s)

    def record(self, up_s, down_s):
        segment = self.acquire()
        backlog = sum(at_s > self.now_s for at_s in self.settled_s)
        self.frames.append((self.now_s + up_s, self.edge_s, Sending(segment, 0, backlog)))
        self.settled_s.append(self.now_s + up_s + down_s)

    def finish(self):
        streams = {}
        for arrived_s, own_end_s, sending in sorted(self.frames, key=lambda frame: frame[0]):
            name, at = sending.segment.name, moment(arrived_s)
            stream = streams.setdefault(name.stream, Stream("", "", at))
            history = self.known_at(arrived_s)
            dated = date_unmeasured(stream, sending, own_end_s, at, moment(PAIRED_S), history.copy)
            self.file(name, dated, arrived_s)


@settings(max_examples=200, phases=[Phase.generate])  # shrinking these takes minutes
@given(stories(any_time, any_error))
def test_no_clock_and_no_delay_puts_signal_under_another_patient(story):
    assert LayeredBed.after(story).misfiled() == []


@settings(max_examples=40)
@given(stories(prompt, any_error))
def test_on_a_sound_link_none_is_held_however_wrong_the_clock(story):
    bed = LayeredBed.after(story)
    assert (bed.held(), bed.misfiled()) == ([], [])


@settings(max_examples=300)
@given(st.one_of(stories(any_time, behind), stories(prompt, any_error)))
def test_nor_does_a_released_edge_misfile(story):
    """A clock that is ahead by just the delay looks like a sound one, so those are not combined."""
    assert ReleasedBed.after(story).misfiled() == []


@given(stories(prompt, st.just(0)))
def test_with_a_sound_clock_and_link_a_released_edge_has_none_held(story):
    bed = ReleasedBed.after(story)
    assert (bed.held(), bed.misfiled()) == ([], [])
