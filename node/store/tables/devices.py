"""The tables of devices and of who wears them."""

import sqlalchemy as sa
from sqlalchemy import Column, Index, Table

from leadwire.node.store.tables.base import Moment, RowId, metadata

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
    Column("device_id", sa.Text, nullable=False),
    Column("patient_id", sa.Text, nullable=False),
    Column("since", Moment, nullable=False),
    Index(None, "device_id", "id"),
)

# One start of an edge, and how its link and clock stand.
streams = Table(
    "streams",
    metadata,
    Column("device_id", sa.Text, primary_key=True),
    Column("stream", sa.Text, primary_key=True),
    Column("heard_at", Moment, nullable=False),  # when something new of it last arrived
    Column("newest_frame", sa.BigInteger, nullable=False),
    Column("frames_before", sa.BigInteger, nullable=False),  # a bit for each that has come
    Column("patient_id", sa.Text, nullable=False),  # as the edge states it
    Column("bit_per_s", sa.Double),
    Column("outbox_lasts_s", sa.Double),  # while the link is too slow for good
    Column("live_from_s", sa.Double),  # when it was certainly acquiring, on our clock
    Column("live_to_s", sa.Double),
    Column("cloned_from_s", sa.Double),  # and when another of the same device was too
    Column("cloned_to_s", sa.Double),
    Column("offset_low_s", sa.Double),  # bounds on our clock less its, for an edge of version 1
    Column("offset_high_s", sa.Double),
    Column("offset_at_s", sa.Double),
    Column("newest_segment", sa.BigInteger),
    Column("previews", sa.LargeBinary, nullable=False),  # of the last few seconds
    Index(None, "heard_at"),
    Index(None, "device_id", "live_to_s"),
)

# What the hospital tells a device. Only the newest value under each name counts.
directives = Table(
    "directives",
    metadata,
    Column("device_id", sa.Text, primary_key=True),
    Column("name", sa.Text, primary_key=True),
    Column("version", sa.BigInteger, nullable=False),
    Column("value", sa.Text, nullable=False),  # JSON
    Column("assignment_id", sa.BigInteger),  # if it holds only as long as that does
    Column("confirmed_by", sa.Text, nullable=False),  # a stream
)
