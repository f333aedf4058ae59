from dataclasses import replace

import hl7
import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from leadwire.codecs.dicom import Identity
from leadwire.codecs.hl7 import read_oru, write_oru
from leadwire.codecs.hl7.ack import Problem, write_ack
from leadwire.codecs.hl7.alarm import Alert, write_alarm
from leadwire.codecs.hl7.check import find_problems
from leadwire.codecs.hl7.er7 import parse
from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Gap, Lead, Patient
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Episode, Findings, Measurements
from support.hospital import PATIENT, START, field, message, recording

FINDINGS = Findings(
    episodes=tuple(
        Episode(kind, at - 1.25, at + 0.5, 410.5 if kind == "wheeze" else None)
        for at, kind in enumerate(EPISODES)
    ),
    measurements=Measurements(61.2, 980.0, 160.0, 86.0, 400.0, 410.0, -0.05, 14.0),
    notes=("no P wave",),
)
CITED = Identity("1.2", "1.3", "1.4", accession="A77")
ALERT = Alert("a1", "vf", "high", "bed 3", PATIENT, START, note="Late.")
AWKWARD = "a|b^c~d\\e&f\rPID|x\nZ\x1c"
MESSAGES = {
    "result": write_oru(recording(), "1", findings=FINDINGS, device="d", cites=[CITED]),
    "waveform": write_oru(recording(names=("I", "x"), gaps=(Gap(0, 3),)), "1", waveform=True),
    "bare": write_oru(
        recording(9, leads=(Lead(""),), start=None, patient=Patient()), "1", waveform=True
    ),
    "odd numbers": write_oru(recording(9, 1e3 / 3, leads=(Lead("I", 3e7),)), "1", waveform=True),
    "only an ID": write_oru(recording(patient=Patient("7"), kind="eeg"), "1"),
    "only a name": write_oru(recording(patient=Patient(name="A"), kind="breath"), "1"),
    "awkward": write_oru(recording(patient=Patient(AWKWARD, AWKWARD)), "1", device=AWKWARD),
    "ack": write_ack(
        parse(write_oru(recording(), "1")), START, Problem("no", segment="PID", field=3)
    ),
}


@pytest.mark.parametrize("name", MESSAGES)
def test_hl7apy_accepts_it_in_strict_mode(name):
    parsed = parse_message(MESSAGES[name].decode(), validation_level=VALIDATION_LEVEL.STRICT)
    assert parsed.validate()
    assert len(parsed.to_er7().split("\r")) == MESSAGES[name].count(b"\r")  # it dropped nothing


@pytest.mark.parametrize("alert", [ALERT, replace(ALERT, kind="silent", end=START)])
def test_an_alarm_is_valid_too(alert):
    data = write_alarm(alert, "2", START)
    assert parse_message(data.decode(), validation_level=VALIDATION_LEVEL.STRICT).validate()
    assert field(hl7.parse(data), "MSH", 9).startswith("ORU^R40^")
    assert not list(find_problems(parse(data)))


def test_the_end_of_an_alarm_refers_to_its_start():
    parsed = hl7.parse(write_alarm(replace(ALERT, end=START), "2", START))
    assert field(parsed, "OBR", 29) == "^a1&leadwire"
    values = [str(segment[5]) for segment in parsed.segments("OBX")]
    assert values == ["199806^Ventricular fibrillation^MDC", "bed 3", "end", "inactive", "PH", "SP"]


def test_findings_and_citations_come_back():
    back = read_oru(MESSAGES["result"])
    assert (back.measurements, back.episodes) == (FINDINGS.measurements, FINDINGS.episodes)
    assert (back.control_id, back.patient, back.instance_uids) == ("1", PATIENT, ("1.4",))
    assert back.recording is None


def test_another_reader_finds_the_standard_codes():
    parsed = hl7.parse(MESSAGES["result"])
    values = {str(obx[3][0][0]): str(obx[5]) for obx in parsed.segments("OBX")}
    assert [values[code] for code in ("8867-4", "8625-6", "8636-3")] == ["61.2", "160", "410"]
    assert field(parsed, "OBR", 18) == "A77"
    array = next(obx for obx in hl7.parse(MESSAGES["waveform"]).segments("OBX") if obx[2] == ["NA"])
    assert str(array[3]).startswith("131329^")
    assert str(array[5]).split("^")[2:5] == ["", *map(str, recording().samples[0, 3:5])]


def test_text_cannot_add_a_field_or_a_segment():
    parsed = hl7.parse(MESSAGES["awkward"])
    assert [str(segment[0]) for segment in parsed] == ["MSH", "PID", "OBR", "OBX"]
    assert len(parsed.segment("PID")) == 6
    assert parsed["PID.F3.R1.C1"] == AWKWARD


def monitor(*results):
    return message("ORU^R01", "PID|||7", "OBR|1||1|WAVEFORM|||20260101120000-0500", *results)


RATE = "OBX|2|NM|0^MDC_ATTR_SAMP_RATE^MDC|1.1|250"


def test_a_monitors_waveform_in_millivolts():
    lead = "OBX|1|NA|131330^MDC_ECG_ELEC_POTL_II^MDC|1|0.5^-1.125^^2|266418^MDC_DIM_MILLI_VOLT^MDC"
    pleth = "OBX|3|NA|150452^MDC_PULS_OXIM_PLETH^MDC|2|1^2"
    signal = read_oru(monitor(lead, RATE, pleth)).recording
    assert signal.signal(0)[[0, 1, 3]].tolist() == [0.5, -1.125, 2]
    assert (signal.leads[0].name, signal.rate_hz, signal.gaps) == ("II", 250, (Gap(2, 3),))
    assert signal.start.isoformat() == "2026-01-01T12:00:00-05:00"


def test_a_monitors_waveform_in_counts():
    signal = read_oru(
        monitor(
            "OBX|1|NA|131329^^MDC|1|100^32767^-50|262656^MDC_DIM_DIMLESS^MDC",
            RATE,
            "OBX|3|NM|2327^MDC_ATTR_NU_MSMT_RES^MDC|1.2|5|266419^MDC_DIM_MICRO_VOLT^MDC",
            "OBX|4|NM|262196^MDC_EVT_INOP^MDC|1.3|32767",
        )
    ).recording
    assert signal.signal(0)[[0, 2]].tolist() == [0.5, -0.25]
    assert signal.gaps == (Gap(1, 2),)


@pytest.mark.parametrize(
    ("results", "cause"),
    [
        (["OBX|1|NA|131329|1|1^2"], "no sampling rate"),
        (["OBX|1|NA|131329|1|1^x", RATE], "other than numbers"),
        (["OBX|1|NA|131329|1|1^1e99", RATE], "too large"),
        (["OBX|1|NA|131329|1|1^2", RATE, "OBX|3|NA|131330|2|1", RATE], "differ in rate, length"),
        (["OBX|1|NA|131329|1|1^2", RATE, "PID|||8"], "several patients"),
    ],
)
def test_a_waveform_that_cannot_be_trusted_is_refused(results, cause):
    with pytest.raises(FormatError, match=cause):
        read_oru(monitor(*results))
