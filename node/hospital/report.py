"""What `status`, `export`, the web page and retention need to know of the exchange."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.node.clinical import words
from leadwire.node.hospital.outbound.progress import UNFILED
from leadwire.node.hospital.outbound.queues import SENT, SET_ASIDE, UNFINISHED, WAITING, first_added
from leadwire.node.hospital.patients.conflicts import IS_OPEN
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store.runs import Run
from leadwire.node.store.tables import hospital as tables
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.hospital import conflicts, deliveries, destinations, dicom_objects
from leadwire.node.store.tables.signal import runs
from leadwire.transport.tcp.peers import printable

MAX_LISTED = 200  # of each kind; the counts are whole


def with_demographics(db: sa.Connection, patient: Patient) -> Patient:
    """The patient as the hospital knows them, or as given if the two do not agree."""
    return identify(db, patient).patient


def exchange_status(db: sa.Connection) -> dict[str, Any]:
    """Queues, what was set aside, runs that are held, and conflicts, ready for JSON."""
    aside = sa.select(*deliveries.c["id", "destination", "label", "reason"]).where(
        deliveries.c.state == SET_ASIDE
    )
    flagged = sa.select(*conflicts.c["id", "patient_id", "reason", "raised_at"]).where(IS_OPEN)
    return {
        "destinations": _destinations(db),
        "set_aside": [
            row._asdict() for row in db.execute(aside.order_by(deliveries.c.id).limit(MAX_LISTED))
        ],
        "held_runs": _held_runs(db)[:MAX_LISTED],
        "conflicts": [
            row._asdict() | {"raised_at": row.raised_at.isoformat(timespec="seconds")}
            for row in db.execute(flagged.order_by(conflicts.c.id).limit(MAX_LISTED))
        ],
    }


def exchange_lines(status: dict[str, Any]) -> list[str]:
    """`exchange_status` for people; nothing if there is nothing to say."""
    lines = []
    for each in status["destinations"]:
        counts = f"{each['sent']} sent, {each['waiting']} waiting, {each['set_aside']} set aside"
        trouble = f" ({each['trouble']})" if each["trouble"] else ""
        lines.append(f"{each['protocol'].upper()} to {each['name']}: {counts}{trouble}")
    for each in status["set_aside"]:
        lines.append(f"set aside {each['id']}: {each['label']}: {each['reason']}")
    if aside := sum(each["set_aside"] for each in status["destinations"]):
        lines.append(f"`leadwire forward retry` queues {words.count(aside, 'message')} again")
    for each in status["held_runs"]:
        lines.append(f"run {each['run']} from {each['device']} is held: {each['reason']}")
    for each in status["conflicts"]:
        lines.append(f"conflict {each['id']}, patient {each['patient_id']}: {each['reason']}")
    if status["held_runs"] or status["conflicts"]:
        lines.append("`leadwire forward settle` releases a held run or dismisses a conflict")
    return [printable(line, 1000) for line in lines]


def holds_back(db: sa.Connection) -> set[int]:
    """The runs that must be kept because something of them has yet to be queued."""
    if not db.scalar(sa.select(sa.func.count()).select_from(destinations)):
        return set()
    held = set(db.scalars(sa.select(runs.c.id).where(UNFILED)))
    if first_added(db, "hl7"):
        unreported = sa.select(dicom_objects.c.run_id).where(dicom_objects.c.stage == "filed")
        held.update(db.scalars(unreported.distinct()))
    return held


def forget_before(db: sa.Connection, moment: datetime) -> None:
    """Delete what is older than `moment` and owed to no destination."""
    held = holds_back(db)
    for protocol, items in (("dicom", dicom_objects), ("hl7", tables.hl7_messages)):
        of_item = sa.and_(deliveries.c.protocol == protocol, deliveries.c.item_id == items.c.id)
        old = sa.and_(items.c.created_at < moment, ~sa.exists().where(of_item, UNFINISHED))
        if items is dicom_objects:
            old &= (items.c.stage == "reported") | items.c.run_id.not_in(held)
        db.execute(items.delete().where(old))
        orphaned = sa.and_(deliveries.c.protocol == protocol, ~sa.exists().where(of_item))
        db.execute(deliveries.delete().where(orphaned))
    in_use = sa.exists().where(dicom_objects.c.order_id == tables.orders.c.id)
    spent = tables.orders.c.closed | tables.orders.c.used
    for table, stale in (
        (tables.hl7_received, tables.hl7_received.c.received_at < moment),
        (conflicts, conflicts.c.settled_at < moment),
        (tables.orders, (tables.orders.c.received_at < moment) & spent & ~in_use),
        (tables.filings, ~sa.exists().where(runs.c.id == tables.filings.c.run_id)),
        (tables.announced, ~sa.exists().where(alarms.c.id == tables.announced.c.alarm_id)),
    ):
        db.execute(table.delete().where(stale))


def _destinations(db: sa.Connection) -> list[dict[str, Any]]:
    key = (deliveries.c.state, deliveries.c.destination)
    tally = db.execute(sa.select(*key, sa.func.count()).group_by(*key))
    counts = {(state, name): count for state, name, count in tally}
    query = sa.select(*destinations.c["protocol", "name", "trouble"])
    return [
        row._asdict()
        | {state: counts.get((state, row.name), 0) for state in (SENT, WAITING, SET_ASIDE)}
        for row in db.execute(query.order_by(destinations.c.protocol, destinations.c.name))
    ]


def _held_runs(db: sa.Connection) -> list[dict[str, Any]]:
    """A run without a patient is worth a word here only if there is somewhere to send it."""
    registered = runs.c.patient_id.in_(sa.select(tables.patients.c.id))
    nameless = sa.and_(runs.c.patient_id == "", sa.exists(sa.select(destinations)))
    rows = db.execute(sa.select(runs).where(UNFILED, registered | nameless).order_by(runs.c.id))
    return [
        {"run": run.id, "device": run.device_id, "reason": run.conflict or doubt}
        for run in map(Run.from_row, rows.all())
        if (doubt := identify(db, run.patient).doubt)
    ]
