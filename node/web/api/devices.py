"""Devices, who wears them, and the queues towards the hospital's systems."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Path
from pydantic import AwareDatetime

from leadwire.codecs.recording import Patient
from leadwire.device import vibration
from leadwire.node.hospital import correction
from leadwire.node.hospital.report import exchange_status
from leadwire.node.receiver.status import DeviceStatus, State, device_statuses
from leadwire.node.store import audit, devices, installation, queues, runs
from leadwire.node.store.invites import create_invite
from leadwire.node.web.api.given import MAX_ROW_ID, Admin, Clinician, Text, TheSite, Who
from leadwire.node.web.people import Person, person
from leadwire.node.web.ward.tiles import run_shown

router = APIRouter(tags=["devices"])


@dataclass(frozen=True)
class DeviceReport:
    """The counts are of segments; `repeats` came again because a frame or a receipt was lost."""

    id: str
    label: str
    patient: Person
    state: State
    state_text: str
    recording_id: str | None
    rate_hz: float | None
    paired_at: datetime
    last_seen_at: datetime | None
    behind_s: float | None
    backlog: int
    stored: int
    repeats: int
    refused: int


@dataclass(frozen=True)
class InviteRequest:
    label: Text = ""
    patient_id: Text = ""


@dataclass(frozen=True)
class Invite:
    code: str
    expires_at: datetime
    pattern_ms: list[int]  # the code as a motor's on and off times
    link: str | None  # for `leadwire edge --invite`, at a site that `leadwire setup` made


@dataclass(frozen=True)
class Wearer:
    patient_id: Text


@dataclass(frozen=True)
class Move:
    """`former_patient_id` is whose the recording is now, so that a stale page moves nothing."""

    patient_id: Text
    former_patient_id: Text | None = None
    start_at: AwareDatetime | None = None
    end_at: AwareDatetime | None = None


@dataclass(frozen=True)
class MoveReport:
    recording_id: str  # of the signal that moved
    kept_recording_ids: list[str]
    lines: list[str]  # what was done, for people


@router.get("/devices")
def list_devices(site: TheSite, who: Who) -> list[DeviceReport]:
    """Every device that was ever paired."""
    site.views.note(who, "devices")
    with site.store.reading() as db:
        return [_report(db, status) for status in device_statuses(db)]


@router.post("/invites", status_code=201)
def invite(asked: InviteRequest, site: TheSite, who: Admin) -> Invite:
    """A one-time code. The device that pairs with it gets the label and the patient."""
    with site.store.writing() as db:
        made = create_invite(db, label=asked.label, patient_id=asked.patient_id)
        audit.record(db, who, "invite", asked.label, asked.patient_id)
        link = installation.invite_by_link(db, made).link if installation.entrance(db) else None
    return Invite(str(made.code), made.expires_at, vibration.pattern(str(made.code)), link)


@router.put("/devices/{device_id}/patient", status_code=204)
def assign_device(device_id: Text, wearer: Wearer, site: TheSite, who: Clinician) -> None:
    """Say who wears a device from now on. An empty ID is nobody."""
    with site.store.writing() as db:
        devices.assign(db, _known(db, device_id), wearer.patient_id)
        audit.record(db, who, "assign", f"device {device_id}", wearer.patient_id)
    site.feed.expire()


@router.post("/devices/{device_id}/revoke", status_code=204)
def revoke_device(device_id: Text, site: TheSite, who: Admin) -> None:
    """Refuse whatever a device sends from now on. What it has sent stays."""
    with site.store.writing() as db:
        devices.revoke(db, _known(db, device_id))
        audit.record(db, who, "revoke", f"device {device_id}")
    site.feed.expire()


@router.put("/recordings/{recording_id}/patient", status_code=204, tags=["recordings"])
def attach_recording(
    recording_id: Annotated[int, Path(ge=0, le=MAX_ROW_ID)],
    wearer: Wearer,
    site: TheSite,
    who: Clinician,
) -> None:
    """Give a stored recording that has no patient to one."""
    if not wearer.patient_id:
        raise HTTPException(422, "patient_id: it must not be empty")
    with site.store.writing() as db:
        runs.attach_run(db, recording_id, wearer.patient_id)
        audit.record(db, who, "attach", f"recording {recording_id}", wearer.patient_id)
    site.feed.expire()


@router.post("/recordings/{recording_id}/move", tags=["recordings"])
def move_recording(
    recording_id: Annotated[int, Path(ge=0, le=MAX_ROW_ID)],
    asked: Move,
    site: TheSite,
    who: Clinician,
) -> MoveReport:
    """Give a recording, or the part between two times, to another patient.

    What has been forwarded is withdrawn, and sent again under that patient.
    """
    if not asked.patient_id:
        raise HTTPException(422, "patient_id: it must not be empty")
    with site.store.writing() as db:
        if (run := runs.get_run(db, recording_id)) is None:
            raise HTTPException(404, "there is no such recording; it may have expired")
        if asked.former_patient_id not in (None, run.patient.id, person(db, run.patient).id):
            raise HTTPException(409, "the recording now belongs to another patient; load it again")
        moved = correction.move(db, run.id, asked.patient_id, who, asked.start_at, asked.end_at)
        lines = correction.describe(db, moved)
    site.feed.expire()
    return MoveReport(str(moved.run.id), list(map(str, moved.kept_runs)), lines)


@router.get("/forwarding")
def forwarding(site: TheSite, who: Who) -> dict[str, Any]:
    """The `destinations` with their queues, and the `set_aside`, `held_runs` and `conflicts`."""
    site.views.note(who, "devices")
    with site.store.reading() as db:
        return exchange_status(db)


@router.post("/forwarding/retry")
def retry_forwarding(site: TheSite, who: Admin) -> dict[str, int]:
    """Queue again everything that a destination refused."""
    with site.store.writing() as db:
        queued = queues.retry(db)
        audit.record(db, who, "retry", f"{queued} set aside")
    return {"queued": queued}


def _known(db: sa.Connection, device_id: str) -> str:
    if all(device.id != device_id for device in devices.all_devices(db)):
        raise HTTPException(404, "there is no such device")
    return device_id


def _report(db: sa.Connection, status: DeviceStatus) -> DeviceReport:
    device, run = status.device, run_shown(status)
    return DeviceReport(
        device.id,
        device.label,
        person(db, run.patient if run else Patient(status.patient_id)),
        status.state,
        status.text,
        str(run.id) if run else None,
        status.run.rate_hz if status.run else None,
        device.paired_at,
        device.last_seen,
        status.behind_s,
        device.backlog,
        device.stored,
        device.repeats,
        device.refused,
    )
