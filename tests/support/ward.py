"""A receiver's hospital side, stepped by hand, with an edge whose segments come in any order."""

import threading
from contextlib import nullcontext
from datetime import timedelta

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.hl7.ack import read_ack
from leadwire.node.hospital.inbound import hl7
from leadwire.node.hospital.outbound.couriers import Courier, Route
from leadwire.node.hospital.outbound.filing import Filer
from leadwire.node.hospital.report import exchange_status, with_demographics
from leadwire.node.store import queues
from leadwire.node.store.clock import now
from leadwire.node.store.intake import Arrival, add_segment
from leadwire.node.store.tables.signal import unanalysed


class Ward:
    def __init__(self, store):
        self.store = store
        self.filer = Filer(store, object_s=20, started_at=now() - timedelta(hours=1))

    def tell(self, message):
        return read_ack(hl7.answer(self.store, message)).code

    def knows(self, patient):
        with self.store.reading() as db:
            return with_demographics(db, patient)

    def status(self):
        with self.store.reading() as db:
            return exchange_status(db)

    def play(self, source, numbers=None, *, token="run", age_s=0, ends=True, live=False):
        """Store the 5 s segments with these numbers, as analysed, and return their run."""
        step = round(5 * source.rate_hz)
        count = -(-source.length // step)
        # Ahead of the clock, so that fresh segments stay so however slowly a test runs.
        at = now() + timedelta(seconds=-age_s or (0 if live else 3600))
        with self.store.writing() as db:
            for number in range(count) if numbers is None else numbers:
                piece = source.cut(number * step, (number + 1) * step)
                place = ("bed", token, number, token, number * step)
                last = ends and number == count - 1
                run = add_segment(db, Arrival(*place, piece, at, at, live=live, last=last))
            db.execute(unanalysed.delete())
        return run

    def add(self, protocol, name):
        with self.store.writing() as db:
            queues.add_destination(db, protocol, name)

    def deliver(self, protocol, name, send=None):
        """What a destination is sent, if it is asked once."""
        sent = []
        self.add(protocol, name)
        stopping = threading.Event()
        stopping.wait = lambda timeout: None
        route = Route(protocol, name, lambda: nullcontext(send or sent.append))
        Courier(self.store, route, stopping).step()
        return sent

    def file(self):
        """The objects that reach the PACS now."""
        self.add("dicom", "PACS@pacs:104")
        while self.filer.step():
            pass
        return [read_waveform(data) for data in self.deliver("dicom", "PACS@pacs:104")]
