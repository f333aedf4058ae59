"""A consistent copy of an SQLite store."""

import os
from pathlib import Path

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.database import Store
from leadwire.node.store.folder import private_file


def back_up(store: Store, out: Path) -> None:
    """The copy is one file, readable by its owner alone, and appears only when it is whole."""
    if store.engine.dialect.name != "sqlite":
        raise LeadwireError("back up PostgreSQL with its own pg_dump; see docs/operations.md")
    if out.exists():
        raise LeadwireError(f"{out} exists already; choose a new name")
    draft = out.with_name(f".{out.name}.partial")
    draft.unlink(missing_ok=True)
    try:
        with store.connection() as db:
            db.exec_driver_sql("VACUUM INTO ?", (str(private_file(draft)),))
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
