"""Moving misfiled signal to the right patient, and withdrawing what was sent for the wrong one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import sqlalchemy as sa

from leadwire.codecs.dicom.private import standard_id
from leadwire.codecs.dicom.rejection import write_rejection
from leadwire.codecs.fhir import retraction
from leadwire.codecs.hl7.er7 import parse
from leadwire.codecs.hl7.outgoing import withdrawal
from leadwire.codecs.recording import SEGMENT_S, Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical.words import count
from leadwire.node.hospital.outbound.bundles import bundle_for
from leadwire.node.store import (
    alarms,
    audit,
    filings,
    intake,
    moves,
    objects,
    orders,
    patients,
    queues,
    reports,
)
from leadwire.node.store.audit import Actor
from leadwire.node.store.clock import now
from leadwire.node.store.devices import wearer_at
from leadwire.node.store.naming import read_naming
from leadwire.node.store.objects import Kept
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import sample_at


@dataclass(frozen=True)
class Moved:
    run: Run  # the signal that moved, as it now stands
    former_id: str
    kept_runs: tuple[int, ...]  # what lies before and after it, and stays
    withdrawn_objects: int
    withdrawn_messages: int


def move(
    db: sa.Connection,
    run_id: int,
    patient_id: str,
    by: Actor,
    since: datetime | None = None,
    until: datetime | None = None,
    *,
    doubt: str = "",
) -> Moved:
    """Give a run, or its segments between two times, to a patient, or with a `doubt` to nobody."""
    run = moves.lock_run(db, run_id)
    record = patients.current(db, patient_id)
    patient, former_id = record.patient if record else Patient(patient_id), run.patient.id
    if patient.id == former_id:
        merged = f", into whom {patient_id} was merged" if patient.id != patient_id else ""
        raise LeadwireError(f"run {run_id} already belongs to patient {former_id}{merged}")
    start, stop = _span(db, run, since, until)
    filings.begin_move(db, run.id)
    # An object that reaches out of the span is withdrawn whole, and its other part filed anew.
    wrong = objects.made_from(db, run.id, (start, stop))
    if (start, stop) == (run.first_sample, run.stop_sample):
        wrong = [each for each in wrong if each.patient_id != standard_id(patient.id)]
    objects_sent, messages_sent = _withdraw(db, run.id, wrong)
    kept = []
    if moves.has_signal(db, run, run.first_sample, start):
        earlier, run = moves.split_run(db, run, start)
        kept.append(earlier.id)
    if moves.has_signal(db, run, stop, run.stop_sample):
        run, later = moves.split_run(db, run, stop)
        kept.append(later.id)
    reports.leave_behind(db, run, kept)
    patients.name_run(db, run.id, patient, doubt)
    counts = (
        objects_sent,
        messages_sent + _withdraw_messages(db, alarms.rename(db, run, patient.id)),
    )
    times = " to ".join(each.isoformat(timespec="seconds") for each in (run.start_at, run.end_at))
    old, new = (f"patient {id_}" if id_ else "nobody" for id_ in (former_id, patient.id))
    for id_ in filter(None, (former_id, patient.id)):
        audit.record(db, by, "move", f"recording {run.id}, {times}, from {old} to {new}", id_)
    return Moved(replace(run, patient=patient, conflict=doubt), former_id, tuple(kept), *counts)


def hold_stream(db: sa.Connection, device_id: str, stream: str, since: datetime, why: str) -> None:
    """Leave it to a person whose a stream's live signal is, from when it was acquired `since`."""
    for run in intake.runs_not_in_doubt(db, device_id, stream, since):
        moment = run.end_at - (run.acquired_at - since)
        if moment - run.start_at < timedelta(seconds=2 * SEGMENT_S):  # it began with the doubt
            moment = run.start_at
        seam = moves.nearest_seam(db, run, sample_at(db, run, moment))
        if moves.has_signal(db, run, seam, run.stop_sample):
            by = Actor("receiver", device_id)
            held = move(db, run.id, "", by, moment, doubt=why).run if run.patient.id else run
            intake.put_in_doubt(db, held, why)


