"""The tables of signal and of what was found in it."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table, UniqueConstraint

from leadwire.node.store.tables.base import Moment, RowId, metadata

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
    Column("received_at", Moment, nullable=False),  # of the latest arrival
    Column("claimed_until", Moment),  # while one receiver analyses it
    # It may hold signal that is in no DICOM object yet.
    Column("unfiled", sa.Boolean, nullable=False, server_default=sa.true(), index=True),
    UniqueConstraint("device_id", "token", "assignment_id"),
    Index(None, "device_id", "acquired_at"),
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
    # The edge's bundle of DICOM and HL7. Its end is left off where that is what `samples` holds.
    Column("original", sa.LargeBinary),
    UniqueConstraint("device_id", "stream", "number"),
    Index(None, "run_id", "first_sample"),
    Index(None, "run_id", "start_at"),
    sqlite_autoincrement=True,
)

# Parts of segments that are not yet whole.
slices = Table(
    "slices",
    metadata,
    Column("device_id", sa.Text, primary_key=True),
    Column("stream", sa.Text, primary_key=True),
    Column("number", sa.BigInteger, primary_key=True),
    Column("start", sa.BigInteger, primary_key=True),
    Column("stop", sa.BigInteger, primary_key=True),
    Column("received_at", Moment, nullable=False),
    Column("data", sa.LargeBinary, nullable=False),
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
