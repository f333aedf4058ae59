"""The tables of what people and carts said about signal, and of what was erased."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table, UniqueConstraint

from leadwire.node.store.tables.base import Moment, RowId, metadata

# What the cart or watch that made a run said of it.
cart_readings = Table(
    "cart_readings",
    metadata,
    Column("run_id", RowId, primary_key=True, autoincrement=False),
    Column("reading", sa.JSON, nullable=False),
)

# Laid over the findings whenever they are read, so that analysis cannot undo them.
corrections = Table(
    "corrections",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("run_id", sa.BigInteger, nullable=False),
    Column("kind", sa.Text, nullable=False),  # "beat", or the kind of a rejected episode
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("label", sa.Text, nullable=False),  # of a beat; empty if it is none
    Column("made_by", sa.Text, nullable=False),
    Column("made_at", Moment, nullable=False),
    Index(None, "run_id", "first_sample"),
    sqlite_autoincrement=True,
)

# Each version of each report. Once a row is there, only the last two columns change.
reports = Table(
    "reports",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("report_id", sa.Text, nullable=False),
    Column("version", sa.Integer, nullable=False),
    Column("run_id", sa.BigInteger, nullable=False, index=True),
    Column("patient_id", sa.Text, nullable=False, index=True),  # whose the run was at the time
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("issued_at", Moment, nullable=False),
    Column("statements", sa.JSON, nullable=False),
    Column("measurements", sa.JSON, nullable=False),
    Column("not_assessed", sa.JSON, nullable=False),
    Column("conclusion", sa.Text, nullable=False),
    Column("signed_by", sa.Text, nullable=False),
    Column("urgent", sa.Boolean, nullable=False, index=True),
    Column("pdf", sa.LargeBinary),  # as it was signed
    Column("due", sa.Boolean, nullable=False, index=True),  # to be handed to hospital systems
    Column("object_id", sa.BigInteger, index=True),  # its Encapsulated PDF, once it has been
    UniqueConstraint("report_id", "version"),
    sqlite_autoincrement=True,
)

# Digests of what was erased, by which it is known if it is sent again.
erased = Table(
    "erased",
    metadata,
    Column("digest", sa.LargeBinary, primary_key=True),
    Column("at", Moment, nullable=False, index=True),
)
