"""The tables of alarms, of their limits, and of who is told of them."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table, UniqueConstraint

from leadwire.node.store.tables.base import Moment, RowId, metadata

alarms = Table(
    "alarms",
    metadata,
    Column("id", RowId, primary_key=True),
    # On a thin link an alarm comes before any signal. Once it has a run, that names the patient.
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id")),
    Column("device_id", sa.Text, nullable=False),
    Column("assignment_id", sa.BigInteger, nullable=False),
    Column("patient_id", sa.Text, nullable=False),
    Column("live", sa.Boolean, nullable=False),  # or else it belongs to its run alone
    Column("start_at", Moment, nullable=False),  # by the recording's own times
    Column("end_at", Moment, nullable=False),
    Column("stored_at", Moment, nullable=False),
    # The fields of `Life`. Those of a live alarm are on our clock, even for a file from long ago.
    Column("kind", sa.Text, nullable=False),
    Column("priority", sa.Text, nullable=False),
    Column("began_at", Moment, nullable=False),
    Column("last_at", Moment, nullable=False),
    Column("called_at", Moment, nullable=False),
    Column("over_at", Moment),
    Column("episodes", sa.Integer, nullable=False),
    Column("acknowledged_at", Moment),
    Column("part_of", sa.Text, nullable=False),
    Column("acknowledged_by", sa.Text),
    Column("heart_rate_bpm", sa.Double),
    Column("notice_start_s", sa.Double),  # by which the edge knows its newest episode
    Column("verdict", sa.Text, nullable=False, index=True),  # of analysis; see `Verdict`
    Column("ending", sa.Text, nullable=False),  # why it ended, unless its condition did
    Column("reported", sa.JSON(none_as_null=True)),  # what hospital systems were last told of it
    Column("to_report", sa.Boolean, nullable=False),  # they may have to be told more
    Index(None, "run_id", "end_at"),
    Index(None, "over_at", "device_id"),
    Index(None, "device_id", "last_at"),
    Index(None, "to_report", "stored_at"),
    Index(None, "acknowledged_at", "called_at"),
    sqlite_autoincrement=True,
)

# The limits that a clinician has set for whoever wears a device under one assignment.
bed_limits = Table(
    "bed_limits",
    metadata,
    Column("device_id", sa.Text, primary_key=True),
    Column("assignment_id", sa.BigInteger, primary_key=True),
    Column("patient_id", sa.Text, primary_key=True),  # empty if the assignment names the patient
    Column("limits", sa.JSON, nullable=False),
    Index(None, "assignment_id", "patient_id"),
)

# The limits that an edge was started with, if it was given any.
run_limits = Table(
    "run_limits",
    metadata,
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("limits", sa.JSON, nullable=False),
)

# The samples at which the patient marked a symptom.
symptoms = Table(
    "symptoms",
    metadata,
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("sample", sa.BigInteger, primary_key=True),
)

notifications = Table(
    "notifications",
    metadata,
    Column("id", RowId, primary_key=True),
    Column(
        "alarm_id", sa.BigInteger, sa.ForeignKey("alarms.id", ondelete="CASCADE"), nullable=False
    ),
    Column("due_at", Moment, nullable=False),
    Column("target", sa.Text, nullable=False),  # a name for its URL, which holds secrets
    Column("attempts", sa.Integer, nullable=False),
    Column("next_try_at", Moment, index=True),  # None once it is sent or needless
    UniqueConstraint("alarm_id", "due_at", "target"),
    sqlite_autoincrement=True,
)
