"""`leadwire assign`."""

import logging
import shlex
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.node.cli import options
from leadwire.node.clinical.words import printable

if TYPE_CHECKING:
    from sqlalchemy import Connection

log = logging.getLogger(__name__)

DEVICE_HELP = "A device's ID or label, from `leadwire status`."


def _time(name: str, help_text: str) -> Any:
    return typer.Option(name, metavar="T", parser=options.moment, help=help_text)


def assign(
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", help=DEVICE_HELP)] = None,
    patient_id: options.PatientId = None,
    nobody: Annotated[bool, typer.Option("--nobody", help="The device is worn by nobody.")] = False,
    since: Annotated[
        datetime | None,
        _time(
            "--since", "An earlier start, for signal still to arrive. What is stored does not move."
        ),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**62, help="Instead of a device: a stored run."),
    ] = None,
    move: Annotated[
        bool,
        typer.Option(
            "--move", help="Take the run from the patient it has, and withdraw what was sent."
        ),
    ] = False,
    start: Annotated[
        datetime | None, _time("--from", "Move only the signal from this time.")
    ] = None,
    end: Annotated[datetime | None, _time("--to", "Move only the signal up to this time.")] = None,
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """Say which patient wears a device from now on, or whom a stored run belongs to."""
    if (device is None) == (run is None):
        raise typer.BadParameter("give a DEVICE or --run")
    if nobody == bool(patient_id) or (nobody and run is not None):
        raise typer.BadParameter("give --patient-id, or --nobody for a device")
    if (move and run is None) or ((start or end) and not move):
        raise typer.BadParameter("--from and --to go with --move, and --move with --run")
    if since and run is not None:
        raise typer.BadParameter("--since is for a device; for part of a run give --move --from")
    if start and end and start >= end:
        raise typer.BadParameter("--from must be before --to")
    from leadwire.node.cli.hospital.user import operator
    from leadwire.node.hospital import correction
    from leadwire.node.store import audit, runs
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.writing() as connection:
        if run is None:
            lines = _assign_device(connection, device or "", patient_id or "", since)
        elif move:
            moved = correction.move(connection, run, patient_id or "", operator(), start, end)
            lines = correction.describe(connection, moved)
        else:
            runs.attach_run(connection, run, patient_id or "")
            audit.record(connection, operator(), "attach", f"recording {run}", patient_id or "")
            lines = [f"Run {run} belongs to patient {patient_id}."]
    print("\n".join(map(printable, lines)))


def _assign_device(
    db: "Connection", name: str, patient_id: str, since: datetime | None
) -> list[str]:
    from leadwire.node.cli.hospital.user import operator
    from leadwire.node.store import audit, devices, runs

    found = devices.find_device(db, name)
    devices.assign(db, found.id, patient_id, since)
    audit.record(db, operator(), "assign", f"device {found.id}", patient_id)
    start = f"{since:%F %T}" if since else "now"
    whom = f"patient {patient_id}" if patient_id else "for nobody"
    lines = [f"From {start} on, {name} records {whom}."]
    for run in runs.find_runs(db, device_id=found.id, since=since) if since else ():
        if since and run.patient.id != patient_id:
            span = (
                f"{max(since, run.start_at).astimezone():%F %T} to {run.end_at.astimezone():%F %T}"
            )
            owner = f"patient {run.patient.id}" if run.patient.id else "nobody"
            lines.append(f"Not moved: run {run.id}, {span}, is stored under {owner}. To move it:")
            target = shlex.quote(patient_id) if patient_id else "ID"
            command = f"--run {run.id} --patient-id {target} --move --from {since.isoformat()}"
            lines.append(f"  leadwire assign {command}")
    return lines
