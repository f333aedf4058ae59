"""A durable queue for each destination. What is queued never changes, so a repeat is identical."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any, Literal

import sqlalchemy as sa

from leadwire.codecs.hl7.er7 import parse
from leadwire.codecs.hl7.outgoing import addressed, refers_to, without_waveform
from leadwire.codecs.hl7.segments import CONTROL_ID_CHARACTERS
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import patients
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.naming import read_naming
from leadwire.node.store.tables.base import Moment
from leadwire.node.store.tables.hospital import (
    deliveries,
    destinations,
    dicom_objects,
    hl7_messages,
    hl7_received,
)

Protocol = Literal["dicom", "fhir", "hl7"]

WAITING, SENT, SET_ASIDE, DISCARDED = "waiting", "sent", "set_aside", "discarded"
UNFINISHED = deliveries.c.state.in_((WAITING, SET_ASIDE))
URGENT, ROUTINE = 0, 1_000_000  # ranks, so far apart that no alarm sinks behind a result
TRIES_IN_TURN = 3  # after which a message that the peer chokes on lets the others pass
URGENT_WAIT_S, ROUTINE_WAIT_S = 5, 60  # the longest, before a deferred message is tried again
MOST_DEFERRALS = 1440  # a day's worth
LEASE = timedelta(seconds=6)  # a send that outlasts it may be repeated, which does no harm
AT_ONCE = 500  # rows that are deleted; acknowledgements wait while a transaction runs
REUSED_UID = "another object has its UID, and a PACS would drop or overwrite one of the two"

# What runs for every delivery is built once: building a statement costs more than running it.
_TO, _AT = sa.bindparam("to", type_=sa.Text), sa.bindparam("at", type_=Moment)
_HOLDER, _NEW = sa.bindparam("holder", type_=sa.Text), sa.bindparam("new", type_=sa.Text)
_EARLIER = deliveries.alias()
_WAITS_FOR_EARLIER = sa.exists().where(
    _EARLIER.c.protocol == deliveries.c.protocol,
    _EARLIER.c.item_id == deliveries.c.follows,
    _EARLIER.c.destination == _TO,
    _EARLIER.c.state == WAITING,
)
_NEXT = (
    sa.select(*deliveries.c["id", "item_id", "label", "attempts", "rank"])
    .where(deliveries.c.state == WAITING, deliveries.c.destination == _TO)
    .where(deliveries.c.not_before.is_(None) | (deliveries.c.not_before <= _AT))
    .where(deliveries.c.follows.is_(None) | ~_WAITS_FOR_EARLIER)
    .order_by(deliveries.c.rank, deliveries.c.id)
    .limit(1)
)
_FINISH = (
    deliveries.update()
    .where(deliveries.c.id == sa.bindparam("delivery_id"), deliveries.c.state == WAITING)
    .returning(deliveries.c.destination)
)
_DESTINATION = destinations.update().where(destinations.c.name == _TO)
_TAKE_LEASE = _DESTINATION.values(leased_to=_HOLDER).where(
    destinations.c.leased_to.is_(None)
    | (destinations.c.leased_to == _HOLDER)
    | (destinations.c.leased_until < _AT)
)
_COUNT_SENT = _DESTINATION.values(sent=destinations.c.sent + 1)
_NOTE_TROUBLE = _DESTINATION.where(destinations.c.trouble != _NEW).values(trouble=_NEW)


@dataclass(frozen=True)
class Delivery:
    id: int
    item_id: int
    label: str
    attempts: int
    rank: int


def control_id(*parts: object) -> str:
    return sha256(ascii(parts).encode()).hexdigest()[:CONTROL_ID_CHARACTERS]


def add_destination(db: sa.Connection, protocol: Protocol, name: str) -> None:
    """A new destination also gets what no other has taken, as when an address was mistyped."""
    adding = insert(db, destinations).values(name=name, protocol=protocol, added_at=now())
    if db.scalar(adding.on_conflict_do_nothing().returning(destinations.c.name)):
        items = hl7_messages if protocol == "hl7" else dicom_objects
        settled = sa.exists().where(
            deliveries.c.protocol == protocol,
            deliveries.c.item_id == items.c.id,
            deliveries.c.state.in_((SENT, DISCARDED)),
        )
        _enqueue(db, protocol, sa.and_(~settled, destinations.c.name == name))


def first_added(db: sa.Connection, protocol: Protocol) -> datetime | None:
    """Since when this protocol has had a destination; None if it has none."""
    query = sa.select(destinations.c.added_at).where(destinations.c.protocol == protocol)
    return min(db.scalars(query), default=None)


def queue_object(db: sa.Connection, object_id: int) -> None:
    _enqueue(db, "dicom", dicom_objects.c.id == object_id)
    _enqueue(db, "fhir", dicom_objects.c.id == object_id)


def queue_note(db: sa.Connection, note_id: int, to: Collection[str]) -> None:
    """Queue a rejection note for these destinations alone."""
    _enqueue(db, "dicom", (dicom_objects.c.id == note_id) & destinations.c.name.in_(to), note=True)


def queue_message(db: sa.Connection, id_: str, content: bytes, *, urgent: bool = False) -> None:
    """Address a message and queue it, unless one with this control ID has been queued before."""
    follows = ""
    if content.startswith(b"MSH"):
        message, naming = parse(content), read_naming(db)
        patient_id, follows = message.first("PID").get(3), refers_to(message)
        record = patients.find(db, patient_id)
        identifier = patients.whole_identifier(db, naming, patient_id)
        visit = record.visit if record else None
        content = addressed(message, naming.addressing, identifier, visit)
    _add_message(db, id_, content, urgent, follows, sa.true())


def queue_withdrawal(db: sa.Connection, id_: str, content: bytes, to: Collection[str]) -> None:
    """It goes ahead of what is queued after it, be that an alarm under the right name."""
    _add_message(db, id_, content, b"|ORU^R40" in content, "", destinations.c.name.in_(to))


def recall(db: sa.Connection, object_id: int, protocol: Protocol) -> set[str]:
    """Send an object no more. Returns the destinations that it may have reached."""
    its = (deliveries.c.protocol == protocol) & (deliveries.c.item_id == object_id)
    # A send may be under way, or its answer may have been lost.
    busy = sa.select(destinations.c.name).where(destinations.c.leased_to.is_not(None))
    tried = (deliveries.c.attempts > 0) | deliveries.c.destination.in_(busy)
    reached = (deliveries.c.state == SENT) | ((deliveries.c.state == WAITING) & tried)
    names = set(db.scalars(sa.select(deliveries.c.destination).where(its, reached)))
    db.execute(deliveries.update().where(its, UNFINISHED).values(state=DISCARDED))
    return names


def recall_message(db: sa.Connection, id_: str) -> tuple[bytes, set[str]] | None:
    """The same for a message and those that follow it. None if they can have reached nobody."""
    if (message_id := _message_id(db, id_)) is None:
        return None
    later = (deliveries.c.follows == message_id) & UNFINISHED
    db.execute(deliveries.update().where(later).values(state=DISCARDED))
    reached = recall(db, message_id, "hl7")
    return (load_message(db, message_id), reached) if reached else None


def queue_again(db: sa.Connection, object_id: int, protocol: Protocol, to: Collection[str]) -> None:
    """Under a new number, so that the end of a send that is under way does not settle it."""
    its = (deliveries.c.protocol == protocol) & (deliveries.c.item_id == object_id)
    for old in db.execute(sa.select(deliveries).where(its, deliveries.c.destination.in_(to))).all():
        row = old._asdict() | {"state": WAITING, "attempts": 0, "reason": "", "not_before": None}
        db.execute(deliveries.delete().where(deliveries.c.id == row.pop("id")))
        db.execute(deliveries.insert().values(row))


def _add_message(
    db: sa.Connection,
    id_: str,
    content: bytes,
    urgent: bool,
    follows: str,
    to: sa.ColumnElement[bool],
) -> None:
    row = {"control_id": id_, "content": content, "urgent": urgent, "created_at": now()}
    adding = insert(db, hl7_messages).on_conflict_do_nothing().returning(hl7_messages.c.id)
    if added := db.scalar(adding, row):
        _enqueue(db, "hl7", (hl7_messages.c.id == added) & to)
        if first := _message_id(db, follows):
            its = (deliveries.c.protocol == "hl7") & (deliveries.c.item_id == added)
            db.execute(deliveries.update().where(its).values(follows=first))


def _message_id(db: sa.Connection, id_: str) -> int | None:
    found: int | None = db.scalar(sa.select(hl7_messages.c.id).filter_by(control_id=id_))
    return found


def load_message(db: sa.Connection, message_id: int) -> bytes:
    query = sa.select(hl7_messages.c.content).where(hl7_messages.c.id == message_id)
    return bytes(db.execute(query).scalar_one())


def was_queued(db: sa.Connection, id_: str) -> bool:
    """Whether we have made a message with this control ID."""
    return _message_id(db, id_) is not None


def note_received(db: sa.Connection, digest: bytes) -> bool:
    """Remember an incoming message. False if it has come before."""
    first = insert(db, hl7_received).values(digest=digest, received_at=now())
    return bool(db.scalar(first.on_conflict_do_nothing().returning(hl7_received.c.digest)))


def list_destinations(db: sa.Connection) -> list[dict[str, Any]]:
    """Each destination, with how much it has been sent and has yet to be."""
    key = (deliveries.c.state, deliveries.c.destination)
    tally = db.execute(sa.select(*key, sa.func.count()).where(UNFINISHED).group_by(*key))
    counts = {(state, name): count for state, name, count in tally}
    query = sa.select(*destinations.c["protocol", "name", "trouble", "sent"])
    return [
        row._asdict() | {state: counts.get((state, row.name), 0) for state in (WAITING, SET_ASIDE)}
        for row in db.execute(query.order_by(destinations.c.protocol, destinations.c.name))
    ]


def has_destinations(db: sa.Connection) -> bool:
    return bool(db.scalar(sa.select(sa.exists(sa.select(destinations)))))


def list_set_aside(db: sa.Connection, limit: int) -> list[dict[str, Any]]:
    query = sa.select(*deliveries.c["id", "destination", "label", "reason"])
    query = query.where(deliveries.c.state == SET_ASIDE).order_by(deliveries.c.id)
    return [row._asdict() for row in db.execute(query.limit(limit))]


def next_delivery(db: sa.Connection, destination: str) -> Delivery | None:
    """The end of an alarm never passes its start, however often that is put off."""
    row = db.execute(_NEXT, {"to": destination, "at": now()}).first()
    return Delivery(*row) if row else None


def take_lease(db: sa.Connection, destination: str, holder: str) -> bool:
    lease = {"to": destination, "holder": holder, "at": now(), "leased_until": now() + LEASE}
    return bool(db.execute(_TAKE_LEASE, lease).rowcount)


def end_lease(db: sa.Connection, destination: str, holder: str) -> None:
    ours = sa.and_(destinations.c.name == destination, destinations.c.leased_to == holder)
    db.execute(destinations.update().where(ours).values(leased_to=None))


def finish(db: sa.Connection, delivery: Delivery, state: str, reason: str = "") -> None:
    outcome = {"state": state, "reason": reason, "attempts": delivery.attempts + 1}
    name = db.scalar(_FINISH, {"delivery_id": delivery.id, **outcome})
    if name and state == SENT:
        db.execute(_COUNT_SENT, {"to": name})


def forget_items(db: sa.Connection, items: sa.Table, chosen: sa.ColumnElement[bool]) -> int:
    """Delete the chosen objects or messages that are owed to nobody, and say how many."""
    protocols = ["hl7"] if items is hl7_messages else ["dicom", "fhir"]
    of_kind = deliveries.c.protocol.in_(protocols)
    owed = sa.exists().where(of_kind, deliveries.c.item_id == items.c.id, UNFINISHED)
    some = sa.select(items.c.id).where(chosen, ~owed).limit(AT_ONCE).correlate(None)
    gone = db.scalars(items.delete().where(items.c.id.in_(some)).returning(items.c.id)).all()
    db.execute(deliveries.delete().where(of_kind, deliveries.c.item_id.in_(gone)))
    return len(gone)


def put_off(db: sa.Connection, delivery: Delivery, reason: str) -> None:
    finish(db, delivery, WAITING, reason)
    if (delivery.attempts + 1) % TRIES_IN_TURN == 0:
        demote = deliveries.update().values(rank=deliveries.c.rank + 1)
        db.execute(demote.where(deliveries.c.id == delivery.id))


def defer(db: sa.Connection, delivery: Delivery, reason: str) -> None:
    """The peer says "not now". Others pass meanwhile, and an alarm is never given up on."""
    urgent = delivery.rank < ROUTINE
    if not urgent and delivery.attempts >= MOST_DEFERRALS:
        finish(db, delivery, SET_ASIDE, reason)
        return
    put_off(db, delivery, reason)
    wait_s = min(2 ** min(delivery.attempts, 10), URGENT_WAIT_S if urgent else ROUTINE_WAIT_S)
    later = deliveries.update().values(not_before=now() + timedelta(seconds=wait_s))
    db.execute(later.where(deliveries.c.id == delivery.id))


def drop_waveform(db: sa.Connection, message_id: int, content: bytes) -> None:
    """The samples in a message are a second copy, of no use once every destination has it."""
    if len(short := without_waveform(content)) < len(content):
        its = (deliveries.c.protocol == "hl7") & (deliveries.c.item_id == message_id)
        done = (hl7_messages.c.id == message_id) & ~sa.exists().where(its, UNFINISHED)
        db.execute(hl7_messages.update().where(done).values(content=short))


def note_trouble(db: sa.Connection, destination: str, trouble: str) -> None:
    db.execute(_NOTE_TROUBLE, {"to": destination, "new": trouble})


def retry(db: sa.Connection, ids: Sequence[int] = ()) -> int:
    """Queue again what was set aside: these, or all of it. Returns how many."""
    return _move_set_aside(db, ids, WAITING)


def discard(db: sa.Connection, ids: Sequence[int]) -> int:
    return _move_set_aside(db, ids, DISCARDED) if ids else 0


def remove_destination(db: sa.Connection, name: str) -> int:
    """Forget a destination and its queue. Returns how much it had not been sent."""
    if not db.execute(destinations.delete().where(destinations.c.name == name)).rowcount:
        raise LeadwireError(f"there is no destination {name}; `leadwire forward list` has them")
    unsent = deliveries.delete().where(deliveries.c.destination == name, UNFINISHED)
    return db.execute(unsent).rowcount


def _move_set_aside(db: sa.Connection, ids: Sequence[int], state: str) -> int:
    moving = (
        deliveries.update().where(deliveries.c.state == SET_ASIDE).values(state=state, attempts=0)
    )
    moving = moving.where(deliveries.c.id.in_(ids)) if ids else moving
    moved = set(db.scalars(moving.returning(deliveries.c.id)))
    if unknown := set(ids) - moved:
        raise LeadwireError(
            f"{min(unknown)} is not set aside; `leadwire forward list` says what is"
        )
    return len(moved)


def _enqueue(
    db: sa.Connection, protocol: Protocol, chosen: sa.ColumnElement[bool], *, note: bool = False
) -> None:
    """Pair the chosen items with the destinations of their protocol."""
    aside: sa.ColumnElement[bool]
    urgent: sa.ColumnElement[bool]
    if protocol == "dicom":
        items, label, urgent = dicom_objects, dicom_objects.c.instance_uid, sa.false()
        aside = items.c.reuses_uid
        # A PACS that sent us an object does not need it back.
        its_own = sa.func.substr(destinations.c.name, 1, sa.func.length(items.c.sender) + 1)
        stages = ["note"] if note else ["filed", "reported"]
        chosen &= sa.and_(items.c.stage.in_(stages), its_own != items.c.sender + "@")
    elif protocol == "fhir":  # an object stands for the resources that are made of it
        items, label, urgent = dicom_objects, dicom_objects.c.instance_uid, sa.false()
        aside = sa.false()
        chosen &= sa.and_(items.c.stage.in_(("filed", "reported")), items.c.run_id != 0)
    else:
        items, label, urgent = hl7_messages, hl7_messages.c.control_id, hl7_messages.c.urgent
        aside = sa.false()
    row = {
        "destination": destinations.c.name,
        "protocol": destinations.c.protocol,
        "item_id": items.c.id,
        "label": label,
        "state": sa.case((aside, SET_ASIDE), else_=WAITING),
        "reason": sa.case((aside, REUSED_UID), else_=""),
        "rank": sa.case((urgent, URGENT), else_=ROUTINE),
        "queued_at": sa.literal(now(), Moment),
    }
    pairs = sa.select(*row.values()).join_from(
        items, destinations, destinations.c.protocol == protocol
    )
    adding = insert(db, deliveries).from_select(list(row), pairs.where(chosen).order_by(items.c.id))
    db.execute(adding.on_conflict_do_nothing())
