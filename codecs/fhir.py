"""FHIR R4: a recording, what was measured in it and its report, as one transaction Bundle.

Every entry is conditional on an identifier, so a server that is given the same Bundle twice keeps
one of each resource, and a later version of a report takes the place of the earlier one.
"""

import base64
import json
import re
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import numpy as np

from leadwire.codecs.hl7.oru import SERVICES
from leadwire.codecs.hl7.segments import coded
from leadwire.codecs.identifier import Authority
from leadwire.codecs.nomenclature import EPISODES, LOCAL, MEASURES, Code, lead_code, ucum
from leadwire.codecs.recording import Kind, Patient, Recording
from leadwire.codecs.report import Report, reported_figures
from leadwire.dsp.findings import Episode, Findings

Json = dict[str, Any]

PATIENT_SYSTEM = "urn:leadwire:patient"
RESULT_SYSTEM, DEVICE_SYSTEM = "urn:leadwire:result", "urn:leadwire:device"
UCUM = "http://unitsofmeasure.org"
TERMINOLOGY = "http://terminology.hl7.org/CodeSystem/"
SYSTEMS = {
    "LN": "http://loinc.org",
    "MDC": "urn:iso:std:iso:11073:10101",
    "DCM": "http://dicom.nema.org/resources/ontology/DCM",
    LOCAL: "urn:leadwire:code",
}
GENDERS = {"M": "male", "F": "female", "O": "other"}
MAX_STRING_CHARACTERS = 1_000_000  # FHIR allows no string over 1 MB, and a lead's samples are one
NO_VALUE = "E"
RATES = ("heart_rate_bpm", "breathing_rate_per_min")
# Medplum takes at most eight entries in such a transaction, so results are grouped.
FIGURES = Code("MEASUREMENTS", LOCAL, "ECG intervals, axes and levels")
EPISODE_LIST = Code("EPISODES", LOCAL, "Episodes, in seconds from the start")
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")


@dataclass(frozen=True)
class Study:
    """Whom and what the resources of a Bundle are about."""

    patient: Patient
    kind: Kind = "ecg"
    start: datetime | None = None
    device: str = ""
    accession: str = ""
    patient_system: str = PATIENT_SYSTEM  # who assigns the patient's ID


