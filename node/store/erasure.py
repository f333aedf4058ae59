"""Deleting all that the store holds of one patient, and saying what remains elsewhere."""

import importlib
import pkgutil
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.dicom.datasets import parse as parse_dicom
from leadwire.codecs.dicom.datasets import read_patient
from leadwire.codecs.dicom.private import standard_id
from leadwire.codecs.dicom.summary import fingerprint
from leadwire.codecs.hl7.er7 import STANDARD, parse
from leadwire.codecs.wire.bundle import unpack_bundle
from leadwire.codecs.wire.messages import Segment
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.node.store import audit, conclusions, erased, filings, tables, tallies
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.devices import wearer_at
from leadwire.node.store.objects import load_object
from leadwire.node.store.queues import AT_ONCE, SENT
from leadwire.node.store.runs import HOSPITAL_SOURCES
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.base import metadata
from leadwire.node.store.tables.devices import assignments, devices, streams
from leadwire.node.store.tables.hospital import (
    conflicts,
    deliveries,
    dicom_objects,
    hl7_messages,
    patients,
)
from leadwire.node.store.tables.signal import quarantine, runs, segments, slices

# Rows of any other table that has a `patient_id` are deleted, so that no new one is overlooked.
KEPT = {"audit_log", "filings"}  # a row of `filings` holds no data, and stops a filing under way
WHILE_WORN = {"assignments", "bed_limits", "feeds", "streams"}  # new signal and alarms need them
BLANKED = {"assignments", "invites", "streams"}  # they also say what is true of a device
LATELY = timedelta(minutes=2)
QUICK_BYTES = 200_000_000  # a larger database takes too long to rewrite while alarms may come


@dataclass
class Holdings:
    """What the store has of a patient, under their ID and those that were merged into it."""

    ids: list[str]
    name: str
    run_ids: list[int]
    hours: float
    device_ids: set[str]


@dataclass
class Erasure:
    deleted: Counter[str] = field(default_factory=Counter)  # rows, by table
    sent_to: Counter[str] = field(default_factory=Counter)  # items, by destination
    edges: list[str] = field(default_factory=list)  # which have been told
    worn: list[str] = field(default_factory=list)  # devices that go on recording the patient
    held_runs: list[int] = field(default_factory=list)  # in doubt, and perhaps the patient's


def find_holdings(db: sa.Connection, patient_id: str) -> Holdings:
    known = db.execute(sa.select(patients).where(patients.c.id == patient_id)).first()
    if known and known.merged_into:
        raise LeadwireError(
            f"patient {patient_id} was merged into {known.merged_into}; "
            "erase that ID, which covers both"
        )
    held = _holdings(db, patient_id)
    named = (table.c.patient_id.in_(held.ids) for table in _tables_with("patient_id"))
    if not (
        known
        or erased.erased_at(db, erased.of_patient(patient_id))
        or any(db.scalar(sa.select(sa.exists().where(each))) for each in named)
    ):
        raise LeadwireError(f"the receiver holds nothing of patient {patient_id}; check the ID")
    return held


def _holdings(db: sa.Connection, patient_id: str) -> Holdings:
    registered = db.scalar(sa.select(patients.c.name).where(patients.c.id == patient_id))
    merged = db.scalars(sa.select(patients.c.id).where(patients.c.merged_into == patient_id))
    ids = list(dict.fromkeys([patient_id, standard_id(patient_id), *merged]))
    columns = runs.c["id", "device_id", "patient_name", "stored_samples", "rate_hz"]
    theirs = db.execute(sa.select(*columns).where(runs.c.patient_id.in_(ids))).all()
    # On a thin link an alarm or a preview can come long before any run.
    worn = db.scalars(
        sa.union(
            *(
                sa.select(table.c.device_id).where(table.c.patient_id.in_(ids))
                for table in (assignments, streams, alarms)
            )
        )
    )
    return Holdings(
        ids,
        registered or max((row.patient_name for row in theirs), default=""),
        [row.id for row in theirs],
        sum(row.stored_samples / row.rate_hz for row in theirs) / 3600,
        {*worn, *(row.device_id for row in theirs)},
    )


def erase(store: Store, patient_id: str, by: audit.Actor) -> Erasure:
    """The bulk goes in short transactions, between which alarms pass. The last takes the rest."""
    done = Erasure()
    with store.reading() as db:
        held = find_holdings(db, patient_id)
        scanned = db.scalar(sa.select(sa.func.max(hl7_messages.c.id))) or 0
        messages = _messages_naming(db, hl7_messages.c.content, held.ids)
    with store.writing() as db:
        _delete_quarantined(_overwriting(db), held, done)
    for at in range(0, len(messages), AT_ONCE):
        with store.writing() as db:
            _delete_items(_overwriting(db), hl7_messages, messages[at : at + AT_ONCE], done)
    for step in (_delete_some_objects, _delete_some_segments):
        more = True
        while more:
            with store.writing() as db:
                more = step(_overwriting(db), held, done)
    with store.writing() as db:
        tallies.lock_devices(_overwriting(db), list(held.device_ids))
        held = _holdings(db, patient_id)
        for run_id in held.run_ids:
            filings.begin_move(db, run_id)
        while _delete_some_objects(db, held, done) or _delete_some_segments(db, held, done):
            pass
        newer = _messages_naming(db, hl7_messages.c.content, held.ids, after_id=scanned - AT_ONCE)
        _delete_items(db, hl7_messages, newer, done)
        _delete_the_rest(db, held, done)
        audit.record(db, by, "erase", f"{len(held.run_ids)} recordings", patient_id)
    return done


