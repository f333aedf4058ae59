"""Is each patient's signal arriving, and how far behind is it?"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.codecs.wire.layers import Preview
from leadwire.codecs.wire.preview import RATE_HZ, preview_length
from leadwire.node.clinical import words
from leadwire.node.store.alarms import Alarm, ongoing_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.devices import Assignment, Device, all_devices, present_assignments
from leadwire.node.store.findings import read_findings
from leadwire.node.store.intake import Wearer, whose
from leadwire.node.store.runs import Run, in_force, latest_runs
from leadwire.node.store.signal import read_signal
from leadwire.node.store.streams import Stream, streams_heard_since

State = Literal[
    "live",
    "leads_off",
    "noisy",
    "catching_up",
    "link_down",
    "no_board",
    "finished",
    "no_signal",
    "revoked",
]

SILENT_AFTER = timedelta(seconds=15)  # three segments
FRAMES_BITS = 4000  # two frames and their answers; a slow link gets the time for them on top
LONGEST_QUEUE = timedelta(minutes=2)  # frames that are older prove no life, even if they are new
CATCHING_UP_SEGMENTS = 2  # fewer than this are merely in flight
NEWEST_S = 10  # of signal; the state and the heart rate describe this much
BOARD_FAULTS = {"no_board": "no board", "wrong_board": "another board answers"}


@dataclass(frozen=True)
class DeviceStatus:
    device: Device
    run: Run | None  # the one it acquired last, unless it has been assigned anew since
    patient_id: str  # whom that run belongs to, or else whom it is assigned to
    state: State
    text: str  # the state in words
    behind_s: float | None  # the age of the newest exact sample that we hold
    heart_rate_bpm: float | None  # None unless what the ward can draw is fresh
    live_behind_s: float | None = None  # the age of the newest that the ward can draw
    link_bit_per_s: float | None = None
    previews: tuple[Preview, ...] = ()  # of the last seconds, if they are ahead of the exact signal
    exact_is_late: bool = False  # so that only the preview speaks for the present
    silent_s: float | None = None  # None while the link explains the time since the last frame
    outbox_lasts_s: float | None = None  # while the link is too slow for good

    @property
    def preview(self) -> bool:
        return bool(self.previews)


def device_statuses(db: sa.Connection, at: datetime | None = None) -> list[DeviceStatus]:
    at = at or now()
    latest, assigned = latest_runs(db), present_assignments(db)
    streams = streams_heard_since(db, at - LONGEST_QUEUE)
    faults = {each.device_id: each for each in ongoing_alarms(db) if each.kind in BOARD_FAULTS}
    return [
        _status(
            db,
            device,
            latest.get(device.id),
            assigned.get(device.id, Assignment()),
            streams[device.id][-1] if streams[device.id] else None,
            faults.get(device.id),
            at,
        )
        for device in all_devices(db)
    ]


def _status(
    db: sa.Connection,
    device: Device,
    run: Run | None,
    assigned: Assignment,
    stream: Stream | None,
    board_alarm: Alarm | None,
    at: datetime,
) -> DeviceStatus:
    broke_off = bool(run and run.live and not run.ended and assigned.patient_id)
    if run and in_force(run.assignment_id) != assigned.id:
        run = None  # the signal of the previous wearer must not pass for this one's
    behind_s = max(0.0, (at - run.acquired_at).total_seconds()) if run else None
    previews = _previews(stream, assigned, run)
    live_behind_s = max(0.0, at.timestamp() - previews[-1].end_s) if previews else behind_s
    patient_id = run.patient.id if run else assigned.patient_id
    if stream and previews and not (run and run.token.startswith(previews[-1].run.hex())):
        wearer = Wearer(assigned.id, assigned.patient_id)
        named = "" if stream.cloned else whose(Patient(stream.patient_id), wearer)[0].id
        if run and run.patient.id != named:  # the edge was started for another patient
            run = behind_s = None
        patient_id = named
    silent_s = _silence_s(device, stream, at)
    fresh_s = SILENT_AFTER.total_seconds()
    late = bool(previews) and (behind_s is None or behind_s >= NEWEST_S)
    fault = _board_fault(board_alarm, live_behind_s, at)
    state, text = _link_state(
        device, assigned, run, silent_s, fault, behind_s, previewed=late, broke_off=broke_off
    )
    heart_rate_bpm = None
    if state in ("live", "catching_up") and live_behind_s is not None and live_behind_s < fresh_s:
        trouble, heart_rate_bpm = (
            _exact_state(db, run)
            if run and not late
            else (previews[-1].state, previews[-1].heart_rate_bpm)
        )
        if trouble:
            state = "leads_off" if trouble == "leads_off" else "noisy"
            text, heart_rate_bpm = trouble.replace("_", " "), None
    return DeviceStatus(
        device,
        run,
        patient_id,
        state,
        text,
        behind_s,
        heart_rate_bpm,
        live_behind_s,
        stream.bit_per_s if stream else None,
        previews,
        late,
        silent_s if state == "link_down" else None,
        stream.outbox_lasts_s if stream and silent_s is None else None,
    )


def _previews(stream: Stream | None, assigned: Assignment, run: Run | None) -> tuple[Preview, ...]:
    """Those that are wholly of the present wearer, if the exact signal has not overtaken them."""
    previews = tuple(
        each
        for each in (stream.previews if stream else ())
        if each.end_s - preview_length(each.packed) / RATE_HZ >= assigned.since_s
    )
    if previews and run and previews[-1].end_s <= run.acquired_at.timestamp():
        return ()
    return previews


def _silence_s(device: Device, stream: Stream | None, at: datetime) -> float | None:
    """Behind a queue, new frames keep coming although each is old."""
    if device.last_seen is None:
        return None
    silence, allowed = at - device.last_seen, SILENT_AFTER
    if stream and stream.bit_per_s:
        allowed += min(timedelta(seconds=FRAMES_BITS / stream.bit_per_s), SILENT_AFTER)
    queued = stream and at - stream.heard_at <= allowed and silence <= LONGEST_QUEUE
    return None if silence <= allowed or queued else silence.total_seconds()


def _board_fault(alarm: Alarm | None, signal_age_s: float | None, at: datetime) -> str:
    """An edge that was restarted to cure it never says that it is over, but its signal does."""
    if alarm and (signal_age_s is None or signal_age_s >= (at - alarm.last_at).total_seconds()):
        return BOARD_FAULTS[alarm.kind]
    return ""


def _link_state(
    device: Device,
    assigned: Assignment,
    run: Run | None,
    silent_s: float | None,
    fault: str,
    behind_s: float | None,
    *,
    previewed: bool,
    broke_off: bool,
) -> tuple[State, str]:
    """`broke_off` says that its last live run had no end, even if that was another wearer's."""
    if device.revoked_at:
        return "revoked", "revoked"
    if fault and silent_s is None:
        return "no_board", fault
    seen = device.last_seen is not None and device.last_seen.timestamp() >= assigned.since_s
    owed = (seen and device.backlog >= CATCHING_UP_SEGMENTS) or (broke_off and silent_s)
    if not (run or previewed or owed):
        return "no_signal", "paired, no signal yet"
    whole = run and not run.awaited_samples and not (run.first_sample and device.backlog)
    if run and run.ended and whole and not previewed:
        return "finished", "finished"
    if silent_s is not None:
        return "link_down", f"link down for {words.duration(silent_s)}"
    if previewed:
        exact = "still to come" if behind_s is None else f"{words.duration(behind_s)} behind"
        return "catching_up", f"preview; exact signal {exact}"
    if device.backlog >= CATCHING_UP_SEGMENTS or not (run and run.live):
        return "catching_up", f"catching up, {words.count(device.backlog, 'segment')} to come"
    if behind_s and behind_s > SILENT_AFTER.total_seconds():
        return "catching_up", f"catching up, {words.duration(behind_s)} behind"
    return "live", "live"


def _exact_state(db: sa.Connection, run: Run) -> tuple[str, float | None]:
    """What keeps the newest exact signal from being read, or else its heart rate."""
    if run.gap_samples:
        newest = read_signal(db, run, run.stop_sample - 1, run.stop_sample)
        if any(gap.reason == "leads_off" for gap in newest.gaps):
            return "leads_off", None
    start = max(run.first_sample, run.stop_sample - round(NEWEST_S * run.rate_hz))
    found = read_findings(db, run, start, run.stop_sample)
    last_s = (run.stop_sample - start) / run.rate_hz
    if any(each.kind == "noise" and each.end_s > last_s - 1 for each in found.episodes):
        return "noisy", None
    return "", found.measurements.heart_rate_bpm
