"""The codes that DICOM and HL7 share: ISO/IEEE 11073 (MDC), LOINC and UCUM."""

import re
from dataclasses import dataclass

from leadwire.codecs.recording import Kind
from leadwire.dsp.findings import EpisodeKind

LOCAL = "99LEADWIRE"  # both standards leave schemes that start with 99 to local use


@dataclass(frozen=True)
class Code:
    """A coded concept. MDC values are `partition:term`, as DICOM writes them."""

    value: str
    scheme: str
    meaning: str


@dataclass(frozen=True)
class Measure:
    """How one field of `Measurements` is reported."""

    code: Code
    unit: str
    decimals: int


MEASURES = {
    "heart_rate_bpm": Measure(Code("8867-4", "LN", "Heart rate"), "/min", 1),
    "rr_ms": Measure(Code("8637-1", "LN", "R-R interval"), "ms", 0),
    "pr_ms": Measure(Code("8625-6", "LN", "P-R interval"), "ms", 0),
    "qrs_ms": Measure(Code("8633-0", "LN", "QRS duration"), "ms", 0),
    "qt_ms": Measure(Code("8634-8", "LN", "Q-T interval"), "ms", 0),
    "qtc_ms": Measure(Code("8636-3", "LN", "Q-T interval corrected"), "ms", 0),
    "st_mv": Measure(Code("2:768", "MDC", "ST amplitude"), "mV", 3),
    "breathing_rate_per_min": Measure(Code("9279-1", "LN", "Respiratory rate"), "/min", 1),
}
EPISODES: dict[EpisodeKind, Code] = {
    "af": Code("3:3128", "MDC", "Atrial fibrillation"),
    "vt": Code("3:3224", "MDC", "Ventricular tachycardia"),
    "vf": Code("3:3198", "MDC", "Ventricular fibrillation"),
    "asystole": Code("3:3076", "MDC", "Asystole"),
    "pause": Code("3:3108", "MDC", "Pause"),
    "bradycardia": Code("3:3084", "MDC", "Bradycardia"),
    "tachycardia": Code("3:3120", "MDC", "Tachycardia"),
    "leads_off": Code("3:272", "MDC", "Leads off"),
    "noise": Code("10:11232", "MDC", "Severe noise"),
    "wheeze": Code("WHEEZE", LOCAL, "Wheeze"),
}
PITCH = Code("PITCH", LOCAL, "Pitch of wheeze")

# The term of each lead in MDC partition 2, which is also its number in SCP-ECG (CID 3001).
ECG_LEADS = {
    "I": 1, "II": 2, "III": 61, "aVR": 62, "aVL": 63, "aVF": 64, "-aVR": 65,
    "V1": 3, "V2": 4, "V3": 5, "V4": 6, "V5": 7, "V6": 8, "V7": 9, "V8": 66, "V9": 67,
    "V2R": 10, "V3R": 11, "V4R": 12, "V5R": 13, "V6R": 14, "V7R": 15, "V8R": 68, "V9R": 69,
    "X": 16, "Y": 17, "Z": 18, "CC5": 19, "CM5": 20, "V": 87, "MCL": 91,
    "MCL1": 92, "MCL2": 93, "MCL3": 94, "MCL4": 95, "MCL5": 96, "MCL6": 97,
    "ES": 131, "AS": 132, "AI": 133,
}  # fmt: skip
# The term of each scalp electrode in MDC partition 7 (CID 3030).
EEG_LEADS = {
    "Nz": 996, "Fpz": 1000, "AFz": 1004, "Fz": 1008, "FCz": 1012, "Cz": 1016, "CPz": 1020,
    "Pz": 1024, "POz": 1028, "Oz": 1032, "Iz": 1036, "Fp1": 1041, "Fp2": 1042,
    "F1": 1049, "F2": 1054, "F3": 1057, "F4": 1062, "F5": 1065, "F6": 1070, "F7": 1073,
    "F8": 1078, "F9": 1081, "F10": 1086, "FC1": 1089, "FC2": 1094, "FC3": 1097, "FC4": 1102,
    "FC5": 1105, "FC6": 1110, "FT7": 1113, "FT8": 1118, "FT9": 1121, "FT10": 1126,
    "C1": 1129, "C2": 1134, "C3": 1137, "C4": 1142, "C5": 1145, "C6": 1150,
    "CP1": 1153, "CP2": 1158, "CP3": 1161, "CP4": 1166, "CP5": 1169, "CP6": 1174,
    "P1": 1177, "P2": 1182, "P3": 1185, "P4": 1190, "P5": 1193, "P6": 1198, "P9": 1201,
    "P10": 1206, "O1": 1209, "O2": 1214, "AF3": 1217, "AF4": 1222, "AF7": 1225, "AF8": 1230,
    "PO3": 1233, "PO4": 1238, "PO7": 1241, "PO8": 1246, "T3": 1249, "T4": 1254, "T5": 1257,
    "T6": 1262, "T9": 1265, "T10": 1270, "TP7": 1273, "TP8": 1278, "TP9": 1281, "TP10": 1286,
    "A1": 1289, "A2": 1290, "T1": 1297, "T2": 1298,
}  # fmt: skip
UNSPECIFIED_LEAD = Code("2:0", "MDC", "Unspecified lead")
UNSPECIFIED_ELECTRODE = Code("ELECTRODE", LOCAL, "Unspecified electrode")
BODY_SOUND = Code("109115", "DCM", "Physiological audio signal")

_ECG_CODES = {
    name.upper(): Code(f"2:{term}", "MDC", f"Lead {name}") for name, term in ECG_LEADS.items()
}
_ECG_CODES |= {f"ML{name}": _ECG_CODES[name] for name in ("I", "II", "III")}  # taken on the torso
_EEG_CODES = {name.upper(): Code(f"7:{term}", "MDC", name) for name, term in EEG_LEADS.items()}
# The 10-10 system renamed four electrodes.
_EEG_CODES |= {
    new: _EEG_CODES[old] for new, old in {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}.items()
}
_LEAD_NAMES = {f"2:{term}": name for name, term in ECG_LEADS.items()}
_LEAD_NAMES |= {f"7:{term}": name for name, term in EEG_LEADS.items()}

_UCUM = {"V": "V", "mV": "mV", "uV": "uV", "nV": "nV", "Pa": "Pa", "mmHg": "mm[Hg]", "": "1"}
_UNITS = {code.lower(): unit for unit, code in _UCUM.items()} | {"µv": "uV", "μv": "uV"}


def lead_code(name: str, kind: Kind) -> Code:
    """The code of a channel called, say, `aVR`, `ECG II`, `Fc5.` or `EEG Fp1-F7`."""
    if kind == "breath":
        return BODY_SOUND
    bare = re.sub(r"^((ECG|EKG|EEG|LEAD)[ _]*)+", "", name.upper().strip(" ."))
    if kind == "eeg":
        return _EEG_CODES.get(bare.partition("-")[0].strip(), UNSPECIFIED_ELECTRODE)
    return _ECG_CODES.get(bare, UNSPECIFIED_LEAD)


def lead_name(mdc_value: str) -> str | None:
    """The usual name of the lead or electrode with this MDC code."""
    return _LEAD_NAMES.get(mdc_value)


def ucum(unit: str) -> str:
    """A lead's unit in UCUM. One that UCUM does not know becomes an annotation, `{unit}`."""
    return _UCUM.get(unit) or "{" + re.sub(r"[^\w/%.-]", "_", unit, flags=re.ASCII)[:14] + "}"


def unit_from_ucum(code: str) -> str:
    return _UNITS.get(code.lower(), code.strip("{}"))