def scrub(store: Store) -> str:
    """Rewrite the database without its freed pages. If that is not done, returns why."""
    sqlite = store.engine.dialect.name == "sqlite"
    size = (
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if sqlite
        else "SELECT pg_database_size(current_database())"
    )
    with store.reading() as db:
        in_use = db.scalar(sa.select(sa.exists().where(devices.c.last_seen > now() - LATELY)))
        too_slow = in_use and db.exec_driver_sql(size).scalar_one() > QUICK_BYTES
    try:
        with store.connection() as db:
            if sqlite:
                if not too_slow:
                    db.exec_driver_sql("VACUUM")
                if db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]:
                    return "another program was reading it"
            else:
                alone = db.execution_options(isolation_level="AUTOCOMMIT")
                for table in _all_tables():  # ANALYZE, since statistics hold common values
                    full = "" if too_slow else "FULL, "
                    alone.exec_driver_sql(f'VACUUM ({full}ANALYZE) "{table.name}"')
    except StoreUnavailable as error:
        return str(error)
    return "rewriting so large a database would hold up alarms" if too_slow else ""


def _overwriting(db: sa.Connection) -> sa.Connection:
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("PRAGMA secure_delete = ON")
    return db


def _all_tables() -> list[sa.Table]:
    """Those that refer to others come first."""
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    return metadata.sorted_tables[::-1]


def _tables_with(column: str) -> list[sa.Table]:
    return [table for table in _all_tables() if column in table.c and table.name not in KEPT]


