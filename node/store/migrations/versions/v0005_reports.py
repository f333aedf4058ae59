"""Carts' readings, corrections, reports and erasure."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

RowId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _required(kind: type[sa.types.TypeEngine], *names: str) -> list[sa.Column]:  # type: ignore[type-arg]
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "cart_readings",
        sa.Column("run_id", RowId, autoincrement=False, nullable=False),
        *_required(sa.JSON, "reading"),
        sa.PrimaryKeyConstraint("run_id", name="pk_cart_readings"),
    )
    op.create_table(
        "corrections",
        sa.Column("id", RowId, nullable=False),
        *_required(sa.BigInteger, "run_id", "first_sample", "stop_sample", "made_at"),
        *_required(sa.Text, "kind", "label", "made_by"),
        sa.PrimaryKeyConstraint("id", name="pk_corrections"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_corrections_run_id_first_sample", "corrections", ["run_id", "first_sample"])
    op.create_table(
        "reports",
        sa.Column("id", RowId, nullable=False),
        *_required(sa.Integer, "version"),
        *_required(sa.BigInteger, "run_id", "first_sample", "stop_sample", "issued_at"),
        *_required(sa.Boolean, "urgent", "due"),
        sa.Column("object_id", sa.BigInteger),
        *_required(sa.Text, "report_id", "patient_id", "signed_by", "conclusion"),
        *_required(sa.JSON, "statements", "measurements", "not_assessed"),
        sa.Column("pdf", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_reports"),
        sa.UniqueConstraint("report_id", "version", name="uq_reports_report_id_version"),
        sqlite_autoincrement=True,
    )
    for column in ("run_id", "patient_id", "urgent", "due", "object_id"):
        op.create_index(f"ix_reports_{column}", "reports", [column])
    op.create_table(
        "erased",
        *_required(sa.LargeBinary, "digest"),
        *_required(sa.BigInteger, "at"),
        sa.PrimaryKeyConstraint("digest", name="pk_erased"),
    )
    op.create_index("ix_erased_at", "erased", ["at"])
