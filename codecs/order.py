"""A hospital's request for an examination, from an HL7 order or a DICOM worklist."""

import re
from dataclasses import dataclass
from datetime import datetime

from leadwire.codecs.recording import Kind

# Modalities (DICOM) and diagnostic services (HL7 table 0074), then words of a description.
_MODALITIES: dict[str, Kind] = {
    "ECG": "ecg",
    "EKG": "ecg",
    "EC": "ecg",
    "EEG": "eeg",
    "EN": "eeg",
    "AU": "breath",
}
_WORDS: dict[Kind, str] = {
    "ecg": r"\b(ECG|EKG|ЭКГ|ЕКГ)|[EÉ]LE[CKT]TRO[CK]ARDIO|[ЭЕ]ЛЕКТРОКАРД|HOLTER|心[電电][図图圖]"
    r"|RHYTHM STRIP|\b(12|TWELVE)[ -]LEAD|CARDIAC (MONITOR|TELEMETRY)"
    r"|\b(930(00|05|10|4[0-2])|9322[4-9]|11524-6|34534-8)\b",  # CPT and LOINC
    "eeg": r"\bEEG|ELE[CK]TROEN[CZ]EPHALO",
    "breath": r"AUSCULT|(BREATH|LUNG) SOUND",
}
# Examinations that may mention an ECG without being one, such as "ECG-gated CT".
_IMAGING = (
    r"\b(CTA?|MR[AI]?|XR|X-?RAY|US|PET|NM|SPECT|TTE|TEE|GATED)\b"
    r"|ECHO|ULTRASOUND|SONOGRA|ANGIO|TOMOGRA|RADIOGRA|SCINTI|PERFUSION"
)
_SCANNERS = ("CT", "MR", "NMR", "NM", "NMS", "PT", "US", "CUS", "XA", "CR", "DX")
_UNSPECIFIC = ("", "OT", "OTH", "CARD", "CV")


@dataclass(frozen=True)
class Order:
    accession: str = ""
    placer: str = ""  # the ordering system's own number
    study_uid: str = ""
    modality: str = ""
    description: str = ""
    scheduled: datetime | None = None
    closed: bool = False  # cancelled, discontinued or done

    def asks_for(self, kind: Kind) -> bool | None:
        """Whether the order is for this kind of signal; None if it does not say what it is for."""
        words = self.description.upper()
        imaging = self.modality in _SCANNERS or re.search(_IMAGING, words)
        # EC is an ECG to HL7, but was an echocardiogram to DICOM.
        if self.modality in _MODALITIES and not (imaging and self.modality == "EC"):
            return _MODALITIES[self.modality] == kind
        if imaging:
            return False
        if named := [each for each, pattern in _WORDS.items() if re.search(pattern, words)]:
            return kind in named
        return None if self.modality in _UNSPECIFIC else False