def _delete_some_objects(db: sa.Connection, held: Holdings, done: Erasure) -> bool:
    column = dicom_objects.c
    theirs = column.patient_id.in_(held.ids) | column.run_id.in_(held.run_ids)
    query = sa.select(column.id, column.sender, column.instance_uid).where(theirs)
    rows = db.execute(query.limit(AT_ONCE // 10)).all()
    for id_, sender, uid in rows:
        with suppress(FormatError):  # what is too damaged to know again must still go
            mark = fingerprint(load_object(db, id_)) if sender else erased.of_own_object(uid)
            erased.remember(db, [mark])
    _delete_items(db, dicom_objects, [row.id for row in rows], done)
    return bool(rows)


def _delete_items(db: sa.Connection, table: sa.Table, ids: Sequence[int], done: Erasure) -> None:
    """Objects or messages, with their places in the queues."""
    is_hl7, column = deliveries.c.protocol == "hl7", deliveries.c
    queued = deliveries.delete().where(is_hl7 if table is hl7_messages else ~is_hl7)
    gone = queued.where(column.item_id.in_(ids)).returning(column.destination, column.state)
    done.sent_to.update(name for name, state in db.execute(gone) if state == SENT)
    done.deleted[table.name] += db.execute(table.delete().where(table.c.id.in_(ids))).rowcount


def _delete_some_segments(db: sa.Connection, held: Holdings, done: Erasure) -> bool:
    column = segments.c
    tallies.lock_devices(db, list(held.device_ids))
    some = sa.select(column.id).where(column.run_id.in_(held.run_ids)).limit(AT_ONCE)
    wanted = column["id", "device_id", "stream", "number", "run_id", "start_at", "samples"]
    rows = db.execute(segments.delete().where(column.id.in_(some)).returning(*wanted)).all()
    for table in _tables_with("segment_id"):
        db.execute(table.delete().where(table.c.segment_id.in_([row.id for row in rows])))
    of_edges = [row for row in rows if not row.device_id.startswith(HOSPITAL_SOURCES)]
    live = set(db.scalars(sa.select(runs.c.id).where(runs.c.id.in_(held.run_ids), runs.c.live)))
    known_by_time = live & {row.run_id for row in of_edges}
    others = [row for row in rows if row.run_id not in known_by_time]
    marks = (erased.of_samples(id_, r.start_at, r.samples) for r in others for id_ in held.ids)
    erased.remember(db, marks)
    _forget(db, [row[1:4] for row in of_edges], done)
    done.deleted[segments.name] += len(rows)
    return bool(rows)


def _forget(db: sa.Connection, names: Iterable[Sequence[Any]], done: Erasure) -> None:
    numbers = defaultdict(list)
    for device_id, stream, number in names:
        numbers[device_id, stream].append(number)
    for (device_id, stream), its_numbers in numbers.items():
        erased.forget_segments(db, device_id, stream, its_numbers)
        done.edges = sorted({*done.edges, device_id})


def _delete_quarantined(db: sa.Connection, held: Holdings, done: Erasure) -> None:
    """A segment is the patient's if it names them, is of their run, or came from their device."""
    tokens = set(db.scalars(sa.select(runs.c.token).where(runs.c.id.in_(held.run_ids))))
    for row in db.execute(sa.select(quarantine)).all():
        segment, stated = None, ""
        with suppress(FormatError):
            segment = Segment.decode(row.body)
            stated = read_patient(parse_dicom(unpack_bundle(segment.bundle)[0])).id
        wearer = wearer_at(db, row.device_id, row.received_at)
        of_their_run = segment and segment.run.hex() in tokens and not wearer.assignment_id
        if (stated or wearer.patient_id) in held.ids or (of_their_run and not stated):
            db.execute(quarantine.delete().where(quarantine.c.id == row.id))
            done.deleted[quarantine.name] += 1
            if segment:
                name = row.device_id, segment.name.stream.hex(), segment.name.number
                _forget(db, [name], done)


def _messages_naming(
    db: sa.Connection, content: sa.Column[bytes], ids: Sequence[str], after_id: int = 0
) -> list[int]:
    """The rows whose HL7 message is about one of the patients. This reads the whole table."""
    row_id, spelled = content.table.c.id, [STANDARD.escape(id_).encode() for id_ in ids]
    query = sa.select(row_id, content).where(row_id > after_id)
    return [
        id_
        for id_, data in db.execute(query.execution_options(yield_per=AT_ONCE))
        if any(each in data for each in spelled) and _patients_in(data) & set(ids)
    ]


def _patients_in(data: bytes) -> set[str]:
    try:
        message = parse(data)
    except FormatError:
        return set()
    fields = [(each, at) for name, at in (("PID", 3), ("MRG", 1)) for each in message.all(name)]
    return {each.get(at, 1, number) for each, at in fields for number in each.repetitions(at)}


def _delete_the_rest(db: sa.Connection, held: Holdings, done: Erasure) -> None:
    theirs = assignments.c.patient_id.in_(held.ids)
    assignment_ids = list(db.scalars(sa.select(assignments.c.id).where(theirs)))
    erased.remember(db, map(erased.of_patient, held.ids))
    erased.remember(db, map(erased.of_assignment, assignment_ids))
    done.worn = sorted(each for each in held.device_ids if _still_wears(db, each, held))
    doubted = db.execute(sa.select(runs.c.id, runs.c.conflict).where(runs.c.patient_id == ""))
    mention = re.compile(rf"(?<![\w-])({'|'.join(map(re.escape, held.ids))})(?![\w-])")
    done.held_runs = [run_id for run_id, why in doubted if mention.search(why)]

    evidence = _messages_naming(db, conflicts.c.evidence, held.ids)
    db.execute(conflicts.delete().where(conflicts.c.id.in_(evidence)))
    db.execute(slices.delete().where(slices.c.device_id.in_(held.device_ids)))
    db.execute(
        streams.update().where(streams.c.device_id.in_(held.device_ids)).values(previews=b"")
    )
    for device_id in held.device_ids:
        conclusions.withdraw_if_of(db, device_id, held.ids)
    for table in _all_tables():
        if table.name in KEPT or table is runs:
            continue
        column = table.c
        chosen: sa.ColumnElement[bool] = sa.false()
        if "run_id" in column:
            chosen |= column.run_id.in_(held.run_ids)
        if "patient_id" in column:
            chosen |= column.patient_id.in_(held.ids)
        if table.name == "bed_limits":
            chosen |= column.assignment_id.in_(assignment_ids)
        if table.name in WHILE_WORN:
            chosen &= column.device_id.not_in(done.worn)
        if table.name in BLANKED:
            db.execute(table.update().where(chosen).values(patient_id=""))
        else:
            done.deleted[table.name] += db.execute(table.delete().where(chosen)).rowcount
    done.deleted[runs.name] += db.execute(runs.delete().where(runs.c.id.in_(held.run_ids))).rowcount
    db.execute(patients.delete().where(patients.c.id.in_(held.ids)))


def _still_wears(db: sa.Connection, device_id: str, held: Holdings) -> bool:
    if (wearer := wearer_at(db, device_id, now())).assignment_id:
        return wearer.patient_id in held.ids
    going_on = (runs.c.live, ~runs.c.ended, runs.c.received_at > now() - LATELY)
    theirs = (runs.c.device_id == device_id, runs.c.id.in_(held.run_ids))
    naming = (streams.c.device_id == device_id, streams.c.patient_id.in_(held.ids))
    heard = sa.exists().where(*naming, streams.c.heard_at > now() - LATELY)
    return bool(db.scalar(sa.select(sa.exists().where(*theirs, *going_on) | heard)))
