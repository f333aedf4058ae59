"""The version of the database, and bringing it up to date."""

import logging
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError

# The last step in migrations/versions. Knowing it saves every command from importing Alembic.
REVISION = "0006"
UPGRADE_LOCK = int.from_bytes(b"leadwire")  # PostgreSQL names its advisory locks by number
APPLICATION = f"leadwire {REVISION}"  # how our sessions introduce themselves to PostgreSQL
COMPANY_S = 3.0  # programs that start together need this long to get out of each other's way
SPARE_BYTES = 20_000_000
# The tables that the steps rewrite, then those that they index. The log holds each change again.
UPGRADE_BYTES_PER_ROW = {
    **dict.fromkeys(("alarms", "filings", "patients", "runs"), 2000),
    **dict.fromkeys(("assignments", "dicom_objects", "hl7_messages", "hl7_received"), 100),
}

log = logging.getLogger(__name__)


def version(db: sa.Connection) -> str | None:
    """None if the database is empty. One that is newer, or not ours, is refused."""
    tables = set(sa.inspect(db).get_table_names())
    if not tables:
        return None
    versioned = "alembic_version" in tables
    found = db.scalar(sa.text("SELECT version_num FROM alembic_version")) if versioned else ""
    if not (found and found.isdigit() and len(found) == len(REVISION)):
        raise LeadwireError("the database belongs to another program; give leadwire an empty one")
    if found > REVISION:
        raise LeadwireError(
            f"the database is of version {found}, from a newer leadwire; upgrade this one"
        )
    return str(found)


def older_session(db: sa.Connection) -> str | None:
    """Names a PostgreSQL session of an older leadwire. The first release gave its own no name."""
    others = sa.text(
        "SELECT pid, application_name FROM pg_stat_activity WHERE datname = current_database()"
        " AND usename = current_user AND backend_type = 'client backend'"
    )
    for pid, name in db.execute(others):
        if not name or (name.startswith("leadwire ") and name < APPLICATION):
            return f"the session with process ID {pid}"
    return None


def is_open_elsewhere(path: Path) -> bool:
    """With a write-ahead log, even an idle connection keeps others from locking the whole file."""
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as db:
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            return error.sqlite_errorname.startswith("SQLITE_BUSY")
    return False


def upgrade(db: sa.Connection) -> None:
    """Migrate within the caller's transaction, so that a crash leaves the old version whole."""
    from alembic import command, config

    if db.dialect.name == "postgresql":  # receivers that start together take turns
        db.execute(sa.text("SET LOCAL lock_timeout = 0"))
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(UPGRADE_LOCK)))
    if (old := version(db)) == REVISION:
        return
    if old:
        _check_room(db)
        log.info("upgrading the database from version %s to %s; this is done once", old, REVISION)

    def tell(step: Any, **_: object) -> None:
        if old:
            done, steps = (int(each) - int(old) for each in (step.up_revision_id, REVISION))
            log.info("upgrading the database: step %d of %d is done", done, steps)

    settings = config.Config(attributes={"connection": db, "after_each_step": tell})
    steps = Path(__file__).with_name("migrations")
    settings.set_main_option("script_location", str(steps).replace("%", "%%"))
    command.upgrade(settings, "head")


def room_needed(db: sa.Connection) -> int:
    """The bytes of disk that an upgrade may take until it commits. It rewrites no signal."""
    return sum(
        each * db.execute(sa.select(sa.func.count()).select_from(sa.table(name))).scalar_one()
        for name, each in UPGRADE_BYTES_PER_ROW.items()
    )


def _check_room(db: sa.Connection) -> None:
    needed = room_needed(db) + SPARE_BYTES
    need = f"upgrading the database may take {needed / 1e6:,.0f} MB of disk"
    try:
        folder = _data_folder(db)
        free = shutil.disk_usage(folder).free if folder else None
    except OSError:  # the server is in a container, or its folder is closed to us
        free = None
    if free is None:
        log.warning("%s, and PostgreSQL does not say how much it has free", need)
    elif free < needed:
        raise LeadwireError(
            f"{need}, and {free / 1e6:,.0f} MB are free in {folder}; make room, then try again"
        )


def _data_folder(db: sa.Connection) -> str | None:
    """None if the server is on another machine, or hides its settings from our role."""
    if db.dialect.name == "sqlite":
        return str(Path(str(db.engine.url.database)).parent)
    if_local = sa.text(
        "SELECT setting FROM pg_settings WHERE name = 'data_directory'"
        " AND inet_server_addr() IS NOT DISTINCT FROM inet_client_addr()"
    )
    folder: str | None = db.scalar(if_local)
    return folder
