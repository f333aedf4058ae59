"""Alarms, and acknowledging them."""

from typing import Annotated, Any, get_args

from fastapi import APIRouter, HTTPException, Path, Query

from leadwire.node.clinical.alarm_kinds import HIGH_PAUSE, KINDS, WORDS, Priority
from leadwire.node.clinical.limits import SETTABLE
from leadwire.node.clinical.roles import ROLES
from leadwire.node.store import audit
from leadwire.node.store.alarms import acknowledge, find_alarms, get_alarm
from leadwire.node.web.api.given import MAX_ROW_ID, Clinician, Text, TheSite, Who
from leadwire.node.web.ward.alarms import AlarmReport, report

router = APIRouter(tags=["alarms"])


@router.get("/alarms")
def list_alarms(
    site: TheSite,
    who: Who,
    recording_id: Annotated[int | None, Query(ge=0, le=MAX_ROW_ID)] = None,
    patient_id: Text | None = None,
    unacknowledged: bool = False,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AlarmReport]:
    """Alarms, the latest first."""
    if recording_id is None:
        site.views.note(who, "alarms", patient_id or "")
    with site.store.reading() as db:
        found = find_alarms(
            db,
            run_id=recording_id,
            patient_id=patient_id,
            unacknowledged=unacknowledged,
            limit=limit,
        )
        reports = report(db, found)
    if recording_id is not None and reports:
        site.views.note(who, f"recording {recording_id}", reports[0].patient.id)
    return reports


@router.post("/alarms/{alarm_id}/acknowledge")
def acknowledge_alarm(
    alarm_id: Annotated[int, Path(ge=0, le=MAX_ROW_ID)],
    site: TheSite,
    who: Clinician,
    earlier: Annotated[
        bool, Query(description="Also the earlier alarms of its kind in its recording.")
    ] = False,
) -> AlarmReport:
    """Pause an alarm's sound in the name of whoever is signed in. The first to do so stands.

    One that is still going on stays among `active_alarms`, and waits again after its pause.
    """
    with site.store.writing() as db:
        alarm = get_alarm(db, alarm_id)
        if alarm is None:
            raise HTTPException(404, "there is no such alarm")
        bed = alarm.device_id
        for each in find_alarms(db, device_id=bed, unacknowledged=True) if earlier else [alarm]:
            if (
                each.line == alarm.line
                and each.id <= alarm.id
                and acknowledge(db, each.id, who.name)
            ):
                audit.record(
                    db, who, "acknowledge", f"alarm {each.id}, {each.kind}", each.patient_id
                )
        (acknowledged,) = report(db, [get_alarm(db, alarm_id) or alarm])
    site.feed.expire()
    return acknowledged


@router.get("/alarm-rules")
async def alarm_rules(who: Who) -> dict[str, Any]:
    """The name and priority of each kind of alarm and episode, and the range of each limit."""
    return {
        "kinds": {
            kind: {"text": text, "priority": KINDS[kind].priority if kind in KINDS else None}
            for kind, text in WORDS.items()
        },
        "priorities": get_args(Priority),
        "limits": {
            name: dict(zip(("text", "unit", "lowest", "highest"), facts, strict=True))
            for name, facts in SETTABLE.items()
        },
        "sound_pause_s": HIGH_PAUSE.total_seconds(),
        "roles": ROLES,
    }
