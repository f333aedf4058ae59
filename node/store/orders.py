"""Keeping orders, and choosing the one that a study answers."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.order import Order
from leadwire.node.store.clock import now
from leadwire.node.store.objects import IN_USE
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import dicom_objects, orders

SHELF_LIFE = timedelta(days=30)  # an order that nobody closed is not open for ever
DUE_WITHIN = timedelta(hours=12)


@dataclass(frozen=True)
class OpenOrder:
    id: int
    order: Order


def keep_order(
    db: sa.Connection, patient_id: str, order: Order, *, from_worklist: bool = False
) -> int | None:
    """Add an order, or update the one with its number. One without a number is of no use."""
    if not (same := _same_number(order)):
        return None
    query = sa.select(orders.c.id, orders.c.accession).where(sa.or_(*same))
    for known in db.execute(query.where(orders.c.patient_id == patient_id)).all():
        # One placer order may be filled as several examinations.
        if len({known.accession, order.accession} - {""}) < 2 or order.closed:
            news = {name: value for name, value in asdict(order).items() if value}
            news |= {"closed": order.closed, "received_at": now()}
            db.execute(orders.update().where(orders.c.id == known.id).values(news))
            if not order.closed:
                return int(known.id)
    if order.closed:
        return None
    row = asdict(order) | {"patient_id": patient_id, "from_worklist": from_worklist}
    adding = orders.insert().values(**row, received_at=now()).returning(orders.c.id)
    return int(db.execute(adding).scalar_one())


def close_order(db: sa.Connection, order: Order) -> None:
    """A cancellation need not name the patient."""
    if same := _same_number(order):
        db.execute(orders.update().where(sa.or_(*same)).values(closed=True))


def close_unlisted(db: sa.Connection, patient_id: str, listed: Sequence[int]) -> None:
    """A worklist cancels an order by no longer listing it."""
    gone = sa.and_(orders.c.from_worklist, orders.c.id.not_in(listed))
    db.execute(orders.update().where(orders.c.patient_id == patient_id, gone).values(closed=True))


def candidates(db: sa.Connection, run: Run, patient_id: str) -> list[OpenOrder]:
    """The open orders that fit a run best. More than one would make a choice a guess."""
    # A merge starts a new study in mid-run, which still answers the same order.
    its_own = sa.select(dicom_objects.c.order_id).where(dicom_objects.c.run_id == run.id, IN_USE)
    rows = db.execute(
        sa.select(orders).where(
            orders.c.patient_id == patient_id,
            ~orders.c.closed,
            ~orders.c.used | orders.c.id.in_(its_own),
            orders.c.received_at > now() - SHELF_LIFE,
            orders.c.scheduled.is_(None) | (orders.c.scheduled < now() + 2 * DUE_WITHIN),
        )
    )
    found = [OpenOrder(row.id, _order(row)) for row in rows]
    found = [each for each in found if each.order.asks_for(run.kind)]
    due = [
        each
        for each in found
        if each.order.scheduled and abs(each.order.scheduled - run.acquired_at) < DUE_WITHIN
    ]
    return due or found


def get_order(db: sa.Connection, order_id: int | None) -> Order:
    """An empty order if there is none."""
    row = db.execute(sa.select(orders).where(orders.c.id == order_id)).first()
    return _order(row) if row else Order()


def of_patient(db: sa.Connection, patient_id: str) -> set[int]:
    return set(db.scalars(sa.select(orders.c.id).where(orders.c.patient_id == patient_id)))


def use_order(db: sa.Connection, order_id: int) -> None:
    db.execute(orders.update().where(orders.c.id == order_id).values(used=True))


def answer_order(db: sa.Connection, patient_id: str, accession: str, study_uid: str) -> int | None:
    """Close the patient's order that a cart's object cites, if there is one, and give its ID."""
    if not (same := _same_number(Order(accession=accession, study_uid=study_uid))):
        return None
    cited = sa.select(orders.c.id).where(orders.c.patient_id == patient_id, sa.or_(*same))
    order_id: int | None = db.scalar(cited.order_by(orders.c.id.desc()).limit(1))
    db.execute(orders.update().where(orders.c.id == order_id).values(used=True, closed=True))
    return order_id


def release_unused(db: sa.Connection, order_ids: Collection[int]) -> None:
    """An order whose study has been withdrawn has yet to be done."""
    of_order = dicom_objects.c.order_id == orders.c.id
    unused = orders.c.id.in_(order_ids) & ~sa.exists().where(of_order, IN_USE)
    by_cart = sa.exists().where(of_order, dicom_objects.c.sender != "")
    db.execute(orders.update().where(unused).values(used=False, closed=orders.c.closed & ~by_cart))


def _same_number(order: Order) -> list[sa.ColumnElement[bool]]:
    numbers = {"accession": order.accession, "placer": order.placer, "study_uid": order.study_uid}
    return [orders.c[name] == number for name, number in numbers.items() if number]


def _order(row: sa.Row[Any]) -> Order:
    return Order(**{field.name: getattr(row, field.name) for field in fields(Order)})