@dataclass
class Bundle:
    """Add a signal, a report or both, and then `encode`."""

    study: Study
    _entries: list[Json] = field(default_factory=list)
    _subject: Json | None = None
    _device: Json | None = None

    def __post_init__(self) -> None:
        patient, system = self.study.patient, self.study.patient_system
        if patient != Patient():
            self._subject = self._add("Patient", system, patient.id, _patient(patient), own=False)
        device = self.study.device or "unknown"
        names = [{"name": device, "type": "user-friendly-name"}]
        self._device = self._add("Device", DEVICE_SYSTEM, device, {"deviceName": names}, own=False)

    def add_signal(self, key: str, recording: Recording, findings: Findings | None) -> list[Json]:
        """The samples and the episodes, named after `key`. Returns references to them."""
        results = []
        for number, part in enumerate(_parts(recording), 1):
            leads = [_sampled(part, lead) for lead in range(len(part.leads))]
            fields = {
                "code": _service(recording.kind),
                "effectivePeriod": {
                    "start": _time(part.start),
                    "end": _time(part.time_of(part.length)),
                },
                "component": leads,
            }
            results.append(self._observe(f"{key}-signal-{number}", "final", fields))
        if findings and findings.episodes:
            episodes = list(map(_episode, findings.episodes))
            fields = {"code": _concept(EPISODE_LIST), "component": episodes}
            results.append(self._observe(f"{key}-episodes", "preliminary", fields))
        return results

    def add_report(self, report: Report, results: list[Json], pdf: bytes | None = None) -> None:
        """The DiagnosticReport, with its measurements and the `results` of `add_signal`."""
        figures = self._measure(report)
        accession = {"type": _term("v2-0203", "ACSN"), "value": self.study.accession}
        left_out = [f"Not assessed: {each}" for each in report.not_assessed]
        form = pdf and {"contentType": "application/pdf", "data": base64.b64encode(pdf).decode()}
        fields = {
            "basedOn": [{"identifier": accession}] if self.study.accession else None,
            "status": report.status,
            "category": [_term("v2-0074", "EC")] if self.study.kind == "ecg" else None,
            "code": _service(self.study.kind),
            "subject": self._subject,
            "effectiveDateTime": _time(self.study.start),
            "issued": _time(report.issued_at) if self.study.start else None,
            "resultsInterpreter": [{"display": report.signed_by}],
            "result": [*results, *figures],
            "conclusion": report.conclusion or "\n".join([*report.statements, *left_out]),
            "conclusionCode": [{"text": statement} for statement in report.statements],
            "presentedForm": [form],
        }
        self._add("DiagnosticReport", RESULT_SYSTEM, report.id, fields)

    def encode(self) -> bytes:
        bundle = {"resourceType": "Bundle", "type": "transaction", "entry": self._entries}
        return json.dumps(_pruned(bundle), ensure_ascii=False, allow_nan=False).encode()

    def _measure(self, report: Report) -> list[Json]:
        """A rate is a vital sign, and stands alone. The rest are components of one Observation."""
        figures = {
            measure: {
                "code": _concept(measure.code),
                "valueQuantity": _quantity(value, measure.unit),
            }
            for measure, value in reported_figures(report.measurements)
        }
        observations: dict[str, Json] = {
            name: figures.pop(MEASURES[name]) for name in RATES if MEASURES[name] in figures
        }
        if figures:
            observations["figures"] = {"code": _concept(FIGURES), "component": [*figures.values()]}
        return [
            self._observe(f"{report.id}-{name}", report.status, fields)
            for name, fields in observations.items()
        ]

    def _observe(self, key: str, status: str, fields: Json) -> Json:
        has_period = "effectivePeriod" in fields
        shared = {
            "status": status,
            "category": [_term("observation-category", "procedure")],
            "subject": self._subject,
            "effectiveDateTime": None if has_period else _time(self.study.start),
            "device": self._device,
        }
        return self._add("Observation", RESULT_SYSTEM, key, shared | fields)

    def _add(self, kind: str, system: str, key: str, fields: Json, *, own: bool = True) -> Json:
        """Our `own` resources are updated; a patient or device that the server has is left be."""
        url = uuid.uuid5(uuid.NAMESPACE_URL, ascii((kind, system, key))).urn
        search = f"identifier={_searched(system)}%7C{_searched(key)}"
        if own:
            request = {"method": "PUT", "url": f"{kind}?{search}"}
        else:
            request = {"method": "POST", "url": kind, "ifNoneExist": search if key else ""}
        identifier = [{"system": system, "value": key}] if key else None
        resource = {"resourceType": kind, "identifier": identifier, **fields}
        self._entries.append({"fullUrl": url, "resource": resource, "request": request})
        return {"reference": url}


def system_of(authority: Authority) -> str:
    """An assigning authority as a URI, so that two sites' patient 4711 are not one on a server."""
    id_, kind = authority.universal_id, authority.universal_type.upper()
    if re.fullmatch(r"[0-2](\.\d+)+", id_):
        return f"urn:oid:{id_}"
    if id_ and kind in ("UUID", "GUID"):
        return f"urn:uuid:{id_.lower()}"
    if kind == "URI" and re.fullmatch(r"\S+:\S+", id_):
        return id_
    name = quote((id_ or authority.name).casefold(), safe="", errors="replace")
    return f"{PATIENT_SYSTEM}:{name}" if name else PATIENT_SYSTEM


def retraction(bundle: bytes) -> bytes:
    """A transaction that replaces the results in a bundle with ones that were entered in error."""
    entries = [
        {
            "resource": {key: resource[key] for key in ("resourceType", "identifier", "code")}
            | {"status": "entered-in-error"},
            "request": entry["request"],
        }
        for entry in json.loads(bundle)["entry"]
        if (resource := entry["resource"])["resourceType"] in ("Observation", "DiagnosticReport")
    ]
    return json.dumps({"resourceType": "Bundle", "type": "transaction", "entry": entries}).encode()


