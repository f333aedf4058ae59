"""Which of the numbers that a hospital system states is a patient ID of this site.

Only such a number is ever filed as a patient ID, so within leadwire the number alone will do.
"""

from collections.abc import Sequence

import sqlalchemy as sa

from leadwire.codecs.identifier import Identifier
from leadwire.codecs.recording import Patient
from leadwire.node.store import patients
from leadwire.node.store.naming import read_naming


def own_identifier(db: sa.Connection, stated: Sequence[Identifier]) -> Identifier | None:
    """The site's ID among a patient's numbers, which come best first, or None if it is not there.

    Unless the site has named its authority, a number is its own until another holds it.
    """
    site = read_naming(db)
    if site.authority or site.id_type:
        model = Identifier("", site.authority, site.id_type)
        fitting = [each for each in stated if _fits(each, model)]
    else:
        fitting = [each for each in stated if each.is_record_number] or list(stated[:1])
    if site.authority:
        return min(fitting, key=lambda each: not each.authority, default=None)
    if len({each.authority for each in fitting}) > 1:
        usual = patients.usual_authority(db)
        fitting.sort(key=lambda each: each.authority.differs_from(usual))
    best = next(iter(fitting), None)
    record = patients.find(db, best.number) if best else None
    return None if best and record and not record.provisional and _is_taken(record, best) else best


def identifier_of_signal(db: sa.Connection, stated: Sequence[Identifier]) -> Identifier | None:
    """The same for a cart or a monitor. Its word on the authority holds until ADT gives its own."""
    own = own_identifier(db, stated)
    if own is None or not (own.authority or own.type) or read_naming(db).authority:
        return own
    record = patients.find(db, own.number) or patients.locked(db, own.number)
    if _is_taken(record, own):
        return None
    if record == patients.Record(Patient(own.number)):
        patients.save(
            db, patients.Record(record.patient, own.authority, own.type, provisional=True)
        )
    return own


def former_identifier(
    db: sa.Connection, new: Identifier, former: Sequence[Identifier]
) -> Identifier | None:
    """The patient ID of this site that a merge into `new` retires, if it retires one."""
    old = own_identifier(db, [each for each in former if each.same_kind(new)])
    site = read_naming(db)
    if old is None or site.authority:
        return old
    record = patients.find(db, old.number)
    if not (old.is_record_number or site.id_type or (record and record.id_type == old.type)):
        return None
    # An edge names its patient by a bare number, which is taken for one of the usual authority.
    known = (record and record.authority) or patients.usual_authority(db)
    return None if known.differs_from(old.authority or new.authority) else old


def foreign_reason(stated: Sequence[Identifier]) -> str:
    return f"it names patient {stated[0]}, which is not an ID of this site"


def _fits(stated: Identifier, model: Identifier) -> bool:
    if stated.authority.differs_from(model.authority):
        return False
    return not stated.type or stated.same_kind(model)


def _is_taken(record: patients.Record, stated: Identifier) -> bool:
    if record.id_type or record.authority.differs_from(stated.authority):
        return not _fits(stated, record.identifier)
    return False
