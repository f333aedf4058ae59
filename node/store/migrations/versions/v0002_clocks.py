"""Streams and their clocks, parts of segments, and directives."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

MOMENT = sa.BigInteger()


def upgrade() -> None:
    op.create_table(
        "streams",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("heard_at", MOMENT, nullable=False),
        sa.Column("newest_frame", sa.BigInteger(), nullable=False),
        sa.Column("frames_before", sa.BigInteger(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("bit_per_s", sa.Double()),
        sa.Column("outbox_lasts_s", sa.Double()),
        sa.Column("live_from_s", sa.Double()),
        sa.Column("live_to_s", sa.Double()),
        sa.Column("cloned_from_s", sa.Double()),
        sa.Column("cloned_to_s", sa.Double()),
        sa.Column("offset_low_s", sa.Double()),
        sa.Column("offset_high_s", sa.Double()),
        sa.Column("offset_at_s", sa.Double()),
        sa.Column("newest_segment", sa.BigInteger()),
        sa.Column("previews", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("device_id", "stream", name="pk_streams"),
    )
    op.create_index("ix_streams_heard_at", "streams", ["heard_at"])
    op.create_table(
        "directives",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("assignment_id", sa.BigInteger()),
        sa.Column("confirmed_by", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("device_id", "name", name="pk_directives"),
    )
    op.create_table(
        "slices",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("stop", sa.BigInteger(), nullable=False),
        sa.Column("received_at", MOMENT, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("device_id", "stream", "number", "start", "stop", name="pk_slices"),
    )
