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
    "ecg": r"\b(ECG|EKG|ЭКГ|ЕКГ)|ELE[CK]TRO[CK]ARDIO|HOLTER",
    "eeg": r"\bEEG|ELE[CK]TROEN[CZ]EPHALO",
    "breath": r"AUSCULT|(BREATH|LUNG) SOUND",
}
_IMAGING = r"^(CT|MR|MRI|XR|X-RAY|US|PET|NM)\b"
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
        if self.modality in _MODALITIES:
            return _MODALITIES[self.modality] == kind
        if self.modality in _SCANNERS or re.search(_IMAGING, words):  # be it "ECG-gated"
            return False
        if named := [each for each, pattern in _WORDS.items() if re.search(pattern, words)]:
            return kind in named
        return None if self.modality in _UNSPECIFIC else False
