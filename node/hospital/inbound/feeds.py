"""Joining a monitor's waveform messages into runs, and telling whether they are live."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa

from leadwire.codecs.hl7.er7 import Message
from leadwire.codecs.recording import SEGMENT_S, Recording
from leadwire.node.hospital.correction import move
from leadwire.node.hospital.inbound.signal import checked, take_recording
from leadwire.node.store import feeds, filings, queues
from leadwire.node.store.audit import Actor
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.feeds import Feed
from leadwire.node.store.intake import Arrival, add_segment
from leadwire.node.store.runs import Run, find_runs
from leadwire.node.store.signal import read_signal

MAX_SENDER_CHARACTERS = 48
JITTER_S = 1.0  # the most by which a time stamp may be off, for the next message to be the next
LONGEST_HOLE_S = 10.0  # messages that are missing for longer end a run
IN_STEP_S = 5.0  # a feed keeps pace with our clock if its lag changes by less
IDLE = timedelta(hours=1)  # then a feed leaves the ward
RETRACTED = "its sender has withdrawn it, as the wrong patient's"


@dataclass(frozen=True)
class Source:
    """Where a waveform message comes from. One gateway may speak for many beds."""

    application: str
    facility: str
    location: str
    equipment: str

    @classmethod
    def of(cls, message: Message) -> "Source":
        equipment = next((each.get(18) for each in message.all("OBX") if each.get(18)), "")
        header = message.header
        return cls(header.get(3), header.get(4), message.first("PV1").restated(3), equipment)

    @property
    def sender(self) -> str:
        return "hl7:" + re.sub(r"[^\w .@-]", "_", self.application[:MAX_SENDER_CHARACTERS])

    @property
    def label(self) -> str:
        place = " ".join(filter(None, self.location.split("^")[:3]))
        return place[:MAX_SENDER_CHARACTERS]

    @property
    def bed(self) -> str:
        """Empty unless the location names one bed, and not merely a unit or a room."""
        has_bed = "".join(self.location.split("^")[2:3])
        return queues.control_id(self.application, self.facility, self.location) if has_bed else ""


def take_message(
    db: sa.Connection, recording: Recording, source: Source, digest: str, doubt: str = ""
) -> None:
    """Add a message's signal to the run that it continues, or else begin one."""
    recording, at = checked(recording), now()
    feed = _feed_of(db, recording, source, doubt, at)
    end = recording.time_of(recording.length)
    stuck = end == feed.stated_end and recording.duration_s <= SEGMENT_S
    candidates = feeds.open_runs(db, feed)
    if (start := recording.start) and not stuck:  # the run that it follows most closely comes first
        candidates.sort(key=lambda each: abs(each[0].end_at - start))
    for run, token in candidates:
        if (signal := _in_terms_of(run, recording)) and _join(db, run, token, signal, stuck, at):
            live = True
            break
    else:
        live = _keeps_pace(feed, end, at)
        run = take_recording(db, recording, feed.device_id, f"{feed.origin}:{digest}", doubt)
        if live or recording.duration_s <= SEGMENT_S:
            feeds.keep_open(db, run.id, live=live)
    if live and not feed.live and source.bed and recording.patient.id:
        feeds.end_feeds(db, bed=source.bed, unless=recording.patient.id)
    heard = replace(feed, heard_at=at, stated_end=end, live=live or feed.live)
    feeds.save_feed(db, heard, source.label, source.bed, recording.patient.id)


def retract(db: sa.Connection, recording: Recording, source: Source) -> None:
    """Take from a patient what the sender had given them for this time, and hold it."""
    since, until = recording.start, recording.time_of(recording.length)
    for run in find_runs(db, patient_id=recording.patient.id, since=since, until=until):
        if not (run.patient.id and f"{run.device_id}:".startswith(f"{source.sender}:")):
            continue
        by = Actor(source.sender, "HL7 message")
        if since and until:
            overlap = min(until, run.end_at) - max(since, run.start_at)
            if overlap.total_seconds() > min(recording.duration_s, SEGMENT_S) / 2:
                move(db, run.id, "", by, since, until, doubt=RETRACTED)
        elif run.stop_sample == recording.length and _is_stored(db, run, 0, recording):
            move(db, run.id, "", by, doubt=RETRACTED)


def forget_idle_feeds(store: Store) -> bool:
    with store.reading() as db:
        needed = feeds.has_idle(db, now() - IDLE)
    if needed:
        with store.writing() as db:
            feeds.forget_idle(db, now() - IDLE)
    return False


