"""From frames that have been read to rows in the store, and the answers that the edges get."""

import logging
import math
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial

import sqlalchemy as sa

from leadwire.codecs.recording import SEGMENT_S, Patient
from leadwire.codecs.wire.layers import LONGEST_S, Dated, Directive, Heard, Slice, Up
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Sending, Verdict
from leadwire.codecs.wire.notices import Notice
from leadwire.codecs.wire.preview import RATE_HZ, preview_length
from leadwire.node.clinical.alarm_kinds import KINDS
from leadwire.node.hospital.correction import hold_stream
from leadwire.node.receiver import attribution
from leadwire.node.receiver.inbox import Frame
from leadwire.node.receiver.parcels import Contents, Parcel, read_whole, reason_for
from leadwire.node.store import directives, erased, streams, tallies
from leadwire.node.store.alarms import Sighting, sight
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.devices import Histories
from leadwire.node.store.intake import Arrival, Intake, Wearer, whose
from leadwire.node.store.inventory import look_up
from leadwire.node.store.quarantine import set_aside
from leadwire.node.store.reported import has_news, take_reported
from leadwire.node.store.runs import Run, live_run_id
from leadwire.node.store.streams import Stream

log = logging.getLogger(__name__)


@dataclass
class Answer:
    """What one parcel has earned. It is true once `commit` has returned."""

    receipts: list[Receipt] = field(default_factory=list)
    heard: Heard = field(default_factory=Heard)
    directives: list[Directive] = field(default_factory=list)


def commit(store: Store, parcels: list[Parcel], *, careful: bool = False) -> list[Answer | None]:
    """Store parcels in one transaction. One that cannot be stored at all gets no answer."""
    if not parcels:
        return []
    durable = any(each.contents or (each.up and each.up.notices) for each in parcels)
    try:
        with store.writing(durable=durable) as db:
            return [*_Batch(db, parcels, careful=careful).store()]
    except StoreUnavailable:
        raise
    except Exception:
        if careful:  # whatever a device sends, the others must still be served
            log.exception("cannot store a frame from %s", parcels[0].frame.device_id)
            return [None]
        return [answer for each in parcels for answer in commit(store, [each], careful=True)]


