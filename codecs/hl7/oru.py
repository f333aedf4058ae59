"""ORU^R01: what was measured in a recording, where its DICOM is, and on request its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, tzinfo

from leadwire.codecs.dicom.identity import Identity
from leadwire.codecs.hl7 import segments
from leadwire.codecs.hl7.er7 import STANDARD, Encoded, Message, Segment, parse
from leadwire.codecs.hl7.segments import APPLICATION, Result, coded, numeric, read_number, timestamp
from leadwire.codecs.hl7.waveform import ecg_channels, read_recording, waveform_results
from leadwire.codecs.nomenclature import EPISODES, LOCAL, MEASURES, PITCH
from leadwire.codecs.recording import Kind, Patient, Recording
from leadwire.codecs.report import CONCLUSION, STATEMENT, Report, Status, reported_figures
from leadwire.codecs.timestamps import UNDATED, read_timestamp
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Episode, Findings, Measurements

PROFILE = ("IHE_PCD_001", "IHE PCD", "1.3.6.1.4.1.19376.1.6.1.1.1", "ISO")
SERVICES: dict[Kind, tuple[str, str, str]] = {
    "ecg": ("11524-6", "EKG study", "LN"),
    "eeg": ("11523-8", "EEG study", "LN"),
    "breath": ("BREATH", "Breath sounds", LOCAL),
}
DURATION = ("DURATION", "Length of recording", LOCAL)
STUDY = ("110180", "Study Instance UID", "DCM")
INSTANCE = ("INSTANCE", "DICOM waveform object", LOCAL)
UNVERIFIED = "R"  # HL7 table 0085: no person has confirmed the result
DELETED = "D"
STATUSES: dict[Status, str] = {"preliminary": "P", "final": "F", "amended": "C"}
NOT_ASSESSED = ("NOT_ASSESSED", "Not assessed", LOCAL)
MDC_HEART_RATE = "147842"

_MEASURE_NAMES = {coded(measure.code)[0]: name for name, measure in MEASURES.items()}
_MEASURE_NAMES[MDC_HEART_RATE] = "heart_rate_bpm"
_KINDS = {code[0]: kind for kind, code in SERVICES.items()}
_EPISODE_KINDS = {coded(code)[0]: kind for kind, code in EPISODES.items()}


@dataclass(frozen=True)
class Observation:
    control_id: str
    patient: Patient
    measurements: Measurements
    episodes: tuple[Episode, ...]
    instance_uids: tuple[str, ...]
    recording: Recording | None
    notes: tuple[str, ...] = ()


def write_oru(
    recording: Recording,
    control_id: str,
    *,
    findings: Findings | None = None,
    device: str = "",
    cites: Sequence[Identity] = (),
    waveform: bool = False,
    sent: datetime | None = None,
    accession: str = "",
    placer_order: str = "",
    report: Report | None = None,
) -> bytes:
    """A version 2.6 message after IHE PCD-01. `sent` defaults to the recording's start.

    A `report` gives the message its status, its measurements and its text.
    """
    if waveform and not recording.length:
        raise FormatError("an HL7 waveform needs at least one sample")
    findings = findings or Findings()
    results = [Result("NM", DURATION, numeric(round(recording.duration_s, 3)), "s")]
    results += _figure_results(report.measurements if report else asdict(findings.measurements))
    results += _episode_results(findings)
    results += _text_results(report) if report else []
    status = STATUSES[report.status] if report else UNVERIFIED
    results += [Result("ST", STUDY, uid) for uid in dict.fromkeys(c.study_uid for c in cites)]
    results += [Result("RP", INSTANCE, (c.instance_uid, "", "AP", "DICOM")) for c in cites]
    results = [replace(result, sub_id=f"1.1.1.{at}") for at, result in enumerate(results, 1)]
    request = STANDARD.segment(
        "OBR",
        {
            1: "1",
            2: placer_order,
            3: (report.id if report else control_id, APPLICATION),
            4: SERVICES[recording.kind],
            7: timestamp(recording.start),
            18: accession or next((cited.accession for cited in cites if cited.accession), ""),
            22: timestamp(report.issued_at) if report else "",
            25: status,
            32: _interpreter(report.signed_by) if report else "",
        },
    )
    notes = [
        STANDARD.segment("NTE", {1: str(at), 3: note}) for at, note in enumerate(findings.notes, 1)
    ]
    if waveform:
        results += waveform_results(recording)
    return STANDARD.message(
        [
            segments.header("R01", control_id, sent or recording.start or UNDATED, PROFILE),
            *segments.patient_segments(recording.patient),
            request,
            *notes,
            *segments.result_segments(results, status, device),
        ]
    )


def read_oru(data: bytes) -> Observation:
    """What an ORU holds that leadwire understands; other observations are passed over."""
    message = _parse_oru(data)
    found = _findings(message)
    cited = (result.get(5) for result in message.all("OBX") if result.get(3) == INSTANCE[0])
    return Observation(
        message.control_id,
        segments.read_patient(message.first("PID")),
        found.measurements,
        found.episodes,
        tuple(cited),
        read_signal(message),
        found.notes,
    )


def read_findings(data: bytes) -> Findings:
    """Only the measurements, episodes and notes of an ORU."""
    return _findings(_parse_oru(data))


def _parse_oru(data: bytes) -> Message:
    message = parse(data)
    if message.type != "ORU":
        raise FormatError(f"the HL7 message is of type {message.type[:9]!r}, not a result (ORU)")
    if len(message.all("MSH")) > 1:
        raise FormatError("the file holds several HL7 messages; save each in a file of its own")
    return message


def _findings(message: Message) -> Findings:
    figures: dict[str, float | None] = {}
    episodes: list[Episode] = []
    for result in message.all("OBX"):
        code = result.get(3)
        if code in _MEASURE_NAMES:
            figures[_MEASURE_NAMES[code]] = _measured(result)
        elif code in _EPISODE_KINDS and result.get(2) == "NR":
            start_s, end_s = read_number(result.get(5)), read_number(result.get(5, 2))
            if start_s is None or end_s is None:
                raise FormatError(f"OBX {result.get(1)[:9]} lacks the start or end of its episode")
            episodes.append(Episode(_EPISODE_KINDS[code], start_s, end_s))
        elif code == PITCH.value and episodes:
            episodes[-1] = replace(episodes[-1], pitch_hz=read_number(result.get(5)))
    notes = tuple(note.get(3) for note in message.all("NTE"))
    return Findings((), tuple(episodes), Measurements(**figures), notes)


def read_signal(message: Message, zone: tzinfo = UTC) -> Recording | None:
    """The waveform of an ORU. A time without a zone is in that of MSH-7, or else in `zone`."""
    service = message.first("OBR").get(4)
    sent = read_timestamp(message.header.get(7), zone)
    return read_recording(
        message, _KINDS.get(service, "ecg"), sent.tzinfo or zone if sent else zone
    )


def is_retracted(message: Message) -> bool:
    """Whether the sender says that the waveform is the wrong patient's, or is to be deleted."""
    statuses = {channel.array.get(11).upper() for channel in ecg_channels(message)}
    return bool(statuses & {segments.WRONG_PATIENT, DELETED})


