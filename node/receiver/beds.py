"""A device together with whoever wears it now: are they monitored, and within which limits?"""

from dataclasses import dataclass

import sqlalchemy as sa

from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical.limits import Origin, changed
from leadwire.node.receiver.status import DeviceStatus, device_statuses
from leadwire.node.store.audit import Actor
from leadwire.node.store.clock import now
from leadwire.node.store.devices import find_device, wearer_at
from leadwire.node.store.directives import is_confirmed
from leadwire.node.store.intake import UNASSIGNED, Wearer
from leadwire.node.store.limits import DIRECTIVE, Wearing, limits_in_force, set_limits


@dataclass(frozen=True)
class BedLimits:
    limits: Limits
    origin: Origin
    confirmed: bool  # the edge uses them too


def wearing_of(status: DeviceStatus, wearer: Wearer) -> Wearing:
    return Wearing(status.device.id, wearer.assignment_id, status.patient_id)


def is_taken_off(status: DeviceStatus, wearer: Wearer) -> bool:
    """Whether a person has ended the monitoring, and the edge has not been started anew since."""
    nobody = wearer != UNASSIGNED and not wearer.patient_id
    return nobody and not (status.run and status.run.first_sample == 0)


def has_edge(status: DeviceStatus) -> bool:
    """False for a monitor that sends HL7, which can be told nothing."""
    return ":" not in status.device.id


def find_bed(db: sa.Connection, device: str | None, patient_id: str | None) -> DeviceStatus:
    """The bed of a device, of a patient, or of both if they agree."""
    device_id = find_device(db, device).id if device else None
    found = [
        status
        for status in device_statuses(db)
        if device_id in (None, status.device.id)
        and patient_id in (None, status.patient_id)
        and (device_id or status.state not in ("revoked", "finished"))
    ]
    if len(found) > 1:
        raise LeadwireError(f"patient {patient_id} wears several devices; name one of them")
    if not found:
        what = "this device" if device else "any device"
        raise LeadwireError(
            f"patient {patient_id} is not wearing {what}; see who is, and try again"
        )
    return found[0]


def limits_of(db: sa.Connection, status: DeviceStatus, wearer: Wearer | None = None) -> BedLimits:
    wearing = wearing_of(status, wearer or wearer_at(db, status.device.id, now()))
    limits, origin = limits_in_force(db, wearing, status.run)
    confirmed = not has_edge(status) or is_confirmed(db, status.device.id, DIRECTIVE)
    return BedLimits(limits, origin, confirmed)


def change_limits(
    db: sa.Connection, status: DeviceStatus, changes: dict[str, float] | None, by: Actor
) -> None:
    """Change some of the limits in force, or with None go back to the usual ones."""
    wearer = wearer_at(db, status.device.id, now())
    if changes is not None and not status.patient_id:
        raise LeadwireError("limits belong to a patient; assign one to this device first")
    limits = None if changes is None else changed(limits_of(db, status, wearer).limits, changes)
    set_limits(db, wearing_of(status, wearer), limits, by)
