"""The tables of the site as a whole: its settings, its broker's accounts and its receivers."""

import sqlalchemy as sa
from sqlalchemy import Column, Table

from leadwire.node.store.tables.base import Moment, metadata

installation = Table(
    "installation",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("value", sa.JSON, nullable=False),
)

# Those of receivers, gateways and invites. A paired device's follows from its secret.
broker_accounts = Table(
    "broker_accounts",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("password", sa.Text, nullable=False),
    Column("role", sa.Text, nullable=False),
    Column("invite", sa.Integer),
)

# What each running receiver last said of itself.
receivers = Table(
    "receivers",
    metadata,
    Column("id", sa.Text, primary_key=True),
    Column("host", sa.Text, nullable=False),
    Column("reported_at", Moment, nullable=False),
    Column("problems", sa.JSON, nullable=False),
)
