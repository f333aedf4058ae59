"""`leadwire forward`: what waits for hospital systems, and what needs a person."""

import json
from typing import Annotated

import typer

from leadwire.node.cli import options

Ids = Annotated[
    list[int] | None,
    typer.Argument(
        metavar="[N]...", min=1, max=2**62, help="Numbers from `leadwire forward list`."
    ),
]


def list_queues(
    state: options.State = None, db: options.Database = None, as_json: options.Json = False
) -> None:
    """Show each destination's queue, what was set aside or is held, and conflicts."""
    from leadwire.node.hospital.report import exchange_lines, exchange_status
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.reading() as connection:
        status = exchange_status(connection)
    lines = exchange_lines(status) or ["nothing is forwarded, and nothing is in conflict"]
    print(json.dumps(status) if as_json else "\n".join(lines))


def retry(ids: Ids = None, state: options.State = None, db: options.Database = None) -> None:
    """Send again what was set aside: all of it, or the numbers given."""
    from leadwire.node.clinical.words import count
    from leadwire.node.store import queues
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.writing() as connection:
        queued = queues.retry(connection, ids or ())
    print(f"{count(queued, 'message')} queued again")


def discard(
    ids: Ids = None,
    destination: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Forget this destination and its queue.")
    ] = None,
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """Give up on messages that were set aside, or on a destination. No signal is deleted."""
    from leadwire.node.clinical.words import count
    from leadwire.node.store import queues
    from leadwire.node.store.database import open_store

    if not (ids or destination):
        raise typer.BadParameter("give the numbers of messages, or --destination")
    with open_store(state, db, create=False) as store, store.writing() as connection:
        dropped = queues.discard(connection, ids or ())
        dropped += queues.remove_destination(connection, destination) if destination else 0
    print(f"{count(dropped, 'message')} will not be sent")


def settle(
    run: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=2**62, help="Confirm whose this held run is."),
    ] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Whose.  [default: the ID that it names]")
    ] = None,
    conflict: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=2**62, help="Dismiss this conflict.")
    ] = None,
    unmerge: Annotated[
        str | None, typer.Option(metavar="ID", help="Undo the merge that retired this patient ID.")
    ] = None,
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """Release a run whose patient was in doubt, dismiss a conflict, or undo a merge."""
    from leadwire.node.cli.hospital.user import operator
    from leadwire.node.clinical.words import count, printable
    from leadwire.node.hospital.patients import merges, registry
    from leadwire.node.store import audit, conflicts
    from leadwire.node.store.database import open_store

    if sum(map(bool, (run, conflict, unmerge))) != 1 or (patient_id and not run):
        raise typer.BadParameter(
            "give --run, with --patient-id if need be, --conflict or --unmerge"
        )
    with open_store(state, db, create=False) as store, store.writing() as connection:
        if run:
            patient = registry.confirm_run(connection, run, patient_id)
            audit.record(connection, operator(), "attach", f"recording {run}", patient.id)
            done = f"run {run} belongs to patient {patient.id}"
        elif conflict:
            conflicts.dismiss(connection, conflict)
            done = f"conflict {conflict} is dismissed"
        elif unmerge:
            moved = merges.unmerge(connection, unmerge.strip(), operator())
            done = f"patient {unmerge} is back, with {count(len(moved), 'run')}"
    print(printable(done))
