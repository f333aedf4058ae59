"""Credentials for the broker, heartbeats, and what keeps recurring queries out of the past."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    _installation()
    _summaries()
    _indexes()


def _summaries() -> None:
    op.add_column(
        "runs", sa.Column("unfiled", sa.Boolean, nullable=False, server_default=sa.true())
    )
    op.execute(
        "UPDATE runs SET unfiled = FALSE WHERE EXISTS (SELECT 1 FROM filings WHERE run_id = runs.id"
        " AND complete_at = runs.received_at AND complete_samples = runs.stored_samples)"
    )
    op.execute("ALTER TABLE filings DROP COLUMN complete_at")
    op.execute("ALTER TABLE filings DROP COLUMN complete_samples")
    op.add_column(
        "destinations", sa.Column("sent", sa.BigInteger, nullable=False, server_default="0")
    )
    op.execute(
        "UPDATE destinations SET sent ="
        " (SELECT count(*) FROM deliveries WHERE state = 'sent' AND destination = name)"
    )


def _indexes() -> None:
    for name in ("runs_received_at", "assignments_device_id", "alarms_acknowledged_at"):
        op.drop_index(f"ix_{name}")
    for table, *columns in (
        ("runs", "unfiled"),
        ("runs", "device_id", "acquired_at"),
        ("assignments", "device_id", "id"),
        ("streams", "device_id", "live_to_s"),
        ("alarms", "acknowledged_at", "called_at"),
        ("bed_limits", "assignment_id", "patient_id"),
        ("dicom_objects", "created_at"),
        ("hl7_messages", "created_at"),
        ("hl7_received", "received_at"),
    ):
        op.create_index("_".join(["ix", table, *columns]), table, columns)


def _installation() -> None:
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
