"""`leadwire invite` and `revoke`."""

import json
import logging
from datetime import timedelta
from typing import Annotated

import typer

from leadwire.node.cli import options
from leadwire.node.cli.hospital.user import operator

log = logging.getLogger(__name__)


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
    link: Annotated[
        bool,
        typer.Option(
            "--link", help="Print a link that also says where the broker is, and signs in."
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Print a one-time code, or a link, that pairs one edge with this receiver."""
    from leadwire.node.store import audit, installation
    from leadwire.node.store.database import open_store
    from leadwire.node.store.invites import create_invite

    with open_store(state, db, create=not link) as store, store.writing() as connection:
        made = create_invite(
            connection,
            lifetime=timedelta(minutes=minutes),
            label=label,
            patient_id=patient_id or "",
        )
        audit.record(connection, operator(), "invite", label, patient_id or "")
        by_link = {"link": installation.invite_by_link(connection, made).link} if link else {}
        has_accounts = installation.entrance(connection) is not None
    if store.is_new:
        log.warning(
            "%s is a new database; if you meant an existing one, check --state or --db", store.name
        )
    if as_json:
        report = {"code": str(made.code), "expires_at": made.expires_at.isoformat()}
        print(json.dumps(report | by_link))
        return
    print(by_link.get("link", made.code))
    flag = "--invite" if link else "--code"
    log.info("Give it to `leadwire edge %s` within %g minutes. It works once.", flag, minutes)
    if has_accounts and not link:
        log.info("A code serves behind a gateway. To use this site's broker, an edge needs --link.")


def revoke(
    device: Annotated[
        str,
        typer.Argument(metavar="DEVICE", help="A device's ID or label, or a gateway's name."),
    ],
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """End the access of a device or a gateway, at once. What it has sent stays."""
    from leadwire.node.store import audit, devices, installation
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.writing() as connection:
        if device in installation.gateways(connection):
            installation.remove_gateway(connection, device)
            what, cure = f"gateway {device}", "a new link to sign in again"
        else:
            found = devices.find_device(connection, device)
            devices.revoke(connection, found.id)
            what, cure = f"device {found.id}", "a new invite to pair again"
        audit.record(connection, operator(), "revoke", what)
    print(f"Revoked {what}. It needs {cure}.")
