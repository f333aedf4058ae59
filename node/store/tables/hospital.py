"""The tables of the exchange with hospital systems. A change here needs a migration step."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table, UniqueConstraint

from leadwire.node.store.tables.base import Moment, RowId, metadata

# The fields of `Summary`, by which objects are found.
INDEXED = (
    "patient_id", "patient_name", "birth_date", "sex",
    "study_uid", "study_date", "study_time", "study_id", "study_description", "accession",
    "series_uid", "series_number", "series_description", "modality",
    "instance_uid", "instance_number", "sop_class_uid", "content_date", "content_time",
)  # fmt: skip

patients = Table(
    "patients",
    metadata,
    Column("id", sa.Text, primary_key=True),
    Column("authority", sa.Text, nullable=False, default=""),  # who assigned the ID
    Column("name", sa.Text, nullable=False, default=""),
    Column("birth_date", sa.Date),
    Column("sex", sa.Text, nullable=False, default=""),
    Column(
        "formerly", sa.JSON, nullable=False, default=[]
    ),  # [name, birth date, sex], oldest first
    Column("merged_into", sa.Text, index=True),  # the ID in use, at the end of all merges
    Column("merged_via", sa.Text),  # the first ID on the way there
    Column("id_type", sa.Text, nullable=False, server_default=""),  # HL7 table 0203
    Column("provisional", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("visit", sa.JSON(none_as_null=True)),  # the fields of `Visit`
)

# The fields of `Naming`.
site_names = Table(
    "site_names",
    metadata,
    Column("name", sa.Text, primary_key=True),
    Column("value", sa.Text, nullable=False),
)

# Runs that followed a merge, and would go back if it were undone.
merged_runs = Table(
    "merged_runs",
    metadata,
    Column("run_id", RowId, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("former_id", sa.Text, nullable=False),
)

# Runs that were split off the start of another. Late signal from before the seam is theirs.
run_parts = Table(
    "run_parts",
    metadata,
    Column("run_id", RowId, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("rest_id", sa.BigInteger, nullable=False),  # the run that its source knows
    Column("seam", sa.BigInteger, nullable=False),  # a sample
)

# What one monitor has lately sent of one patient over HL7.
feeds = Table(
    "feeds",
    metadata,
    Column("key", sa.Text, primary_key=True),  # a digest of both
    Column("origin", sa.Text, nullable=False),  # the same less the location; starts runs' tokens
    Column("device_id", sa.Text, nullable=False, unique=True),
    Column("bed", sa.Text, nullable=False, default=""),  # a digest of its location, if that is one
    Column("patient_id", sa.Text, nullable=False, default=""),
    Column("heard_at", Moment, nullable=False),
    Column("stated_end", Moment),
    Column("live", sa.Boolean, nullable=False, default=False),
)

orders = Table(
    "orders",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("patient_id", sa.Text, nullable=False, index=True),
    Column("accession", sa.Text, nullable=False),
    Column("placer", sa.Text, nullable=False),
    Column("study_uid", sa.Text, nullable=False),
    Column("modality", sa.Text, nullable=False),
    Column("description", sa.Text, nullable=False),
    Column("scheduled", Moment),
    Column("closed", sa.Boolean, nullable=False),
    Column("from_worklist", sa.Boolean, nullable=False),
    Column("used", sa.Boolean, nullable=False, default=False),  # a study has been filed under it
    Column("received_at", Moment, nullable=False),
    Column("merged_from", sa.Text),  # the patient ID that it was placed for, if that is retired
)

# What did not add up, kept until a person or a correction settles it.
conflicts = Table(
    "conflicts",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("digest", sa.LargeBinary, nullable=False, unique=True),
    Column("patient_id", sa.Text, nullable=False, index=True),
    Column("disputes_id", sa.Boolean, nullable=False),  # two people claim this patient ID
    Column("reason", sa.Text, nullable=False),
    Column("evidence", sa.LargeBinary, nullable=False),  # the message, if one caused it
    Column("raised_at", Moment, nullable=False),
    Column("settled_at", Moment),
    sqlite_autoincrement=True,
)

# HL7 messages that have been applied. Senders reuse control IDs, so the content is the key.
hl7_received = Table(
    "hl7_received",
    metadata,
    Column("digest", sa.LargeBinary, primary_key=True),
    Column("received_at", Moment, nullable=False, index=True),
)

# DICOM objects, which never change: those filed from runs, and those that carts have stored.
dicom_objects = Table(
    "dicom_objects",
    metadata,
    Column("id", RowId, primary_key=True),
    *(Column(name, sa.Text, nullable=False) for name in INDEXED),
    Column("folded_name", sa.Text, nullable=False),  # for matching without regard to case
    Column("digest", sa.LargeBinary, nullable=False, unique=True),
    Column("sender", sa.Text, nullable=False),  # the cart's AE title; empty for our own
    Column("reuses_uid", sa.Boolean, nullable=False, default=False),
    Column("device_id", sa.Text, nullable=False),
    Column("run_id", sa.BigInteger, nullable=False, index=True),
    Column("first_sample", sa.BigInteger, nullable=False),
    Column("stop_sample", sa.BigInteger, nullable=False),
    Column("start_at", Moment, nullable=False),
    Column("end_at", Moment, nullable=False),
    Column("study_start", Moment),
    Column("order_id", sa.BigInteger),
    Column("stage", sa.Text, nullable=False, index=True),  # see objects.py
    Column("created_at", Moment, nullable=False, index=True),
    Column("content", sa.LargeBinary, nullable=False),  # the file, compressed with Zstandard
    # Its samples are given as their differences from those in `segments`.
    Column("hollow", sa.Boolean, nullable=False, server_default=sa.false()),
    Column("retraction", sa.LargeBinary),  # for FHIR servers, once it is withdrawn
    Index(None, "patient_id", "device_id", "end_at"),
    Index(None, "study_uid"),
    Index(None, "series_uid"),
    Index(None, "instance_uid"),
    sqlite_autoincrement=True,
)

# How much of each run has become objects.
filings = Table(
    "filings",
    metadata,
    Column("run_id", RowId, primary_key=True, autoincrement=False),
    Column("spans", sa.JSON, nullable=False),
    Column("filed_samples", sa.BigInteger, nullable=False),
    Column("moves", sa.Integer, nullable=False, server_default="0"),
)

hl7_messages = Table(
    "hl7_messages",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("control_id", sa.Text, nullable=False, unique=True),
    Column("urgent", sa.Boolean, nullable=False),
    Column("created_at", Moment, nullable=False, index=True),
    Column("content", sa.LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

destinations = Table(
    "destinations",
    metadata,
    Column("name", sa.Text, primary_key=True),  # its address
    Column("protocol", sa.Text, nullable=False),  # dicom, hl7
    Column("added_at", Moment, nullable=False),
    Column("trouble", sa.Text, nullable=False, default=""),  # why the last attempt failed
    Column("leased_to", sa.Text),  # one receiver sends at a time, so that order is kept
    Column("leased_until", Moment),
    Column("sent", sa.BigInteger, nullable=False, server_default="0"),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("destination", sa.Text, nullable=False),
    Column("protocol", sa.Text, nullable=False),
    Column("item_id", sa.BigInteger, nullable=False),  # in dicom_objects or hl7_messages
    Column("label", sa.Text, nullable=False),  # the instance UID or control ID
    Column("state", sa.Text, nullable=False),  # waiting, sent, set_aside, discarded
    Column("rank", sa.Integer, nullable=False),  # the lowest goes first
    Column("attempts", sa.Integer, nullable=False, default=0),
    Column("reason", sa.Text, nullable=False),
    Column("queued_at", Moment, nullable=False),
    Column("follows", sa.BigInteger),  # an item that must reach the destination first
    Column("not_before", Moment),  # after the destination has said "not now"
    UniqueConstraint("protocol", "item_id", "destination"),
    Index(None, "state", "destination", "rank", "id"),
    sqlite_autoincrement=True,
)
