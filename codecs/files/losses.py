"""The words for what a format cannot keep. Each completes "not kept: ..."."""

from typing import Literal

from leadwire.codecs.recording import Patient, Recording
from leadwire.dsp.findings import Findings

Part = Literal["patient", "reading", "annotations", "leads_off", "findings"]


def without(recording: Recording, findings: Findings | None, *parts: Part) -> list[str]:
    """Those of `parts` that there is something of to lose."""
    leads_off = any(gap.reason == "leads_off" for gap in recording.gaps)
    words = {
        "patient": "the patient's details" if recording.patient != Patient() else "",
        "reading": "the device's own reading" if recording.reading else "",
        "annotations": f"the annotations ({len(recording.annotations):,})"
        if recording.annotations
        else "",
        "leads_off": "which of the gaps are leads-off" if leads_off else "",
        "findings": "the findings" if findings and findings != Findings() else "",
    }
    return [words[part] for part in parts if words[part]]