def refile_under_other_orders(db: sa.Connection, run_id: int, order_ids: Collection[int]) -> None:
    """Withdraw what a run's patient was sent under orders that turn out to be another's."""
    run = moves.lock_run(db, run_id)
    made = objects.made_from(db, run.id, (run.first_sample, run.stop_sample))
    if wrong := [each for each in made if each.order_id in order_ids]:
        filings.begin_move(db, run.id)
        _withdraw(db, run.id, wrong)


def describe(db: sa.Connection, moved: Moved) -> list[str]:
    """What a move did, and what it left for a person to do."""
    run = moved.run
    old = f"patient {moved.former_id}" if moved.former_id else "nobody"
    span = f"{run.start_at.astimezone():%F %T} to {run.end_at.astimezone():%F %T}"
    lines = [f"Run {run.id}, {span}, has moved from {old} to patient {run.patient.id}."]
    lines += [f"The rest stays with {old}, as run {id_}." for id_ in moved.kept_runs]
    if moved.withdrawn_objects or moved.withdrawn_messages:
        sent = (
            count(moved.withdrawn_objects, "object"),
            count(moved.withdrawn_messages, "HL7 message"),
        )
        lines.append("The receiver withdraws {} and {}, and sends the signal again.".format(*sent))
    wearer = wearer_at(db, run.device_id, now())
    if run.live and not run.ended and wearer.assignment_id == run.assignment_id:
        lines.append(
            f"What {run.device_id} still adds to this run follows it. Its next run does not: "
            "assign the device too, or correct the patient at the bedside."
        )
    return lines


def _span(
    db: sa.Connection, run: Run, since: datetime | None, until: datetime | None
) -> filings.Span:
    start, stop = (
        moves.nearest_seam(db, run, sample_at(db, run, moment)) if moment else edge
        for moment, edge in ((since, run.first_sample), (until, run.stop_sample))
    )
    if not moves.has_signal(db, run, start, stop):
        began, ended = (f"{each.astimezone():%F %T}" for each in (run.start_at, run.end_at))
        raise LeadwireError(
            f"run {run.id} has no whole segment between these times; it is from {began} to {ended}"
        )
    return start, stop


def _withdraw(db: sa.Connection, run_id: int, wrong: Sequence[Kept]) -> tuple[int, int]:
    """Take objects out of use. Returns how many of them, and of their results, had been sent."""
    for each in wrong:
        _retract_from_fhir(db, each)
    for each in wrong:
        objects.set_stage(db, each.id, objects.WITHDRAWN)
    signal = [each for each in wrong if not each.is_document]
    filings.unfile(db, run_id, [(each.first_sample, each.stop_sample) for each in signal])
    orders.release_unused(db, {each.order_id for each in wrong if each.order_id})
    reports.recall(db, [each.id for each in wrong])
    return _withdraw_objects(db, wrong), _withdraw_messages(db, [each.result_id for each in wrong])


def _retract_from_fhir(db: sa.Connection, kept: Kept) -> None:
    if reached := queues.recall(db, kept.id, "fhir"):
        objects.keep_retraction(db, kept.id, retraction(bundle_for(db, kept.id)))
        queues.queue_again(db, kept.id, "fhir", reached)


def _withdraw_objects(db: sa.Connection, wrong: Sequence[Kept]) -> int:
    """Queue a rejection note for each study, to wherever one of its objects may have gone."""

    def study_of(kept: Kept) -> tuple[str, str]:
        return kept.study_uid, kept.patient_id

    total, site = 0, read_naming(db)
    for _, of_study in groupby(sorted(wrong, key=study_of), study_of):
        sent, destinations = [], set()
        for each in of_study:
            if reached := queues.recall(db, each.id, "dicom"):
                sent.append(each)
                destinations |= reached
        if sent:
            issuer = patients.whole_identifier(db, site, sent[0].patient_id).authority
            note_id = objects.keep_note(db, write_rejection(sent, issuer, now()), sent[0])
            queues.queue_note(db, note_id, destinations)
        total += len(sent)
    return total


def _withdraw_messages(db: sa.Connection, control_ids: Sequence[str]) -> int:
    total = 0
    for control_id in control_ids:
        if recalled := queues.recall_message(db, control_id):
            content, destinations = recalled
            own_id = queues.control_id("withdrawal", control_id)
            message = withdrawal(parse(content), own_id, now().astimezone())
            queues.queue_withdrawal(db, own_id, message, destinations)
            total += 1
    return total
