"""`leadwire invite`, `assign` and `revoke`."""

import json
import logging
from datetime import datetime, timedelta
from typing import Annotated

import typer

from leadwire.node.cli import options

log = logging.getLogger(__name__)

DEVICE_HELP = "A device's ID or label, from `leadwire status`."


def invite(
    state: options.State = None,
    db: options.Database = None,
    label: Annotated[
        str, typer.Option(metavar="TEXT", help="What to call the device, such as 'Bed 4'.")
    ] = "",
    patient_id: options.PatientId = None,
    minutes: Annotated[
        float,
        typer.Option(metavar="N", max=43_200, callback=options.positive, help="The code's life."),
    ] = 15,
    as_json: options.Json = False,
) -> None:
    """Print a one-time code that pairs one edge with this receiver."""
    from leadwire.node.store.database import open_store
    from leadwire.node.store.invites import create_invite

    with open_store(state, db) as store, store.writing() as connection:
        made = create_invite(
            connection,
            lifetime=timedelta(minutes=minutes),
            label=label,
            patient_id=patient_id or "",
        )
    if as_json:
        print(json.dumps({"code": str(made.code), "expires_at": made.expires_at.isoformat()}))
    else:
        print(made.code)
        log.info("Give it to `leadwire edge --code` within %g minutes. It works once.", minutes)


def assign(
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", help=DEVICE_HELP)] = None,
    patient_id: options.PatientId = None,
    nobody: Annotated[bool, typer.Option("--nobody", help="The device is worn by nobody.")] = False,
    since: Annotated[
        datetime | None,
        typer.Option(
            metavar="T",
            parser=options.moment,
            help="An earlier start, for signal still to arrive. What is stored does not move.",
        ),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(metavar="N", help="Instead of a device: a stored run that has no patient."),
    ] = None,
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """Say which patient wears a device from now on, or whom a stored run belongs to."""
    if (device is None) == (run is None):
        raise typer.BadParameter("give a DEVICE or --run")
    if nobody == bool(patient_id) or (nobody and run is not None):
        raise typer.BadParameter("give --patient-id, or --nobody for a device")
    from leadwire.node.store import devices, runs
    from leadwire.node.store.database import open_store

    with open_store(state, db) as store, store.writing() as connection:
        if run is not None:
            runs.attach_run(connection, run, patient_id or "")
        else:
            found = devices.find_device(connection, device or "")
            devices.assign(connection, found.id, patient_id or "", since)
    start = f"{since:%F %T}" if since else "now"
    what = f"Run {run} belongs to" if run is not None else f"From {start} on, {device} records"
    print(what, f"patient {patient_id}." if patient_id else "for nobody.")


def revoke(
    device: Annotated[str, typer.Argument(metavar="DEVICE", help=DEVICE_HELP)],
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """End a device's access, at once. What it has sent stays."""
    from leadwire.node.store import devices
    from leadwire.node.store.database import open_store

    with open_store(state, db) as store, store.writing() as connection:
        found = devices.find_device(connection, device)
        devices.revoke(connection, found.id)
    print(f"Revoked {found.id}. It needs a new code to pair again.")
