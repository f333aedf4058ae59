"""Is each patient's signal arriving, and how far behind is it?"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import sqlalchemy as sa

from leadwire.node.clinical import words
from leadwire.node.store.clock import now
from leadwire.node.store.devices import Device, all_devices, wearers
from leadwire.node.store.findings import read_findings
from leadwire.node.store.intake import UNASSIGNED, Wearer
from leadwire.node.store.runs import Run, latest_runs
from leadwire.node.store.signal import read_signal

State = Literal[
    "live", "leads_off", "noisy", "catching_up", "link_down", "finished", "no_signal", "revoked"
]

SILENT_AFTER = timedelta(seconds=15)  # three segments
CATCHING_UP_SEGMENTS = 2  # fewer than this are merely in flight
NEWEST_S = 10  # of signal; the state and the heart rate describe this much


@dataclass(frozen=True)
class DeviceStatus:
    device: Device
    run: Run | None  # the one it acquired last, unless it has been assigned anew since
    patient_id: str  # whom that run belongs to, or else whom it is assigned to
    state: State
    text: str  # the state in words
    behind_s: float | None  # the age of the newest sample that we hold
    heart_rate_bpm: float | None  # None unless that sample is fresh


def device_statuses(db: sa.Connection, at: datetime | None = None) -> list[DeviceStatus]:
    at = at or now()
    latest, assigned = latest_runs(db), wearers(db)
    return [
        _status(db, device, latest.get(device.id), assigned.get(device.id, UNASSIGNED), at)
        for device in all_devices(db)
    ]


def _status(
    db: sa.Connection, device: Device, run: Run | None, wearer: Wearer, at: datetime
) -> DeviceStatus:
    if run and run.assignment_id != wearer.assignment_id:
        run = None  # the signal of the previous wearer must not pass for this one's
    heart_rate_bpm = None
    state, text = _link_state(device, run, at)
    if run and state in ("live", "catching_up") and at - run.acquired_at < SILENT_AFTER:
        start = max(run.first_sample, run.stop_sample - round(NEWEST_S * run.rate_hz))
        found = read_findings(db, run, start, run.stop_sample)
        last_s = (run.stop_sample - start) / run.rate_hz
        if _leads_are_off(db, run):
            state, text = "leads_off", "leads off"
        elif any(each.kind == "noise" and each.end_s > last_s - 1 for each in found.episodes):
            state, text = "noisy", "noisy"
        else:
            heart_rate_bpm = found.measurements.heart_rate_bpm
    behind_s = max(0.0, (at - run.acquired_at).total_seconds()) if run else None
    patient_id = run.patient.id if run else wearer.patient_id
    return DeviceStatus(device, run, patient_id, state, text, behind_s, heart_rate_bpm)


def _link_state(device: Device, run: Run | None, at: datetime) -> tuple[State, str]:
    if device.revoked_at:
        return "revoked", "revoked"
    if run is None or device.last_seen is None:
        return "no_signal", "paired, no signal yet"
    if run.ended and not run.awaited_samples and not (run.first_sample and device.backlog):
        return "finished", "finished"
    if (silence := at - device.last_seen) > SILENT_AFTER:
        return "link_down", f"link down for {words.duration(silence.total_seconds())}"
    if device.backlog >= CATCHING_UP_SEGMENTS or not run.live:
        return "catching_up", f"catching up, {words.count(device.backlog, 'segment')} to come"
    if (age := at - run.acquired_at) > SILENT_AFTER:
        return "catching_up", f"catching up, {words.duration(age.total_seconds())} behind"
    return "live", "live"


def _leads_are_off(db: sa.Connection, run: Run) -> bool:
    if not run.gap_samples:
        return False
    newest = read_signal(db, run, run.stop_sample - 1, run.stop_sample)
    return any(gap.reason == "leads_off" for gap in newest.gaps)
