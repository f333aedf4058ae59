"""The version of the database, and bringing it up to date."""

import importlib.util

import sqlalchemy as sa

from leadwire.node.store.tables import metadata


def is_current(db: sa.Connection) -> bool:
    for name in ("leadwire.node.hospital.tables", "leadwire.node.web.tables"):
        try:
            importlib.import_module(name)
        except ModuleNotFoundError:
            continue
    return set(metadata.tables) <= set(sa.inspect(db).get_table_names())


def upgrade(db: sa.Connection) -> None:
    if db.dialect.name == "postgresql":
        db.execute(sa.text("SELECT pg_advisory_xact_lock(1)"))
    metadata.create_all(db)
