"""`leadwire backup`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from leadwire.node.cli import options


def backup(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The copy to make.")],
    state: options.State = None,
    db: options.Database = None,
) -> None:
    """Copy the receiver's SQLite database, safely, while it runs."""
    from leadwire.node.store.backup import back_up
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store:
        harmed = back_up(store, out)
    if harmed:
        logging.getLogger(__name__).warning(
            "some rows of %s could not be read and are not in the copy. To mend the site, stop the "
            "receiver, back up again and restore that copy; edges then resend what they still keep",
            ", ".join(harmed),
        )
    print(out)