class _Batch:
    def __init__(self, db: sa.Connection, parcels: list[Parcel], *, careful: bool) -> None:
        self._db, self._parcels, self._careful = db, parcels, careful
        ids = list({parcel.frame.device_id for parcel in parcels})
        tallies.lock_devices(db, ids)
        self._histories = Histories(db, ids)
        named = {(each.frame.device_id, name) for each in parcels for name in _streams_of(each)}
        since_s = min(map(_earliest_s, parcels))
        self._streams = streams.streams_near(db, named, since_s) if named else {}
        self._erased_until = erased.latest(db)
        self._changed: dict[tuple[str, str], Stream] = {}
        self._alive: dict[str, tuple[float, int]] = {}  # when last, and the backlog then
        self._stored: Counter[str] = Counter()
        self._repeats: Counter[str] = Counter()
        self._sightings: list[Sighting] = []
        whole = [(p.frame.device_id, c.segment) for p in parcels for c in p.contents if c]
        self._fates = look_up(db, [(device_id, each.name) for device_id, each in whole])
        self._intake = Intake(db, {(device_id, each.run.hex()) for device_id, each in whole})
        self._news: dict[str, tuple[Run, Arrival]] = {}  # by device, of a segment yet to be written

    def store(self) -> list[Answer]:
        db, answers = self._db, [self._take(parcel) for parcel in self._parcels]
        self._flush()
        for sighting in self._sightings:
            sight(db, sighting)
        streams.save_streams(db, self._changed.values())
        heard = []
        for name in self._alive.keys() | self._stored.keys() | self._repeats.keys():
            at_s, backlog = self._alive.get(name, (0.0, None))
            counts = self._stored[name], self._repeats[name]
            heard.append(tallies.Heard(name, _moment(at_s), backlog, *counts))
        tallies.note_heard(db, heard)
        asking = [
            ((parcel.frame.device_id, parcel.answer_to[0].hex()), answer)
            for parcel, answer in zip(self._parcels, answers, strict=True)
            if parcel.answer_to
        ]
        pending = directives.unconfirmed(db, dict(asking)) if asking else {}
        for (device_id, name), answer in asking:
            stream = self._streams[device_id].get(name)
            answer.heard = stream.heard if stream else Heard()
            answer.directives = pending[device_id, name]
        return answers

    def _flush(self) -> None:
        """Write what has been taken, so that the database can be asked about it."""
        self._intake.flush()
        for run, arrival in self._news.values():
            take_reported(self._db, run, arrival)
        self._news.clear()

    def _fate(self, device_id: str, name: Name) -> tuple[bytes | None, bool]:
        if (device_id, name) not in self._fates:
            self._fates |= look_up(self._db, [(device_id, name)])
        return self._fates[device_id, name]

    def _take(self, parcel: Parcel) -> Answer:
        frame, up = parcel.frame, parcel.up
        if parcel.sending and (contents := parcel.contents[0]):
            verdict = self._segment(frame, contents, parcel.sending)
            return Answer([Receipt(contents.segment.name, verdict)])
        if up is None:
            return Answer()
        self._layers(frame, up)
        verdicts = map(self._slice, [frame] * len(up.slices), up.slices, parcel.contents)
        pairs = zip(up.slices, verdicts, strict=True)
        return Answer([Receipt(each.name, said) for each, said in pairs if said is not None])

    def _layers(self, frame: Frame, up: Up) -> None:
        """A frame that is repeated, or overtaken, proves no life and changes no alarm."""
        stream, sent = self._stream(frame, up.stream), _bounded(up.sent, frame)
        newest = up.number > stream.heard.newest
        if up.number in stream.heard or not (newest or not up.notices):
            return
        stream.heard = stream.heard.adding(up.number)
        stream.patient_id = up.patient_id or stream.patient_id
        for preview in up.previews:
            end = _bounded(up.sent.moved(preview.end_s - up.sent.at_s), frame)
            stream.add_preview(replace(preview, end_s=end.at_s))
            self._note_live(stream, end, preview_length(preview.packed) / RATE_HZ)
        if not newest:
            return
        stream.heard_at, stream.bit_per_s = frame.received_at, up.bit_per_s or None
        stream.outbox_lasts_s = 60 * up.lasts_min or None
        # The frame gives only the second in which it was sent.
        alive_s = min(sent.at_s + 1, frame.received_at.timestamp())
        self._note_alive(frame, alive_s, up.backlog)
        for notice in up.notices:
            if notice.kind in KINDS:
                self._notice(frame, stream, up.sent, notice)
        for name, version in up.confirmed:
            directives.confirm(self._db, frame.device_id, stream.name, name, version)

    def _notice(self, frame: Frame, stream: Stream, sent: Dated, notice: Notice) -> None:
        """A condition that outlasts a change of wearer is an alarm for each of them."""
        start, end = (
            _bounded(sent.moved(at_s - sent.at_s), frame)
            for at_s in (min(notice.start_s, notice.end_s), notice.end_s)
        )
        history = self._histories.since(frame.device_id, start.earliest_s - SEGMENT_S)
        first, last = (
            attribution.wearer_of(history, each, 0, stream.patient_id, stream.cloned)
            for each in (start, end)
        )
        began_s = start.at_s
        if first.in_force != last.in_force:
            began_s = max(began_s, attribution.in_force(history, end.latest_s).since_s)
            before = replace(notice, start_s=start.at_s, end_s=began_s, ongoing=False)
            self._sight(stream, first, before)
            if not notice.ongoing and end.at_s - began_s < SEGMENT_S:
                return
        self._sight(stream, last, replace(notice, start_s=min(began_s, end.at_s), end_s=end.at_s))

    def _sight(self, stream: Stream, wearer: Wearer, notice: Notice) -> None:
        patient_id = whose(Patient(stream.patient_id), wearer)[0].id
        if not notice.ongoing and self._is_erased(patient_id, wearer, notice.end_s):
            return
        bed = stream.device_id, wearer.assignment_id, patient_id
        if stream.device_id in self._stored:
            self._flush()
        self._sightings.append(
            Sighting(
                *bed,
                live_run_id(self._db, *bed, stream.name),
                notice.kind,
                _moment(notice.start_s),
                _moment(notice.end_s),
                notice.ongoing,
                notice.heart_rate_bpm,
                notice.own_start_s,
            )
        )

    def _slice(self, frame: Frame, piece: Slice, contents: Contents | None) -> Verdict | None:
        """None while the segment is not whole."""
        db, device_id = self._db, frame.device_id
        if piece.offset == piece.size:
            digest, has_expired = self._fate(device_id, piece.name)
            if has_expired if digest is None else piece.data and digest.startswith(piece.data):
                return Verdict.STORED
            streams.drop_slices(db, device_id, piece)
            return Verdict.INCOMPLETE
        if contents is None:
            if (whole := streams.add_slice(db, device_id, piece, frame.received_at)) is None:
                return None
            contents = read_whole(piece, whole)
        return self._segment(frame, contents, piece.acquired)

    def _segment(self, frame: Frame, contents: Contents, dated: Dated | Sending) -> Verdict:
        segment = contents.segment
        digest, has_expired = self._fate(frame.device_id, segment.name)
        if digest == segment.digest or (digest is None and has_expired):
            self._repeats[frame.device_id] += 1
            return Verdict.STORED
        verdict, fault = Verdict.UNUSABLE, contents.fault
        if digest is not None:
            verdict, fault = Verdict.NAME_TAKEN, "its name is that of other content"
        elif not fault:
            try:
                with self._db.begin_nested() if self._careful else nullcontext():
                    self._add(frame, contents, dated)
                return Verdict.STORED
            except Exception as error:
                if not self._careful or isinstance(error, sa.exc.OperationalError):
                    raise
                fault, self._intake, self._news = reason_for(error), Intake(self._db), {}
        if set_aside(self._db, frame.device_id, segment.digest, segment.encode(), fault):
            log.warning(
                "a segment from %s is in quarantine; `leadwire status` says why", frame.device_id
            )
        return verdict

    def _add(self, frame: Frame, contents: Contents, dated: Dated | Sending) -> None:
        segment, recording = contents.segment, contents.recording
        assert recording is not None
        stream, live = self._stream(frame, segment.name.stream), Flags.LIVE in segment.flags
        if isinstance(dated, Sending):
            sending, own_end = dated, recording.time_of(recording.length)
            own_end_s = (
                own_end.timestamp() if own_end else frame.received_at.timestamp() - dated.age_s
            )
            whole = partial(self._histories.since, frame.device_id, -math.inf)
            dated = attribution.date_unmeasured(
                stream, sending, own_end_s, frame.received_at, frame.paired_at, whole
            )
            sent_s = dated.at_s + sending.age_s if not sending.age_in_doubt else LONGEST_S * 2
            self._note_alive(frame, min(sent_s, frame.received_at.timestamp()), sending.backlog)
        end, duration_s = _bounded(dated, frame), recording.duration_s if live else 0.0
        if live:
            self._note_live(stream, end, duration_s)
        history = self._histories.since(frame.device_id, end.earliest_s - duration_s - SEGMENT_S)
        cloned = stream.cloned if live else None
        wearer = attribution.wearer_of(history, end, duration_s, recording.patient.id, cloned)
        patient = whose(recording.patient, wearer)[0]
        if self._is_erased(patient.id, wearer, end.latest_s) or (
            self._erased_until
            and not live
            and erased.covers_recording(self._db, replace(recording, patient=patient))
        ):
            erased.forget_segments(self._db, frame.device_id, stream.name, [segment.name.number])
            return
        arrival = Arrival(
            frame.device_id,
            stream.name,
            segment.name.number,
            segment.run.hex(),
            segment.first_sample,
            recording,
            acquired_at=_moment(end.at_s),
            received_at=frame.received_at,
            digest=segment.digest,
            original=contents.original,
            packed=contents.packed,
            filter_choice=contents.filter_choice,
            reported=contents.reported,
            live=live,
            last=Flags.LAST in segment.flags,
            edge_clock=Flags.EDGE_CLOCK in segment.flags,
        )
        if frame.device_id in self._news:  # an alarm is judged by the signal up to its own segment
            self._flush()
        run = self._intake.add(arrival, wearer)
        if has_news(arrival):
            self._news[frame.device_id] = run, arrival
        if self._careful:
            self._flush()
        self._fates[frame.device_id, segment.name] = segment.digest, False
        self._stored[frame.device_id] += 1

    def _is_erased(self, patient_id: str, wearer: Wearer, end_s: float) -> bool:
        """Whether what ended then is from before its patient was erased."""
        if not self._erased_until or _moment(end_s) > self._erased_until:
            return False
        return erased.covers_wearer(self._db, patient_id, wearer.assignment_id, _moment(end_s))

    def _note_live(self, stream: Stream, end: Dated, duration_s: float) -> None:
        siblings = self._streams[stream.device_id].values()
        before = {each.name: each.cloned[0] if each.cloned else math.inf for each in siblings}
        for twin in attribution.note_live(stream, siblings, end, duration_s):
            self._changed[twin.device_id, twin.name] = twin
            assert stream.cloned is not None
            began_s, last_s = stream.cloned
            for each in (stream, twin):
                if each.cloned and each.cloned[0] < before[each.name]:  # a backlog reaches back
                    self._flush()
                    since = _moment(each.cloned[0])
                    hold_stream(self._db, each.device_id, each.name, since, attribution.CLONED)
                    self._intake = Intake(self._db)  # the old one knows the runs as they were
            if math.inf in (before[stream.name], before[twin.name]):
                log.error("device %s: %s", stream.device_id, attribution.CLONED)
            assigned = attribution.in_force(self._histories.since(stream.device_id, last_s), last_s)
            bed = stream.device_id, Wearer.in_doubt(assigned.id, "").assignment_id, ""
            began_at = _moment(max(began_s, assigned.since_s))
            self._sightings.append(Sighting(*bed, None, "cloned", began_at, _moment(last_s), True))

    def _note_alive(self, frame: Frame, at_s: float, backlog: int) -> None:
        before_s, _ = self._alive.get(frame.device_id, (at_s, 0))
        self._alive[frame.device_id] = max(before_s, at_s), backlog

    def _stream(self, frame: Frame, token: bytes) -> Stream:
        known, name = self._streams[frame.device_id], token.hex()
        if name not in known:
            known[name] = Stream(frame.device_id, name, frame.received_at)
        self._changed[frame.device_id, name] = known[name]
        return known[name]


def _streams_of(parcel: Parcel) -> list[str]:
    tokens = [parcel.answer_to[0]] if parcel.answer_to else []
    tokens += [parcel.sending.segment.name.stream] if parcel.sending else []
    tokens += [each.name.stream for each in parcel.up.slices] if parcel.up else []
    return [token.hex() for token in tokens]


def _earliest_s(parcel: Parcel) -> float:
    """About how far back its signal reaches. Streams that ended before that are of no concern."""
    received_s = parcel.frame.received_at.timestamp()
    ends_s = [each.acquired.at_s for each in parcel.up.slices] if parcel.up else []
    ends_s += [received_s - parcel.sending.age_s] if parcel.sending else []
    return min(ends_s, default=received_s) - 600


def _bounded(dated: Dated, frame: Frame) -> Dated:
    """Nothing was acquired after it arrived."""
    return Dated(*(min(max(at_s, 0.0), frame.received_at.timestamp()) for at_s in dated))


def _moment(at_s: float) -> datetime:
    return datetime.fromtimestamp(at_s, UTC)