def unsigned(key: str, findings: Findings | None, issued_at: datetime) -> Report:
    """A report that holds nothing but the measurements of a stretch of signal."""
    return Report(key, 0, issued_at, measurements=asdict(findings.measurements) if findings else {})


def _patient(patient: Patient) -> Json:
    spelled = patient.name.partition("=")[0] or patient.name.strip("=").partition("=")[0]
    family, given, middle, prefix, suffix = [*spelled.split("^", 4), "", "", "", ""][:5]
    return {
        "name": [
            {"family": family, "given": [given, middle], "prefix": [prefix], "suffix": [suffix]}
        ],
        "gender": GENDERS.get(patient.sex),
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
    }


def _parts(recording: Recording) -> Iterator[Recording]:
    extremes = (recording.samples.min(), recording.samples.max())
    step = MAX_STRING_CHARACTERS // (max(len(str(each)) for each in extremes) + 1)
    return (recording.cut(at, at + step) for at in range(0, recording.length, step))


def _sampled(recording: Recording, index: int) -> Json:
    """A lead's own integers: a value is `origin + factor × sample`."""
    lead = recording.leads[index]
    words = list(map(str, recording.samples[index].tolist()))
    for at in np.flatnonzero(recording.missing(index)).tolist():
        words[at] = NO_VALUE
    factor = 1 / (lead.gain or 1)
    unit = ucum(lead.unit) if lead.gain else "{count}"
    return {
        "code": _concept(lead_code(lead.name, recording.kind)) | {"text": lead.name},
        "valueSampledData": {
            "origin": _quantity(0.0 - lead.baseline * factor, unit),
            "period": 1000 / recording.rate_hz,
            "factor": factor,
            "dimensions": 1,
            "data": " ".join(words),
        },
    }


def _episode(episode: Episode) -> Json:
    """Its value is its span in seconds from the first sample."""
    low, high = (_quantity(round(at_s, 3), "s") for at_s in (episode.start_s, episode.end_s))
    return {"code": _concept(EPISODES[episode.kind]), "valueRange": {"low": low, "high": high}}


def _service(kind: Kind) -> Json:
    value, meaning, scheme = SERVICES[kind]
    return _concept(Code(value, scheme, meaning))


def _concept(code: Code) -> Json:
    """The meaning goes in `text`: validators refuse a `display` that is not the official one."""
    coding = {"system": SYSTEMS[code.scheme], "code": coded(code)[0]}
    return {"coding": [coding], "text": code.meaning}


def _term(system: str, code: str) -> Json:
    return {"coding": [{"system": TERMINOLOGY + system, "code": code}]}


def _quantity(value: float, unit: str) -> Json:
    return {"value": value, "unit": unit, "system": UCUM, "code": unit}


def _time(moment: datetime | None) -> str | None:
    if moment is None:
        return None
    offset = moment.utcoffset() or timedelta()
    if offset.seconds % 60 or abs(offset) > timedelta(hours=14):
        moment = moment.astimezone(UTC)
    return moment.isoformat(timespec="milliseconds")


def _searched(text: str) -> str:
    """A text as a search value. Unescaped, the ID `1,2` would match patient 1 and patient 2."""
    return quote(re.sub(r"[\\,$|]", r"\\\g<0>", text), safe=":/", errors="replace")


def _pruned(value: Any) -> Any:
    """FHIR forbids null, empty strings, lists and objects, and control characters."""
    if isinstance(value, str):
        return _FORBIDDEN.sub(" ", value).strip() or None
    if isinstance(value, Mapping):
        kept = {key: each for key in value if (each := _pruned(value[key])) is not None}
        return kept or None
    if isinstance(value, list):
        return [each for each in map(_pruned, value) if each is not None] or None
    return value
