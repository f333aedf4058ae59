"""The receiver under a hospital's load, and its top speed beside Orthanc's.

    python benchmarks/node_load.py ward 500 2000    # so many devices, each a segment every 5 s
    python benchmarks/node_load.py speed

Devices are simulated from one connection, with frames that the edge's own code made beforehand.
The broker, the databases and this script share the receiver's cores.
"""

import base64
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
from node_rig import Site, dated, enter_own_network, first_lead, site_on_mosquitto

from leadwire.codecs.wire.bundle import unpack_bundle
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.messages import Flags, Segment, Sending, decode_receipts
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.cutter import Piece, cut
from leadwire.node.edge.documents import Stream
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.signal import segments, unanalysed
from leadwire.transport.mqtt.address import Broker, up_topic
from leadwire.transport.mqtt.link import Link, Message
from support import wait_until
from support.hospital import Orthanc
from support.servers import postgres

WARD_S = 240
BURST = 3000  # segments for each figure of top speed
IN_FLIGHT = 400
BURST_DEVICES = 100


class Fleet:
    """Paired devices that publish prepared segments and time their receipts."""

    def __init__(self, site: Site, store: Store, count: int) -> None:
        secret = os.urandom(32)
        names = [base64.b32encode(os.urandom(10)).decode().lower() for _ in range(count)]
        with store.writing() as db:
            paired = {"label": "", "secret": secret, "paired_at": now()}
            db.execute(devices.insert(), [{"id": name, **paired} for name in names])
        self.sessions = {name: Session.keyed(secret, name) for name in names}
        self.unanswered: dict[tuple[str, object], float] = {}
        self.waits_s: list[float] = []
        self.room = threading.Semaphore(IN_FLIGHT)
        self.link = site.enter_context(
            Link(Broker.parse(site.broker), "leadwire/v1/+/down", self.hear)
        )
        wait_until(lambda: self.link.connected)

    def prepare(self, each: int) -> list[tuple[str, Segment]]:
        """So many segments for every device, in the order in which they would be sent."""
        signal = dated(first_lead("mitdb/119", 0, 5 * each))
        cuts = list(cut([Piece(signal, b"", 0, 0, Flags.LIVE)], Limits()))
        streams = {name: (Stream(name), os.urandom(8)) for name in self.sessions}
        return [
            (name, stream.compose(replace(piece, run=run), report))
            for piece, report in cuts
            for name, (stream, run) in streams.items()
        ]

    def send(self, name: str, segment: Segment) -> None:
        frame = self.sessions[name].up.seal(Kind.SEGMENT, Sending(segment, 0, 0).encode())
        self.unanswered[name, segment.name] = time.monotonic()
        self.link.publish(up_topic(name), frame)

    def hear(self, event: object) -> None:
        if isinstance(event, Message) and (name := event.topic.split("/")[2]) in self.sessions:
            kind, body = self.sessions[name].down.open(event.payload)
            for receipt in decode_receipts(body) if kind == Kind.RECEIPTS else []:
                assert not receipt.verdict
                self.waits_s.append(time.monotonic() - self.unanswered.pop((name, receipt.name)))
                self.room.release()

    def burst(self, prepared: list[tuple[str, Segment]]) -> float:
        """Segments a second, sent as fast as they are answered."""
        began = time.monotonic()
        for name, segment in prepared:
            assert self.room.acquire(timeout=60)
            self.send(name, segment)
        wait_until(lambda: not self.unanswered)
        return len(prepared) / (time.monotonic() - began)


def analysis_lag_s(store: Store) -> float:
    waiting = segments.select().join(unanalysed, unanalysed.c.segment_id == segments.c.id)
    with store.reading() as db:
        oldest = db.execute(waiting.order_by(unanalysed.c.segment_id).limit(1)).first()
    return (now() - oldest.received_at).total_seconds() if oldest else 0.0


def ward(count: int) -> None:
    with site_on_mosquitto() as site, open_store(site.folder / "hospital") as store:
        fleet = Fleet(site, store, count)
        prepared, lags = fleet.prepare(WARD_S // 5), []
        site.receiver()
        began = time.monotonic()
        for number, (name, segment) in enumerate(prepared, 1):
            time.sleep(max(0.0, began + number * 5 / count - time.monotonic()))
            fleet.send(name, segment)
            if number % (6 * count) == 0:
                lags.append(f"{analysis_lag_s(store):.0f}")
        time.sleep(5)
        median_s, p99_s = np.percentile(fleet.waits_s, [50, 99])
        print(
            f"{count} devices: receipt after {median_s:.3f} s, p99 {p99_s:.3f} s, "
            f"{len(fleet.unanswered)} unanswered; analysis behind by {', '.join(lags)} s "
            "(every 30 s)"
        )


def speed() -> None:
    each = BURST // BURST_DEVICES
    with site_on_mosquitto() as site, open_store(site.folder / "hospital") as store:
        fleet = Fleet(site, store, BURST_DEVICES)
        first, *filling, last = (fleet.prepare(each) for _ in range(11))
        for senders in (1, 4):
            rate = orthanc(site, [segment for _, segment in first], senders)
            print(f"Orthanc, {senders} storescu at once: {rate:.0f} objects/s", flush=True)
        site.receiver()
        print(f"SQLite, empty: {fleet.burst(first):.0f} segments/s", flush=True)
        for prepared in filling:
            fleet.burst(prepared)
        print(f"SQLite, holding ten times that: {fleet.burst(last):.0f} segments/s", flush=True)
    for count in (1, 2):
        with (
            postgres() as new_database,
            site_on_mosquitto() as site,
            Store(new_database()) as store,
        ):
            fleet = Fleet(site, store, BURST_DEVICES)
            prepared = fleet.prepare(each)
            for _ in range(count):
                site.receiver("--db", store.url)
            print(
                f"PostgreSQL, {count} receivers: {fleet.burst(prepared):.0f} segments/s", flush=True
            )


def orthanc(site: Site, sent: list[Segment], senders: int) -> float:
    folder = site.folder / f"orthanc-{senders}"
    folder.mkdir()
    paths = [folder / f"{number}.dcm" for number in range(len(sent))]
    for path, segment in zip(paths, sent, strict=True):
        path.write_bytes(unpack_bundle(segment.bundle)[0])
    os.environ["TCP_NODELAY"] = "1"  # DCMTK reads it, in Orthanc and in storescu
    with Orthanc(folder):
        began = time.monotonic()
        command = ["/usr/bin/storescu", "-R", "127.0.0.1", "4242"]
        for sender in [subprocess.Popen([*command, *paths[n::senders]]) for n in range(senders)]:
            assert sender.wait() == 0
        return len(sent) / (time.monotonic() - began)


if __name__ == "__main__":
    enter_own_network()
    if sys.argv[1:2] == ["ward"]:
        for number in sys.argv[2:]:
            ward(int(number))
    else:
        speed()