def _feed_of(
    db: sa.Connection, recording: Recording, source: Source, doubt: str, at: datetime
) -> Feed:
    """A patient's feed stays the same when its location changes and its signal goes straight on."""
    whose = recording.patient.id or recording.patient, doubt
    key, origin = (queues.control_id(it, *whose) for it in (source, replace(source, location="")))
    feed = feeds.lock_feed(db, key, origin, source.sender, at)
    if feed.stated_end is None and not feed.live and recording.patient.id and recording.start:
        for former in feeds.live_elsewhere(db, feed):
            if any(
                abs((recording.start - run.end_at).total_seconds()) < JITTER_S
                and _in_terms_of(run, recording)
                for run, _ in feeds.open_runs(db, former)
            ):
                return feeds.relocate(db, former, key, source.label)
    return feed


def _keeps_pace(feed: Feed, end: datetime | None, at: datetime) -> bool:
    """Whether a monitor's clock runs with ours, however wrong it is, or did a moment ago."""
    waited_s = (at - feed.heard_at).total_seconds()
    if feed.live and waited_s < LONGEST_HOLE_S:
        return True
    advanced_s = (end - feed.stated_end).total_seconds() if end and feed.stated_end else 0
    return advanced_s > 0 and abs(advanced_s - waited_s) < IN_STEP_S


def _in_terms_of(run: Run, recording: Recording) -> Recording | None:
    """A message with the run's leads. One whose numbers had fewer decimals is scaled up."""
    if (run.kind, run.rate_hz, len(run.leads)) != (
        recording.kind,
        recording.rate_hz,
        len(recording.leads),
    ):
        return None
    if run.leads == recording.leads:
        return recording
    factors = []
    for ours, theirs in zip(run.leads, recording.leads, strict=True):
        ratio = ours.gain / theirs.gain if ours.gain and theirs.gain else 1.0
        factors.append(factor := round(ratio))
        alike = (ours.name, ours.unit, not ours.gain) == (theirs.name, theirs.unit, not theirs.gain)
        exact = factor > 0 and np.allclose(
            (ratio, ours.baseline), (factor, theirs.baseline * factor)
        )
        if not (alike and exact):
            return None
    samples = recording.samples.astype(np.int64) * np.array(factors)[:, None]
    return replace(recording, samples=samples, leads=run.leads)


def _join(
    db: sa.Connection, run: Run, token: str, signal: Recording, stuck: bool, at: datetime
) -> bool:
    """False, with nothing stored, if the signal is not this run's."""
    if signal.start and not stuck:
        offset_s = (signal.start - run.end_at).total_seconds()
        # Stamps in whole seconds cannot place a message more closely than that.
        coarse = not signal.start.microsecond and signal.duration_s % 1
        slack_s = JITTER_S if coarse else min(JITTER_S, signal.duration_s / 2)
        first = run.stop_sample + (round(offset_s * run.rate_hz) if abs(offset_s) >= slack_s else 0)
        if offset_s > LONGEST_HOLE_S or first < run.first_sample:
            return False
    elif (at - run.received_at).total_seconds() < LONGEST_HOLE_S and signal.duration_s <= SEGMENT_S:
        # Under a stamp that has stood still for long, the same samples again are a flat line.
        stood_s = (run.end_at - (signal.start or run.end_at)).total_seconds()
        may_repeat = stuck and stood_s < 1.5 * signal.duration_s
        first = run.stop_sample  # it has no time of its own, so it follows what came last
        signal = replace(signal, start=run.end_at)
        if may_repeat and _is_stored(db, run, first - signal.length, signal):
            return True
    else:
        return False
    stop = first + signal.length
    stored = [(low, high) for low, high, *_ in filings.arrivals_in(db, run, (first, stop))]
    for low, high in stored:
        if not _is_stored(db, run, max(low, first), signal.cut(low - first, high - first)):
            return False
    step, stream = max(1, round(SEGMENT_S * run.rate_hz)), f"run {run.id}"
    for low, high in filings.outside(stored, first, stop):
        for start in range(low, high, step):
            piece = signal.cut(start - first, min(start + step, high) - first)
            place = (run.device_id, stream, feeds.next_number(db, run.device_id, stream), token)
            add_segment(db, Arrival(*place, start, piece, at, at, live=True))
    return True


def _is_stored(db: sa.Connection, run: Run, first: int, signal: Recording) -> bool:
    return read_signal(db, run, first, first + signal.length).same_signal(signal)