def _figure_results(measurements: Mapping[str, float | None]) -> list[Result]:
    return [
        Result("NM", coded(measure.code), numeric(value), measure.unit)
        for measure, value in reported_figures(measurements)
    ]


def _text_results(report: Report) -> list[Result]:
    """A TX for each line, since many systems show an escaped line break as it is spelled."""
    return [
        Result("TX", code, line)
        for code, lines in (
            (coded(STATEMENT), report.statements),
            (NOT_ASSESSED, report.not_assessed),
            (coded(CONCLUSION), report.conclusion.splitlines()),
        )
        for line in lines
    ]


def _interpreter(name: str) -> Encoded:
    """OBR-32, whose first component has the person's ID and family name as subcomponents."""
    return Encoded(name and STANDARD.subcomponent.join([STANDARD.escape(name)] * 2))


def _episode_results(findings: Findings) -> list[Result]:
    results = []
    for episode in findings.episodes:
        span_s = (numeric(round(episode.start_s, 3)), numeric(round(episode.end_s, 3)))
        results.append(Result("NR", coded(EPISODES[episode.kind]), span_s, "s", flags="A"))
        if episode.pitch_hz:
            results.append(Result("NM", coded(PITCH), numeric(round(episode.pitch_hz, 1)), "Hz"))
    return results


def _measured(result: Segment) -> float | None:
    """A figure in our unit: others report intervals in seconds, and the ST level in microvolts."""
    value = read_number(result.get(5))
    return value and value * {"s": 1e3, "uV": 1e-3}.get(result.get(6), 1.0)
