"""The tables of devices and their signal. A change here needs a step in `migrations/`."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table, UniqueConstraint

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
    }
)

# SQLite numbers rows by itself only in a column declared exactly INTEGER.
RowId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


class Moment(sa.TypeDecorator[datetime]):
    """An aware datetime, kept as microseconds since 1970 so that both databases treat it alike."""

    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> int | None:
        return None if value is None else (value - EPOCH) // MICROSECOND

    def process_result_value(self, value: int | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else EPOCH + value * MICROSECOND


def now() -> datetime:
    return datetime.now(UTC)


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

# One source, one patient, one rate, and one numbering of samples.
runs = Table(
    "runs",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("device_id", sa.Text, nullable=False),  # a paired device, or a sender like "dicom:CART"
    Column("token", sa.Text, nullable=False),  # the source's own name for the run
    Column("assignment_id", sa.BigInteger, nullable=False),  # 0 if there was none
    Column("patient_id", sa.Text, nullable=False, index=True),
    Column("patient_name", sa.Text, nullable=False),
    Column("birth_date", sa.Date),
    Column("sex", sa.Text, nullable=False),
    Column("conflict", sa.Text, nullable=False),  # why it has no patient, if two were named
    Column("kind", sa.Text, nullable=False),
    Column("rate_hz", sa.Double, nullable=False),
    Column("leads", sa.JSON, nullable=False),
    Column("utc_offset_s", sa.Integer, nullable=False),
    Column("clock_offset_s", sa.Double, nullable=False),  # added to the source's own times
    Column("live", sa.Boolean, nullable=False),
    Column("ended", sa.Boolean, nullable=False),
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("stored_samples", sa.BigInteger, nullable=False),
    Column("gap_samples", sa.BigInteger, nullable=False),
    Column("start_at", Moment, nullable=False),
    Column("end_at", Moment, nullable=False),
    Column("acquired_at", Moment, nullable=False),  # of the newest sample, on our clock
    Column("received_at", Moment, nullable=False, index=True),  # of the latest arrival
    Column("claimed_until", Moment),  # while one receiver analyses it
    UniqueConstraint("device_id", "token", "assignment_id"),
    sqlite_autoincrement=True,
)

segments = Table(
    "segments",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id"), nullable=False),
    Column("device_id", sa.Text, nullable=False),
    Column("stream", sa.Text, nullable=False),
    Column("number", sa.BigInteger, nullable=False),
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("start_at", Moment, nullable=False),
    Column("received_at", Moment, nullable=False, index=True),
    Column("gaps", sa.JSON, nullable=False),
    Column("filter_choice", sa.Text, nullable=False),
    Column("digest", sa.LargeBinary, nullable=False),
    Column("samples", sa.LargeBinary, nullable=False),  # packed; read without parsing DICOM
    Column("original", sa.LargeBinary),  # the edge's DICOM and HL7, packed as they came
    UniqueConstraint("device_id", "stream", "number"),
    Index(None, "run_id", "first_sample"),
    Index(None, "run_id", "start_at"),
    sqlite_autoincrement=True,
)

# Segments that still await analysis.
unanalysed = Table(
    "unanalysed",
    metadata,
    Column("segment_id", RowId, primary_key=True, autoincrement=False),
    Column("run_id", sa.BigInteger, nullable=False, index=True),
)

# What analysis, or until then the edge, found in each segment. Samples count from its first.
findings = Table(
    "findings",
    metadata,
    Column("segment_id", RowId, primary_key=True, autoincrement=False),
    Column("run_id", sa.BigInteger, nullable=False),
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("heart_rate_bpm", sa.Double),
    Column("episodes", sa.Text, nullable=False),
    Column("measurements", sa.Text, nullable=False),
    Column("beats", sa.LargeBinary, nullable=False),
    Index(None, "run_id", "first_sample"),
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("run_id", sa.BigInteger, sa.ForeignKey("runs.id"), nullable=False),
    Column("kind", sa.Text, nullable=False),
    Column("start_at", Moment, nullable=False),
    Column("end_at", Moment, nullable=False),  # moves on while the episode lasts
    Column("began_at", Moment, nullable=False),  # on our clock, even for a file from long ago
    Column("stored_at", Moment, nullable=False),
    Column("acknowledged_at", Moment, index=True),
    Column("acknowledged_by", sa.Text),
    Index(None, "run_id", "end_at"),
    sqlite_autoincrement=True,
)

# Authentic frames that could not be used, kept for whoever has to find out why.
quarantine = Table(
    "quarantine",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("device_id", sa.Text, nullable=False),
    Column("digest", sa.LargeBinary, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("reason", sa.Text, nullable=False),
    Column("body", sa.LargeBinary, nullable=False),
    UniqueConstraint("device_id", "digest"),
)

# Segments that were deleted on purpose, and must be neither asked for nor stored again.
expired = Table(
    "expired",
    metadata,
    Column("device_id", sa.Text, primary_key=True),
    Column("stream", sa.Text, primary_key=True),
    Column("first_number", sa.BigInteger, primary_key=True),
    Column("last_number", sa.BigInteger, nullable=False),
)

counters = Table(
    "counters",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("value", sa.BigInteger, nullable=False),
)
