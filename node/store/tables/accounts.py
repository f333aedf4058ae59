"""The tables of accounts, their sessions and what they did."""

import sqlalchemy as sa
from sqlalchemy import Column, Table

from leadwire.node.store.tables.base import Moment, RowId, metadata

users = Table(
    "users",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("password_hash", sa.Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("role", sa.Text, nullable=False, server_default="admin"),
)

# What a script shows in place of signing in. Only a digest of each is kept.
api_tokens = Table(
    "api_tokens",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("digest", sa.LargeBinary, nullable=False, unique=True),
    Column("role", sa.Text, nullable=False),
    Column("created_at", Moment, nullable=False),
)

# Only a digest of each token is kept, so a copy of the database signs nobody in.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", sa.LargeBinary, primary_key=True),
    Column("user_name", sa.Text, sa.ForeignKey("users.name", ondelete="CASCADE"), nullable=False),
    Column("is_ticket", sa.Boolean, nullable=False),  # good for nothing but one sign-in
    Column("expires_at", Moment, nullable=False),
)

sign_in_attempts = Table(
    "sign_in_attempts",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("name_digest", sa.LargeBinary, nullable=False),  # people type passwords as names
    Column("address", sa.Text, nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("user_name", sa.Text, nullable=False, index=True),
    Column("address", sa.Text, nullable=False),
    Column("action", sa.Text, nullable=False),
    Column("patient_id", sa.Text, nullable=False, index=True),
    Column("detail", sa.Text, nullable=False),
    sqlite_autoincrement=True,
)
