"""The version of the database, and bringing it up to date."""

from pathlib import Path

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError

# The last step in migrations/versions. Knowing it saves every command from importing Alembic.
REVISION = "0006"
UPGRADE_LOCK = int.from_bytes(b"leadwire")  # PostgreSQL names its advisory locks by number


def is_current(db: sa.Connection) -> bool:
    """False if the database is empty or older. One that is newer, or not ours, is refused."""
    tables = set(sa.inspect(db).get_table_names())
    if not tables:
        return False
    versioned = "alembic_version" in tables
    found = db.scalar(sa.text("SELECT version_num FROM alembic_version")) if versioned else ""
    if not (found and found.isdigit() and len(found) == len(REVISION)):
        raise LeadwireError("the database belongs to another program; give leadwire an empty one")
    if found > REVISION:
        raise LeadwireError(
            f"the database is of version {found}, from a newer leadwire; upgrade this one"
        )
    return bool(found == REVISION)


def upgrade(db: sa.Connection) -> None:
    """Migrate within the caller's transaction, so that a crash leaves the old version whole."""
    from alembic import command, config

    if db.dialect.name == "postgresql":  # receivers that start together take turns
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(UPGRADE_LOCK)))
    settings = config.Config(attributes={"connection": db})
    steps = Path(__file__).with_name("migrations")
    settings.set_main_option("script_location", str(steps).replace("%", "%%"))
    command.upgrade(settings, "head")
