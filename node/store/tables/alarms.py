"""The tables of alarms."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table

from leadwire.node.store.tables.base import Moment, RowId, metadata

alarms = Table(
    "alarms",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id"), nullable=False),
    Column("kind", sa.Text, nullable=False),
    Column("start_at", Moment, nullable=False),
    Column("end_at", Moment, nullable=False),  # moves on while the episode lasts
    Column("began_at", Moment, nullable=False),  # on our clock, even for a file from long ago
    Column("stored_at", Moment, nullable=False),
    Column("acknowledged_at", Moment, index=True),
    Column("acknowledged_by", sa.Text),
    Index(None, "run_id", "end_at"),
    sqlite_autoincrement=True,
)
