"""Each patient's alarm limits."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, FiniteFloat

from leadwire.node.receiver.beds import BedLimits, change_limits, find_bed, limits_of
from leadwire.node.receiver.status import DeviceStatus
from leadwire.node.store.devices import all_devices
from leadwire.node.web.api.given import Clinician, Text, TheSite, Who

router = APIRouter(prefix="/devices/{device_id}/limits", tags=["alarms"])

Meant = Annotated[Text | None, Query(description="Refuse with 409 unless this patient wears it.")]


class Changes(BaseModel):
    """A limit that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")  # a misspelt limit must not pass for set

    bradycardia_bpm: FiniteFloat | None = None
    tachycardia_bpm: FiniteFloat | None = None
    pause_s: FiniteFloat | None = None
    asystole_s: FiniteFloat | None = None
    vt_bpm: FiniteFloat | None = None
    vt_beats: int | None = None


@router.get("")
def get_limits(device_id: Text, site: TheSite, who: Who) -> BedLimits:
    """The limits in force, where they come from, and whether the edge has confirmed them."""
    with site.store.reading() as db:
        return limits_of(db, _bed(db, device_id, None))


@router.put("")
def set_limits(
    device_id: Text, changes: Changes, site: TheSite, who: Clinician, patient_id: Meant = None
) -> BedLimits:
    """Set limits for whoever wears a device, until it passes to another patient."""
    with site.store.writing() as db:
        status = _bed(db, device_id, patient_id)
        change_limits(db, status, changes.model_dump(exclude_none=True), who)
        changed = limits_of(db, status)
    site.feed.expire()
    return changed


@router.delete("", status_code=204)
def clear_limits(device_id: Text, site: TheSite, who: Clinician, patient_id: Meant = None) -> None:
    """Go back to the edge's own limits, or else the receiver's."""
    with site.store.writing() as db:
        change_limits(db, _bed(db, device_id, patient_id), None, who)
    site.feed.expire()


def _bed(db: sa.Connection, device_id: str, patient_id: str | None) -> DeviceStatus:
    if device_id not in {device.id for device in all_devices(db)}:
        raise HTTPException(404, "there is no such device")
    status = find_bed(db, device_id, None)
    if patient_id not in (None, status.patient_id):
        raise HTTPException(409, "this device has passed to another patient meanwhile")
    return status
