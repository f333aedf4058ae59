"""Credentials for the broker, and heartbeats."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    settings = op.create_table(
        "installation",
        sa.Column("name", sa.Text),
        sa.Column("value", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_installation"),
    )
    op.bulk_insert(settings, [{"name": "identity", "value": f"leadwire-{secrets.token_hex(6)}"}])
    op.create_table(
        "broker_accounts",
        sa.Column("name", sa.Text),
        sa.Column("password", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("invite", sa.Integer),
        sa.PrimaryKeyConstraint("name", name="pk_broker_accounts"),
    )
    op.create_table(
        "receivers",
        sa.Column("id", sa.Text),
        sa.Column("host", sa.Text, nullable=False),
        sa.Column("reported_at", sa.BigInteger, nullable=False),
        sa.Column("problems", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_receivers"),
    )
