"""The life of an alarm, limits, notifications, roles and tokens."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

MOMENT = sa.BigInteger()
ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _roles()
    _life_of_alarms()
    _limits_and_symptoms()
    _notifications()


def _roles() -> None:
    op.add_column("users", sa.Column("role", sa.Text(), nullable=False, server_default="admin"))
    op.create_table(
        "api_tokens",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_api_tokens"),
        sa.UniqueConstraint("digest", name="uq_api_tokens_digest"),
    )


def _life_of_alarms() -> None:
    of_run = "(SELECT {} FROM runs WHERE runs.id = alarms.run_id)".format
    told = "SELECT 1 FROM announced WHERE alarm_id = alarms.id"
    added: dict[str, tuple[sa.types.TypeEngine[Any], str]] = {
        "device_id": (sa.Text(), of_run("device_id")),
        "assignment_id": (sa.BigInteger(), of_run("assignment_id")),
        "patient_id": (sa.Text(), of_run("patient_id")),
        "live": (sa.Boolean(), of_run("live")),
        "priority": (
            sa.Text(),
            "CASE WHEN kind IN ('asystole', 'vf', 'vt') THEN 'high' "
            "WHEN kind = 'leads_off' THEN 'low' ELSE 'medium' END",
        ),
        "last_at": (MOMENT, "began_at + end_at - start_at"),
        "called_at": (MOMENT, "stored_at"),
        "episodes": (sa.Integer(), "1"),
        "part_of": (sa.Text(), "''"),
        "verdict": (sa.Text(), "''"),
        "ending": (sa.Text(), "''"),
        "to_report": (sa.Boolean(), f"NOT EXISTS ({told} AND control_id IS NULL)"),
    }
    optional: dict[str, sa.types.TypeEngine[Any]] = {
        "over_at": MOMENT,
        "heart_rate_bpm": sa.Double(),
        "notice_start_s": sa.Double(),
        "reported": sa.JSON(),
    }
    for name, type_ in ({name: each[0] for name, each in added.items()} | optional).items():
        op.add_column("alarms", sa.Column(name, type_))
    values = ", ".join(f"{name} = {value}" for name, (_, value) in added.items())
    op.execute(f"UPDATE alarms SET {values}")
    # One that reaches the end of a run that is still being recorded may still be going on.
    open_run = of_run("live AND NOT ended AND runs.end_at - alarms.end_at < 10000000")
    later = (
        "SELECT 1 FROM runs AS other WHERE other.device_id = alarms.device_id "
        f"AND other.acquired_at > {of_run('acquired_at')}"
    )
    op.execute(
        f"UPDATE alarms SET over_at = last_at "
        f"WHERE CASE WHEN {open_run} THEN EXISTS ({later}) ELSE TRUE END"
    )
    with op.batch_alter_table("alarms", table_kwargs={"sqlite_autoincrement": True}) as table:
        table.alter_column("run_id", existing_type=sa.BigInteger(), nullable=True)
        for name, (type_, _) in added.items():
            table.alter_column(name, existing_type=type_, nullable=False)
    for columns in (
        ["over_at", "device_id"],
        ["verdict"],
        ["device_id", "last_at"],
        ["to_report", "stored_at"],
    ):
        op.create_index(f"ix_alarms_{'_'.join(columns)}", "alarms", columns)
    _carry_over_what_was_reported()


def _carry_over_what_was_reported() -> None:
    """Hospital systems are still owed the end of each alarm and silence that they know of."""
    db, alarms = op.get_bind(), sa.Table("alarms", sa.MetaData(), autoload_with=op.get_bind())

    def told(control_id: str, priority: str, called_at: int) -> dict[str, Any]:
        return {"control_id": control_id, "priority": priority, "called_s": called_at / 1e6 + 1}

    started = (
        "SELECT id, control_id, priority, stored_at FROM alarms JOIN announced ON alarm_id = id "
        "WHERE control_id IS NOT NULL"
    )
    for alarm_id, *report in db.execute(sa.text(started)).all():
        db.execute(alarms.update().where(alarms.c.id == alarm_id).values(reported=told(*report)))
    silent = (
        "SELECT run_id, runs.device_id, assignment_id, patient_id, since, control_id "
        "FROM silences JOIN runs ON runs.id = run_id"
    )
    for row in db.execute(sa.text(silent)).mappings().all():
        times = ("start_at", "end_at", "stored_at", "began_at", "last_at", "called_at")
        db.execute(
            alarms.insert().values(
                {name: row[name] for name in ("run_id", "device_id", "assignment_id", "patient_id")}
                | dict.fromkeys(times, row["since"])
                | dict.fromkeys(("part_of", "verdict", "ending"), "")
                | {"kind": "silent", "priority": "medium", "episodes": 1}
                | {"live": True, "to_report": True}
                | {"reported": told(row["control_id"], "medium", row["since"])}
            )
        )
    op.drop_table("announced")
    op.drop_table("silences")


def _limits_and_symptoms() -> None:
    op.create_table(
        "bed_limits",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("assignment_id", sa.BigInteger(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("limits", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("device_id", "assignment_id", "patient_id", name="pk_bed_limits"),
    )
    for table, column, key in (
        ("run_limits", sa.Column("limits", sa.JSON(), nullable=False), ["run_id"]),
        ("symptoms", sa.Column("sample", sa.BigInteger(), nullable=False), ["run_id", "sample"]),
    ):
        op.create_table(
            table,
            sa.Column("run_id", sa.BigInteger(), nullable=False),
            column,
            sa.ForeignKeyConstraint(
                ["run_id"], ["runs.id"], name=f"fk_{table}_run_id", ondelete="CASCADE"
            ),
            sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"),
        )


def _notifications() -> None:
    op.create_table(
        "notifications",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("alarm_id", sa.BigInteger(), nullable=False),
        sa.Column("due_at", MOMENT, nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_try_at", MOMENT, nullable=True),
        sa.ForeignKeyConstraint(
            ["alarm_id"], ["alarms.id"], name="fk_notifications_alarm_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_notifications"),
        sa.UniqueConstraint(
            "alarm_id", "due_at", "target", name="uq_notifications_alarm_id_due_at_target"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_notifications_next_try_at", "notifications", ["next_try_at"])
