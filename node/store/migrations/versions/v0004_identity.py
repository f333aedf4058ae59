"""Kinds of patient ID, visits, merges that can be undone, moved signal, and monitor feeds."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

MOMENT = sa.BigInteger()
ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    for table, column in (
        ("patients", sa.Column("id_type", sa.Text(), nullable=False, server_default="")),
        ("patients", sa.Column("merged_via", sa.Text())),
        (
            "patients",
            sa.Column("provisional", sa.Boolean(), nullable=False, server_default=sa.false()),
        ),
        ("patients", sa.Column("visit", sa.JSON())),
        ("orders", sa.Column("merged_from", sa.Text())),
        ("filings", sa.Column("moves", sa.Integer(), nullable=False, server_default="0")),
        (
            "dicom_objects",
            sa.Column("hollow", sa.Boolean(), nullable=False, server_default=sa.false()),
        ),
        ("dicom_objects", sa.Column("retraction", sa.LargeBinary())),
        ("deliveries", sa.Column("follows", sa.BigInteger())),
        ("deliveries", sa.Column("not_before", MOMENT)),
    ):
        op.add_column(table, column)
    op.create_table(
        "site_names",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_site_names"),
    )
    op.create_table(
        "merged_runs",
        sa.Column("run_id", ROW_ID, autoincrement=False, nullable=False),
        sa.Column("former_id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("run_id", name="pk_merged_runs"),
        _goes_with_run("merged_runs"),
    )
    op.create_table(
        "run_parts",
        sa.Column("run_id", ROW_ID, autoincrement=False, nullable=False),
        sa.Column("rest_id", sa.BigInteger(), nullable=False),
        sa.Column("seam", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("run_id", name="pk_run_parts"),
        _goes_with_run("run_parts"),
    )
    op.create_table(
        "feeds",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("bed", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("heard_at", MOMENT, nullable=False),
        sa.Column("stated_end", MOMENT),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_feeds"),
        sa.UniqueConstraint("device_id", name="uq_feeds_device_id"),
    )
    # What is still known of earlier merges, so that they too can be undone.
    op.execute("UPDATE patients SET merged_via = merged_into")
    op.execute(
        "INSERT INTO merged_runs (run_id, former_id) SELECT runs.id, patients.id FROM runs "
        "JOIN assignments ON assignments.id = runs.assignment_id "
        "JOIN patients ON patients.id = assignments.patient_id "
        "WHERE patients.merged_into = runs.patient_id"
    )


def _goes_with_run(table: str) -> sa.ForeignKeyConstraint:
    name = f"fk_{table}_run_id"
    return sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=name, ondelete="CASCADE")
