"""From an opened segment frame to rows in the store, and the receipt that the edge gets."""

import logging
from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from leadwire.codecs import dicom, hl7
from leadwire.codecs.wire.bundle import MAX_SAMPLE_BYTES, unpack_bundle
from leadwire.codecs.wire.messages import Flags, Receipt, Sending, Verdict
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.receiver.attribution import attribute
from leadwire.node.receiver.inbox import Frame
from leadwire.node.store import tallies
from leadwire.node.store.alarms import raise_alarm
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.intake import Arrival, Wearer, add_segment
from leadwire.node.store.inventory import look_up
from leadwire.node.store.quarantine import set_aside

log = logging.getLogger(__name__)

MAX_FIRST_SAMPLE = 2**48  # far beyond any real run, and far within a 64-bit column
MAX_EPISODES = 64


@dataclass(frozen=True)
class Parcel:
    """A segment frame, read as far as it could be."""

    frame: Frame
    sending: Sending
    arrival: Arrival | None
    fault: str = ""


def unpack(frame: Frame) -> Parcel:
    """Read a frame's DICOM and HL7. This is the costly part, so it runs outside any transaction."""
    sending = Sending.decode(frame.body)
    segment = sending.segment
    try:
        dicom_bytes, hl7_bytes = unpack_bundle(segment.bundle)
        waveform = dicom.read_waveform(dicom_bytes, limit_bytes=MAX_SAMPLE_BYTES)
        observation = hl7.read_oru(hl7_bytes)
        if segment.first_sample > MAX_FIRST_SAMPLE or len(observation.episodes) > MAX_EPISODES:
            raise FormatError("its position or its number of episodes is absurd")
    except Exception as error:  # whatever a device sends, the others must still be served
        return Parcel(frame, sending, None, fault=_reason(error))
    arrival = Arrival(
        frame.device_id,
        segment.name.stream.hex(),
        segment.name.number,
        segment.run.hex(),
        segment.first_sample,
        waveform.recording,
        acquired_at=frame.received_at - timedelta(seconds=sending.age_s),
        received_at=frame.received_at,
        digest=segment.digest,
        original=segment.bundle,
        filter_choice=waveform.filter_choice,
        reported=Findings((), observation.episodes, observation.measurements),
        live=Flags.LIVE in segment.flags,
        last=Flags.LAST in segment.flags,
        edge_clock=Flags.EDGE_CLOCK in segment.flags,
    )
    return Parcel(frame, sending, arrival)


def commit(store: Store, parcels: list[Parcel]) -> list[Receipt]:
    """Store parcels in one transaction. The receipts are true once this returns."""
    if not parcels:
        return []
    try:
        with store.writing() as db:
            return _store_all(db, parcels)
    except StoreUnavailable:
        raise
    except Exception as error:
        if len(parcels) > 1:  # find the one that the database would not take
            return [receipt for parcel in parcels for receipt in commit(store, [parcel])]
        refused = Parcel(parcels[0].frame, parcels[0].sending, None, fault=_reason(error))
        with store.writing() as db:
            return _store_all(db, [refused])


def _store_all(db: sa.Connection, parcels: list[Parcel]) -> list[Receipt]:
    latest = {parcel.frame.device_id: parcel for parcel in parcels}
    tallies.lock_devices(db, list(latest))
    stored: Counter[str] = Counter()
    repeats: Counter[str] = Counter()
    receipts = []
    for parcel in parcels:
        device_id, segment = parcel.frame.device_id, parcel.sending.segment
        digest, has_expired = look_up(db, device_id, segment.name)
        verdict = Verdict.STORED
        if digest == segment.digest or (digest is None and has_expired):
            repeats[device_id] += 1
        elif digest is not None:
            verdict = _reject(db, parcel, Verdict.NAME_TAKEN, "its name is that of other content")
        elif parcel.arrival is None:
            verdict = _reject(db, parcel, Verdict.UNUSABLE, parcel.fault)
        else:
            _store(db, *attribute(db, parcel.arrival, parcel.sending.age_in_doubt))
            stored[device_id] += 1
        receipts.append(Receipt(segment.name, verdict))
    heard = [
        tallies.Heard(
            name, last.frame.received_at, last.sending.backlog, stored[name], repeats[name]
        )
        for name, last in latest.items()
    ]
    tallies.note_heard(db, heard)
    return receipts


def _store(db: sa.Connection, arrival: Arrival, wearer: Wearer) -> None:
    run = add_segment(db, arrival, wearer)
    start = arrival.start + timedelta(seconds=run.clock_offset_s)
    for episode in arrival.reported.episodes:
        if run.kind == "ecg" and episode.kind in PRIORITIES:
            ends = (start + timedelta(seconds=at_s) for at_s in (episode.start_s, episode.end_s))
            raise_alarm(db, run, episode.kind, *ends)


def _reject(db: sa.Connection, parcel: Parcel, verdict: Verdict, reason: str) -> Verdict:
    frame, segment = parcel.frame, parcel.sending.segment
    if set_aside(db, frame.device_id, segment.digest, segment.encode(), reason):
        log.warning(
            "a segment from %s is in quarantine; `leadwire status` says why", frame.device_id
        )
    return verdict


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, FormatError) else f"it caused {type(error).__name__}"
