"""A receiver's hospital side, stepped by hand, with an edge whose segments come in any order."""

import threading
from contextlib import nullcontext
from datetime import timedelta
from unittest.mock import patch

import pytest
from hl7 import parse

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.hl7.ack import read_ack
from leadwire.node.cli.hospital.exchange_options import HospitalOptions
from leadwire.node.hospital.inbound import hl7
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.hospital.outbound import results
from leadwire.node.hospital.outbound.alerts import report_alarms
from leadwire.node.hospital.outbound.couriers import Courier, Route
from leadwire.node.hospital.outbound.filing import Filer
from leadwire.node.hospital.report import exchange_status, with_demographics
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.store import queues
from leadwire.node.store.clock import now
from leadwire.node.store.intake import Arrival, add_segment
from leadwire.node.store.naming import write_naming
from leadwire.node.store.runs import find_runs
from leadwire.node.store.tables.signal import unanalysed

# For a table of cases whose SQL other tests already run on both databases.
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


class Ward:
    def __init__(self, store):
        self.store = store
        self.filer = Filer(store, object_s=20, started_at=now() - timedelta(hours=1))

    def tell(self, message):
        return read_ack(hl7.answer(self.store, message)[-1]).code

    def knows(self, patient):
        with self.store.reading() as db:
            return with_demographics(db, patient)

    def status(self):
        with self.store.reading() as db:
            return exchange_status(db)

    def take(self, content):
        Archive(self.store).store(content, "CART")

    def name(self, **options):
        """Apply the receiver's options that say how the site names things."""
        with self.store.writing() as db:
            write_naming(db, HospitalOptions(**options).exchange().naming)

    def analyse(self):
        while analyse_pending(self.store):
            pass

    def runs(self):
        with self.store.reading() as db:
            return find_runs(db)

    def play(
        self,
        source,
        numbers=None,
        *,
        token="run",
        age_s=0,
        ends=True,
        live=False,
        analysed=True,
        **more,
    ):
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
                run = add_segment(db, Arrival(*place, piece, at, at, live=live, last=last, **more))
            if analysed:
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

    def objects(self):
        """What reaches the PACS now."""
        self.add("dicom", "PACS@pacs:104")
        while self.filer.step():
            pass
        return self.deliver("dicom", "PACS@pacs:104")

    def file(self):
        return [read_waveform(data) for data in self.objects()]

    def results(self, deliver=True):
        """What reaches the HIS now, as the `hl7` package reads it."""
        self.add("hl7", "his:2575")
        with patch.object(results, "PACS_WAIT", timedelta()):
            results.report_objects(self.store)
        return [parse(each) for each in self.deliver("hl7", "his:2575")] if deliver else []

    def alerts(self):
        while report_alarms(self.store):
            pass
        return [parse(each) for each in self.deliver("hl7", "his:2575")]
