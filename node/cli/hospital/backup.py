"""`leadwire backup`."""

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
        back_up(store, out)
    print(out)
