"""The tables of devices and of who wears them."""

import sqlalchemy as sa
from sqlalchemy import Column, Table

from leadwire.node.store.tables.base import Moment, RowId, metadata

devices = Table(
    "devices",
    metadata,
    Column("id", sa.Text, primary_key=True),
    Column("label", sa.Text, nullable=False),
    Column("secret", sa.LargeBinary, nullable=False),
    Column("paired_at", Moment, nullable=False),
    Column("revoked_at", Moment),
    Column("last_seen", Moment),
    Column("backlog", sa.BigInteger, nullable=False, default=0),  # as the edge last said
    Column("stored", sa.BigInteger, nullable=False, default=0),
    Column("repeats", sa.BigInteger, nullable=False, default=0),
    Column("refused", sa.BigInteger, nullable=False, default=0),
)

invites = Table(
    "invites",
    metadata,
    Column("number", sa.Integer, primary_key=True, autoincrement=False),
    Column("code_secret", sa.Integer),  # wiped by the first offer: one guess for each code
    Column("created_at", Moment, nullable=False),
    Column("expires_at", Moment, nullable=False),
    Column("label", sa.Text, nullable=False),
    Column("patient_id", sa.Text, nullable=False),
    Column("device_id", sa.Text),
    Column("offer", sa.LargeBinary),
    Column("answer", sa.LargeBinary),
    Column("secret", sa.LargeBinary),
    Column("confirmed", sa.Boolean, nullable=False, default=False),
)

# Who wears a device from `since` on; a later row overrides. An empty patient ID is nobody.
assignments = Table(
    "assignments",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("device_id", sa.Text, nullable=False, index=True),
    Column("patient_id", sa.Text, nullable=False),
    Column("since", Moment, nullable=False),
)
