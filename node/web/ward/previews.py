"""Previews as the page draws them. They are read more often than the rest of the ward."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.codecs.recording import Lead
from leadwire.codecs.wire.layers import RUN_BYTES, Preview
from leadwire.codecs.wire.preview import RATE_HZ, unpack_preview
from leadwire.dsp.errors import FormatError
from leadwire.node.receiver.status import DeviceStatus
from leadwire.node.store.streams import PREVIEWS_S, streams_heard_since
from leadwire.node.web.viewer.traces import Trace, trace_of

DIGITS = 3


@dataclass(frozen=True)
class Block:
    """A stretch of one lead, lossy and with its baseline as the board gave it."""

    device_id: str
    run: str  # the same as that of the strip that will replace it
    start_s: float  # along that run
    step_s: float
    acquired_s: float  # when its last value was, in seconds since 1970
    trace: Trace


@dataclass(frozen=True)
class Wanted:
    """Which of a device's previews are known to be of the patient whom its tile names."""

    runs: frozenset[str]
    since_s: float


def wanted_of(status: DeviceStatus) -> Wanted | None:
    if previews := status.previews:
        return Wanted(frozenset(each.run.hex() for each in previews), previews[0].end_s)
    if run := status.run:  # its exact signal has just overtaken them
        return Wanted(frozenset([run_name(run.token)]), run.acquired_at.timestamp())
    return None


def run_name(token: str) -> str:
    """What a preview calls a run."""
    return token[: 2 * RUN_BYTES]


def newest_previews(
    db: sa.Connection, wanted: Mapping[str, Wanted], at: datetime
) -> Iterator[tuple[str, Preview]]:
    for device_id, streams in streams_heard_since(db, at - timedelta(seconds=PREVIEWS_S)).items():
        if ours := wanted.get(device_id):
            for preview in streams[-1].previews:
                if preview.run.hex() in ours.runs and preview.end_s >= ours.since_s:
                    yield device_id, preview


def block_of(device_id: str, preview: Preview) -> Block | None:
    try:
        values = unpack_preview(preview.packed)
    except FormatError:  # one faulty edge must not blank the ward
        return None
    trace, _ = trace_of(Lead(preview.lead, 1.0 if preview.calibrated else None), values, 1, DIGITS)
    start_s = preview.position / RATE_HZ
    return Block(device_id, preview.run.hex(), start_s, 1 / RATE_HZ, preview.end_s, trace)
