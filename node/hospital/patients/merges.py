"""Merging two patient IDs, and undoing that."""

import logging
from dataclasses import replace

import sqlalchemy as sa

from leadwire.codecs.hl7.incoming import PatientNews
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.hospital.correction import Moved, move, refile_under_other_orders
from leadwire.node.hospital.patients import numbering, registry
from leadwire.node.hospital.patients.likeness import could_be_renamed, disagreements, names_agree
from leadwire.node.store import audit, conflicts, orders, patients
from leadwire.node.store.audit import Actor
from leadwire.node.store.patients import Record
from leadwire.node.store.runs import Run, find_runs

log = logging.getLogger(__name__)

ADT = Actor("", "ADT message")


def merge(db: sa.Connection, news: PatientNews, evidence: bytes, *, renames: bool) -> None:
    """Retire a former ID. A change of ID, unlike a merge, must not land on someone else."""
    survivor = numbering.own_identifier(db, news.identifiers)
    if not (survivor and (former := numbering.former_identifier(db, survivor, news.former))):
        log.info("a merge or change of ID is not about this site's patient IDs; nothing moves")
        return
    new_id, old_id = survivor.number, former.number
    records = {id_: patients.locked(db, id_) for id_ in sorted({new_id, old_id})}  # no deadlock
    new, old = records[new_id], records[old_id]
    if reason := _objection(old, new, news, renames):
        conflicts.flag(db, old_id, reason, evidence)
        return
    if new.merged_into not in (None, old_id):
        patients.forget_merge(db, new_id)
        new = Record(Patient(new_id))
    new = registry.updated(new, news, survivor)
    if could_be_renamed(old.patient, new.patient):
        new = replace(
            new,
            patient=registry.completed(new.patient, old.patient),
            formerly=(*old.formerly, old.patient, *new.formerly),
            visit=new.visit or old.visit,
        )
    registry.save(db, new)
    if old_id != new_id:
        patients.retire(db, old_id, new_id)
        follow_merges(db)


def runs_to_follow(db: sa.Connection) -> list[tuple[Run, str]]:
    """Runs under a retired ID, with the new one. One that contradicts its patient stays, held."""
    found = (
        (run, registry.identify(db, run.patient)) for run in patients.runs_under_retired_ids(db)
    )
    return [(run, whose.patient.id) for run, whose in found if not whose.doubt]


def follow_merges(db: sa.Connection) -> None:
    for run, new_id in runs_to_follow(db):
        patients.follow_merge(db, run, new_id)


def unmerge(db: sa.Connection, old_id: str, by: Actor) -> list[Moved]:
    """Give a retired ID back to its patient, with the signal and orders that came from it."""
    known = patients.find(db, old_id)
    if not (known and known.merged_into):
        raise LeadwireError(f"patient {old_id} has not been merged into another")
    old, new = known.patient, patients.locked(db, known.merged_into)
    moved = patients.runs_merged_from(db, patients.restore(db, old_id))
    for id_ in (old_id, new.patient.id):
        audit.record(db, by, "unmerge", f"patient {old_id} from patient {new.patient.id}", id_)
    own = [each for each in new.formerly if not (old.name and each.name == old.name)]
    registry.save(db, replace(new, formerly=tuple(own)))
    done, its_orders = [], orders.of_patient(db, old_id)
    for run in find_runs(db, patient_id=new.patient.id):
        if run.id in moved or _describes(run.patient, old, rather_than=new.patient):
            done.append(move(db, run.id, old_id, by))
            if moved.get(run.id, old_id) != old_id:  # an earlier merge still stands
                patients.note_merged(db, run.id, moved[run.id])
        elif its_orders:
            refile_under_other_orders(db, run.id, its_orders)
    return done


def undo_if_readmitted(db: sa.Connection, news: PatientNews) -> None:
    """ADT undoes a merge by describing the retired ID's own patient, who is not the survivor."""
    stated = numbering.own_identifier(db, news.identifiers)
    record = patients.find(db, stated.number) if stated else None
    if record and record.merged_into and (survivor := patients.find(db, record.merged_into)):
        renamed = not registry.objections(survivor, news.patient)
        if not renamed and _describes(news.patient, record.patient, rather_than=survivor.patient):
            unmerge(db, record.patient.id, ADT)


def unlink(db: sa.Connection, pair: list[PatientNews]) -> None:
    """An A37 says that two IDs are not one person's after all."""
    found = (numbering.own_identifier(db, news.identifiers) for news in pair)
    ids = {each.number for each in found if each}
    for id_ in sorted(ids):
        if (record := patients.find(db, id_)) and record.merged_into in ids:
            unmerge(db, id_, ADT)


def _describes(stated: Patient, patient: Patient, *, rather_than: Patient) -> bool:
    named = bool(stated.name and patient.name) and not disagreements(stated, patient)
    return named and bool(disagreements(stated, rather_than))


def _objection(old: Record, new: Record, news: PatientNews, renames: bool) -> str:
    old_id, new_id = old.patient.id, new.patient.id
    if old.merged_into not in (None, new_id, new.merged_into):
        return f"it was merged into {old.merged_into}, so a merge into {new_id} was not applied"
    if new.merged_into not in (None, old_id) and not renames:
        return f"a merge into {new_id}, which is itself retired, was not applied"
    if (
        renames
        and not (old.merged_into or new.merged_into)
        and registry.objections(new, news.patient)
    ):
        return f"a change of ID to {new_id}, which another person has, was not applied"
    if not any(names_agree(each.name, news.former_name) for each in (old.patient, *old.formerly)):
        return f"a merge into {new_id} gives another name for this ID, and was not applied"
    return ""
