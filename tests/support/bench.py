"""An edge's and a receiver's parts on a bench: real frames and a real store, with no broker."""

import os
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from leadwire.codecs.recording import Lead, Patient, Recording
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.messages import Flags, Sending
from leadwire.dsp import signals
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.watch import Report
from leadwire.node.receiver import ingest
from leadwire.node.receiver.inbox import Frame
from leadwire.node.receiver.parcels import unpack
from leadwire.node.store.clock import now
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import read_signal
from leadwire.node.store.tables.devices import devices

START = datetime(2026, 3, 14, 9, 30, tzinfo=UTC)
PATIENT = Patient("P1", "Test^Patient")


def heartbeat(seconds, rate_hz=250, seed=0, **changes):
    draw = np.random.default_rng(seed)
    counts = 200 * signals.ecg(seconds, rate_hz, draw)
    samples = np.round(counts + draw.normal(0, 1, len(counts))).astype(np.int16)
    return replace(
        Recording(samples[None], rate_hz, (Lead("II", 200.0),), START, PATIENT), **changes
    )


class PairedDevice:
    def __init__(self, store, name="a"):
        self.store, self.id, self.secret = store, (name * 16)[:16], os.urandom(32)
        self.session = Session.keyed(self.secret, self.id)
        with store.writing() as db:
            db.execute(
                devices.insert().values(id=self.id, label="", secret=self.secret, paired_at=now())
            )

    def segments(self, recording, flags=0, run=None, report=None):
        stream, run, step = Stream(self.id), run or os.urandom(8), round(5 * recording.rate_hz)
        return [
            stream.compose(
                Piece(recording.cut(at, at + step), run, at, 0, Flags(flags)), report or Report()
            )
            for at in range(0, recording.length, step)
        ]

    def sealed(self, segment):
        return self.session.up.seal(Kind.SEGMENT, Sending(segment, 0, 0).encode())

    def deliver(self, *segments, age_s=0, backlog=0, at=None, doubt=False):
        """Hand segments to the receiver's ingest in one batch, and return the verdicts."""
        bodies = [Sending(segment, age_s, backlog, doubt).encode() for segment in segments]
        frames = [Frame(self.id, Kind.SEGMENT, body, at or now(), self.session) for body in bodies]
        answers = ingest.commit(self.store, [unpack(frame) for frame in frames])
        return [receipt.verdict for answer in answers for receipt in answer.receipts]


def stored_runs(store, **which):
    with store.reading() as db:
        return find_runs(db, **which)


def stored_signal(store, **which):
    (run,) = stored_runs(store, **which)
    with store.reading() as db:
        return read_signal(db, run, run.first_sample, run.stop_sample)
