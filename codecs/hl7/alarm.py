"""ORU^R40: a step in the life of an alarm, after IHE PCD-04 (Report Alert)."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from leadwire.codecs.hl7 import segments
from leadwire.codecs.hl7.er7 import STANDARD, Encoded, Field
from leadwire.codecs.hl7.segments import APPLICATION, Result, coded, timestamp
from leadwire.codecs.nomenclature import EPISODES, LOCAL, Code
from leadwire.codecs.recording import Patient

Phase = Literal["start", "continue", "escalate", "update", "end"]

EVENTS = {str(kind): code for kind, code in EPISODES.items()}  # any other has a local code
PRIORITIES = {"high": "PH", "medium": "PM", "low": "PL"}

PROFILE = ("IHE_PCD_ACM_001", "IHE PCD", "1.3.6.1.4.1.19376.1.6.1.4.1", "ISO")
ALARM = ("196616", "MDC_EVT_ALARM", "MDC")
SOURCE = ("68480", "MDC_ATTR_ALERT_SOURCE", "MDC")
PHASE = ("68481", "MDC_ATTR_EVENT_PHASE", "MDC")
STATE = ("68482", "MDC_ATTR_ALARM_STATE", "MDC")
PRIORITY = ("68484", "MDC_ATTR_ALARM_PRIORITY", "MDC")
TYPE = ("68485", "MDC_ATTR_ALERT_TYPE", "MDC")


@dataclass(frozen=True)
class Alert:
    """`id` is the control ID of the message that reported the start; later ones refer to it."""

    id: str
    kind: str
    priority: str
    device: str
    patient: Patient
    start: datetime
    end: datetime | None = None
    note: str = ""
    phase: Phase | None = None  # by default the start, or the end if it has one
    text: str = ""  # its name, for a kind that is no episode
    technical: bool = False
    bed: str = ""


def write_alarm(alert: Alert, control_id: str, sent: datetime) -> bytes:
    priority = PRIORITIES[alert.priority]
    origin = "ST" if alert.technical else "SP"
    phase = alert.phase or ("end" if alert.end else "start")
    event = EVENTS.get(alert.kind) or Code(alert.kind.upper(), LOCAL, alert.text)
    moment = alert.end or alert.start
    results = [
        Result("CWE", ALARM, coded(event), "", "1.1.1.1.1", moment, "A"),
        Result("ST", SOURCE, alert.device, sub_id="1.1.1.1.2"),
        Result("ST", PHASE, phase, sub_id="1.1.1.1.3"),
        Result("ST", STATE, "inactive" if alert.end else "active", sub_id="1.1.1.1.4"),
        Result("ST", PRIORITY, priority, sub_id="1.1.1.1.6"),
        Result("ST", TYPE, origin, sub_id="1.1.1.1.7"),
    ]
    request: dict[int, Field] = {
        1: "1",
        3: (control_id, APPLICATION),
        4: ALARM,
        7: timestamp(alert.start),
        8: timestamp(alert.end),
        29: Encoded(f"^{STANDARD.escape(alert.id)}&{APPLICATION}") if phase != "start" else "",
    }
    return STANDARD.message(
        [
            segments.header("R40", control_id, sent, PROFILE),
            *segments.patient_segments(alert.patient),
            *([STANDARD.segment("PV1", {2: "U", 3: ("", "", alert.bed)})] if alert.bed else []),
            STANDARD.segment("OBR", request),
            *([STANDARD.segment("NTE", {1: "1", 3: alert.note})] if alert.note else []),
            *segments.result_segments(results, "F", alert.device),
        ]
    )
