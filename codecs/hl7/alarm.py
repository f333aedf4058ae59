"""ORU^R40: the start or end of an alarm, after IHE PCD-04 (Report Alert)."""

from dataclasses import dataclass
from datetime import datetime

from leadwire.codecs.hl7 import segments
from leadwire.codecs.hl7.er7 import STANDARD, Encoded, Field
from leadwire.codecs.hl7.segments import APPLICATION, Result, coded, timestamp
from leadwire.codecs.nomenclature import EPISODES, LOCAL, Code
from leadwire.codecs.recording import Patient

SILENT = "silent"
EVENTS = {str(kind): code for kind, code in EPISODES.items()} | {
    SILENT: Code("SILENT", LOCAL, "No signal from device")
}
TECHNICAL = (SILENT, "leads_off", "noise")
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
    """`id` is the control ID of the message that reported the start; the end refers to it."""

    id: str
    kind: str
    priority: str
    device: str
    patient: Patient
    start: datetime
    end: datetime | None = None
    note: str = ""


def write_alarm(alert: Alert, control_id: str, sent: datetime) -> bytes:
    priority = PRIORITIES[alert.priority]
    origin = "ST" if alert.kind in TECHNICAL else "SP"
    moment = alert.end or alert.start
    results = [
        Result("CWE", ALARM, coded(EVENTS[alert.kind]), "", "1.1.1.1.1", moment, "A"),
        Result("ST", SOURCE, alert.device, sub_id="1.1.1.1.2"),
        Result("ST", PHASE, "end" if alert.end else "start", sub_id="1.1.1.1.3"),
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
        29: Encoded(f"^{STANDARD.escape(alert.id)}&{APPLICATION}") if alert.end else "",
    }
    return STANDARD.message(
        [
            segments.header("R40", control_id, sent, PROFILE),
            *segments.patient_segments(alert.patient),
            STANDARD.segment("OBR", request),
            *([STANDARD.segment("NTE", {1: "1", 3: alert.note})] if alert.note else []),
            *segments.result_segments(results, "F", alert.device),
        ]
    )
