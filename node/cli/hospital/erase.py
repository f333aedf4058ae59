"""`leadwire erase`."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli import options

if TYPE_CHECKING:
    from leadwire.node.store.erasure import Erasure, Holdings

COUNTED = {
    "runs": "recording",
    "reports": "report",
    "alarms": "alarm",
    "dicom_objects": "DICOM object",
    "hl7_messages": "HL7 message",
    "quarantine": "quarantined segment",
}


def erase(
    patient_id: options.PatientId = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    state: options.State = None,
    db: options.Database = None,
    as_json: options.Json = False,
) -> None:
    """Delete all that the receiver holds of one patient, and say what remains elsewhere."""
    from leadwire.node.cli.hospital.user import operator
    from leadwire.node.clinical.words import count, printable
    from leadwire.node.store import erasure
    from leadwire.node.store.browsing import label_of
    from leadwire.node.store.database import open_store

    if not patient_id:
        raise typer.BadParameter("give --patient-id")
    with open_store(state, db, create=False) as store:
        with store.reading() as connection:
            held = erasure.find_holdings(connection, patient_id)
            labels = {each: label_of(connection, each) for each in held.device_ids}
        if not yes:
            _ask(held)
        done = erasure.erase(store, patient_id, operator())
        remains = list(_remains(done, labels, erasure.scrub(store)))
        if store.engine.dialect.name != "sqlite":
            remains.append(
                "PostgreSQL's write-ahead log and its archives, until they are recycled."
            )
    deleted = {table: done.deleted[table] for table in COUNTED}
    if as_json:
        print(json.dumps({"patient_id": patient_id, "deleted": deleted, "remains": remains}))
        return
    counts = ", ".join(count(number, COUNTED[table]) for table, number in deleted.items() if number)
    print(f"Erased patient {patient_id}: {counts or 'no signal was left'}. What remains:")
    print("\n".join(f"  {printable(line)}" for line in remains))


def _ask(held: "Holdings") -> None:
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.clinical import names, words

    who = " ".join(filter(None, [held.ids[0], held.name and f"({names.readable(held.name)})"]))
    signal = f"{words.count(len(held.run_ids), 'recording')}, {words.duration(held.hours * 3600)}"
    question = f"Erase all of patient {who}: {signal} of signal? This cannot be undone."
    try:
        agreed = typer.confirm(words.printable(question), err=True)
    except typer.Abort:
        agreed = False
    if not agreed:
        raise LeadwireError("nothing was erased; answer y, or give --yes")


def _remains(done: "Erasure", labels: dict[str, str], not_scrubbed: str) -> Iterator[str]:
    from leadwire.node.clinical.words import count

    for destination, number in sorted(done.sent_to.items()):
        yield f"{destination} was sent {count(number, 'item')}; have them deleted there."
    for device_id in done.edges:
        yield (
            f"Device {labels.get(device_id, device_id)} deletes its copies when it is next "
            "connected, unless it is revoked or runs the first release."
        )
    for device_id in done.worn:
        yield (
            f"Device {labels.get(device_id, device_id)} is still on this patient, and what it "
            "records from now on is kept."
        )
    for run_id in done.held_runs:
        yield f"Run {run_id} may be this patient's; if it is, assign it and erase again."
    if not_scrubbed:
        yield (
            f"Scraps may be left in the database's files, because {not_scrubbed}; "
            "erase again while the receiver is stopped."
        )
    yield "Backups, exported files, and what carts keep. Erase again after any restore."
    yield "The audit log, which holds the patient's ID but no name or signal."
