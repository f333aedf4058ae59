"""A ward with a long past, and everything that a receiver asks of its database again and again."""

import threading
from contextlib import nullcontext
from datetime import timedelta
from functools import partial

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.node.hospital import service
from leadwire.node.hospital.exchange import Exchange
from leadwire.node.hospital.outbound.couriers import Courier, Route
from leadwire.node.hospital.report import exchange_status
from leadwire.node.receiver.analysis import Analyst
from leadwire.node.receiver.health import Health
from leadwire.node.receiver.notifier import Notifier, Target
from leadwire.node.receiver.supervision import Supervisor
from leadwire.node.store import devices, installation, limits, retention
from leadwire.node.store.clock import now
from leadwire.node.store.streams import forget_leftovers, watched_edges
from leadwire.node.store.tables.base import Moment, metadata
from leadwire.node.web.ward.feed import Feed
from leadwire.transport.tcp.peers import Address
from support.bench import PairedDevice, heartbeat
from support.hospital import message
from support.release import arrest
from support.ward import Ward

RUNS_A_DAY = 10  # of each bed, each with a new patient
ID_STEP = 32  # more than one run adds to any table
COPIED = (
    "patients", "assignments", "runs", "segments", "findings", "streams", "alarms", "bed_limits",
    "filings", "dicom_objects", "hl7_messages", "hl7_received", "deliveries",
)  # fmt: skip
NUMBERS = {"id", "run_id", "segment_id", "item_id", "assignment_id", "follows"}
NAMES = {"id", "patient_id", "token", "stream", "control_id", "study_uid", "series_uid"}


def ward_with_a_past(store, beds, days):
    """One real run is analysed, alarmed of and forwarded; then its rows are copied into the past.

    Nobody has acknowledged the alarms. Returns the beds' devices, each in the middle of a live run.
    """
    paired = [PairedDevice(store, chr(ord("a") + number)) for number in range(beds)]
    _one_run(store, paired[0])
    with store.writing() as db:
        _copy(db, [each.id for each in paired], beds * days * RUNS_A_DAY)
    for device in paired:
        with store.writing() as db:
            devices.assign(db, device.id, f"in-{device.id}", now() - timedelta(minutes=1))
        live = device.segments(heartbeat(60, patient=Patient()), Flags.LIVE)
        device.deliver(*live[:2])
        device.to_come = live[2:]
    return paired


def recurring(store, paired):
    """One turn of each loop, and one answer to each question that a page or a monitor repeats."""

    def asking(question, *more):
        with store.reading() as db:
            question(db, *more)

    def storing():
        for device in paired:
            device.deliver(device.to_come.pop(0))

    def tidying():
        with store.writing() as db:
            forget_leftovers(db)
            retention.expire(db, long_ago, retention.holds_back(db, long_ago))
            retention.forget_before(db, long_ago)

    long_ago, stopping = now() - timedelta(days=3650), threading.Event()
    exchange = Exchange(forward_hl7=(Address("his", 2575),))
    hospital = service._steps(store, exchange, stopping)
    hospital = {name: step for name, step in hospital.items() if "forwarding" not in name}
    nowhere = Route("hl7", "his:2575", lambda: nullcontext(lambda content: None))
    silent = Target("json://127.0.0.1:1", 1)
    silent.send = lambda *message: None
    return {
        "storing a segment of each bed": storing,
        "analysis": Analyst(store).turn,
        "silent beds and alarms": Supervisor(store, Limits(), timedelta(hours=1)).step,
        "notifications": Notifier(store, silent, timedelta()).step,
        **hospital,
        "forwarding": Courier(store, nowhere, stopping).step,
        "the broker's accounts": partial(asking, installation.accounts),
        "who wants previews": partial(asking, watched_edges),
        "the ward page": Feed(store)._take,
        "the page's forwarding warnings": partial(asking, exchange_status),
        "/metrics": Health(store).metrics,
        "housekeeping": tidying,
    }


def _one_run(store, device):
    ward, then = Ward(store), now() - timedelta(hours=2)
    ward.add("hl7", "his:2575")
    ward.tell(message("ADT^A01", "PID|||P1||Test^Patient"))
    with store.writing() as db:
        devices.assign(db, device.id, "P1", then - timedelta(hours=1))
        limits.save_limits(db, limits.Wearing(device.id, 1, "P1"), Limits())
    device.deliver(*device.segments(arrest().cut(3750, 8750)), at=then)
    ward.analyse()
    assert ward.objects() and ward.results() and ward.alerts()
    Supervisor(store, Limits(), timedelta(hours=9)).step()
    ward.alerts()


def _copy(db, device_ids, count):
    numbers = sa.Table("copies", sa.MetaData(), sa.Column("n", sa.BigInteger))
    numbers.create(db)
    db.execute(numbers.insert(), [{"n": n} for n in range(1, count + 1)])
    n, beds = numbers.c.n, len(device_ids)
    back_us = (1 + (count - n) // beds) * (86_400_000_000 // RUNS_A_DAY)

    def changed(column):
        if isinstance(column.type, Moment):
            return sa.type_coerce(column, sa.BigInteger) - back_us
        if column.name == "device_id":
            return sa.case(dict(enumerate(device_ids)), value=n % beds)
        if column.name in NAMES and isinstance(column.type, sa.Text):
            return sa.case((column == "", ""), else_=column + "." + sa.cast(n, sa.Text))
        if column.name == "digest":
            own = sa.cast(column.table.c.get("id", 0), sa.Text)
            return sa.cast(own + "." + sa.cast(n, sa.Text), sa.LargeBinary)
        return column + n * ID_STEP if column.name in NUMBERS else column

    for table in (metadata.tables[name] for name in COPIED):
        rows = sa.select(*map(changed, table.c)).select_from(table.join(numbers, sa.true()))
        if table.name == "bed_limits":
            rows = rows.where(table.c.device_id != "")  # the receiver's own stand once
        db.execute(table.insert().from_select(table.c.keys(), rows))
        if db.dialect.name == "postgresql" and (key := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
            db.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
    numbers.drop(db)
    if db.dialect.name == "postgresql":  # as its autovacuum would have
        db.exec_driver_sql("ANALYZE")
