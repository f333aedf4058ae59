"""Messages and objects of kinds that hospitals really send, each with its right result."""

import io
import socket

import hl7
import numpy as np
import pydicom
import pytest

from leadwire.codecs import files
from leadwire.codecs.dicom import read_waveform, write_waveform
from leadwire.codecs.hl7 import read_oru
from leadwire.codecs.hl7.ack import read_ack
from leadwire.codecs.hl7.er7 import split_messages
from leadwire.codecs.recording import Gap, Patient
from leadwire.dsp.filters import choose_filter
from leadwire.node.cli.app import run
from leadwire.node.cli.hospital.exchange_options import HospitalOptions
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.findings import read_findings
from leadwire.node.store.signal import read_signal
from leadwire.transport.mllp_frames import Deframer, frame
from support import CASES, free_port
from support.hospital import field, recording

HOSPITAL = CASES / "hospital"


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path / 'receiver.db'}"


def send(ward, *names):
    """The codes of the acknowledgements, once all that was sent has been analysed."""
    codes = []
    for name in names:
        content = (HOSPITAL / name).read_bytes()
        if name.endswith(".dcm"):
            ward.take(content)
        else:
            codes += map(ward.tell, split_messages(content))
    ward.analyse()
    return codes


def stored(ward):
    (only,) = ward.runs()
    with ward.store.reading() as db:
        span = only.first_sample, only.stop_sample
        return read_signal(db, only, *span), read_findings(db, only, *span), find_alarms(db)


@pytest.mark.parametrize(
    ("messages", "patient_id", "codes"),
    [
        ("merge-other-authority", "1001", {"AA"}),
        ("a47-insurance-number", "7007", {"AA"}),
        ("merge-in-test-mode", "3003", {"AA", "AR"}),
        ("merge-then-readmit", "4004", {"AA"}),
    ],
)
@pytest.mark.parametrize("ecg_first", [False, True])
def test_an_ecg_stays_with_its_patient(ward, messages, patient_id, codes, ecg_first):
    names = [f"{messages}.hl7", f"cart-{patient_id}.dcm"]
    assert set(send(ward, *(reversed(names) if ecg_first else names))) == codes
    carts = read_waveform((HOSPITAL / names[1]).read_bytes()).recording.patient
    assert [each.recording.patient for each in ward.file()] == [carts]
    assert [(field(m, "PID", 3), field(m, "PID", 5)) for m in ward.results()] == [
        (f"{patient_id}^^^NORTH^MR", carts.name)
    ]
    assert ward.knows(Patient(patient_id)) == carts
    assert ward.knows(Patient("9999")) == Patient("9999")


OTHER_FORMS = {
    "authorities by OID": ("merge-other-authority", 1001, {"^SOUTH^": "^&1.2.4&ISO^"}),
    "social security number": ("a47-insurance-number", 7007, {"INSURER^MB": "^SS"}),
    "own account number": ("a47-insurance-number", 7007, {"INSURER^MB": "NORTH^AN"}),
    "debugging mode": ("merge-in-test-mode", 3003, {"|T|": "|D^T|"}),
    "registered again": ("merge-then-readmit", 4004, {"A01": "A04"}),
}


@pytest.mark.parametrize("form", OTHER_FORMS)
def test_an_ecg_stays_whatever_form_the_messages_take(ward, form):
    name, patient_id, changes = OTHER_FORMS[form]
    text = (HOSPITAL / f"{name}.hl7").read_bytes().decode()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    for each in split_messages(text.encode()):
        ward.tell(each)
    send(ward, f"cart-{patient_id}.dcm")
    assert [each.recording.patient.id for each in ward.file()] == [str(patient_id)]


@pytest.mark.parametrize(
    "service",
    ["71040^Chest X-ray 2 views", "1^CT thorax", "93306^Echocardiogram", "7^Stress echo with ECG"],
)
def test_an_order_for_something_else_is_not_used(ward, service):
    order = (HOSPITAL / "order-chest-xray.hl7").read_bytes()
    ward.tell(order.replace(b"71040^Chest X-ray 2 views", service.encode()))
    send(ward, "monitor-600.hl7")
    (filed,) = ward.file()
    assert (filed.identity.accession, field(ward.results()[0], "OBR", 2)) == ("", "")
    assert filed.identity.study_uid != "2.25.7770000"


@pytest.mark.parametrize("order_first", [False, True])
def test_a_carts_ecg_answers_and_closes_its_order(ward, order_first):
    names = ["cart-610.dcm", "order-ecg.hl7"]
    send(ward, *(reversed(names) if order_first else names))
    ward.file()
    assert [(field(m, "OBR", 2), field(m, "OBR", 18)) for m in ward.results()] == [("PL61", "EC61")]
    ward.play(recording(patient=Patient("610")))
    assert [each.identity.accession for each in ward.file()] == [""]


def test_a_waveform_marked_as_the_wrong_patients_is_not_filed(ward):
    assert send(ward, "wrong-patient-status.hl7") == ["AA"]
    assert (ward.runs(), ward.file()) == ([], [])


def test_messages_of_one_second_make_one_run_that_alarms(ward):
    assert set(send(ward, "one-second-stream.hl7")) == {"CA"}
    signal, found, alarms = stored(ward)
    assert (signal.duration_s, signal.gaps) == (35, ())
    assert found.measurements.heart_rate_bpm == pytest.approx(72, abs=1)
    (asystole,) = (each for each in found.episodes if each.kind == "asystole")
    assert (asystole.start_s, asystole.end_s) == pytest.approx((19.5, 28.6), abs=0.5)
    assert [(each.kind, each.patient_id) for each in alarms if each.priority == "high"] == [
        ("asystole", "710")
    ]


def test_values_declared_missing_are_a_gap(ward):
    send(ward, "wcm-missing-sentinel.hl7")
    signal, found, alarms = stored(ward)
    assert (signal.gaps, alarms) == ((Gap(800, 2100),), [])
    assert not {each.kind for each in found.episodes} & {"asystole", "pause"}


@pytest.mark.parametrize(
    ("name", "start", "microvolts", "leads"),
    [
        ("wcm-own-obr-time", "2026-12-24T09:00:00+00:00", 2.44, ["II"]),
        ("wcm-unit-on-array", "2026-12-24T09:00:00+00:00", 2.44, ["II"]),
        ("millisecond-stamp", "2026-12-20T13:00:00+08:00", 1.221, ["II"]),
        ("ch7-cd-ma", "2026-12-24T09:00:00+00:00", 5, ["I", "II"]),
    ],
)
def test_time_and_scale_of_a_waveform(ward, name, start, microvolts, leads):
    send(ward, f"{name}.hl7")
    signal = stored(ward)[0]
    assert (signal.start.isoformat(), [lead.name for lead in signal.leads]) == (start, leads)
    assert signal.leads[-1].has_millivolts
    assert signal.signal(0) * 1000 == pytest.approx(signal.samples[0] * microvolts)


def test_multiplexed_samples_go_to_their_channels():
    content = (HOSPITAL / "ch7-cd-ma.hl7").read_bytes()
    instants = content.rpartition(b"WAV^^99LAB|1|")[2].partition(b"|")[0].split(b"~")
    signal = read_oru(content).recording
    assert signal.samples.T.tolist() == [[*map(int, each.split(b"^"))] for each in instants]
    assert signal.rate_hz == 250


def test_the_listener_frames_and_acknowledges_as_the_standard_says(ward, capsys):
    port, frames, acks = free_port(), Deframer(), []
    with HospitalOptions(hl7_listen=str(port)).serve(ward.store):
        with socket.create_connection(("127.0.0.1", port), 60) as sock:
            sock.sendall(frame((HOSPITAL / "stray-1c.hl7").read_bytes()))
            sock.sendall(frame((HOSPITAL / "enhanced-al-al.hl7").read_bytes()))
            while len(acks) < 3:
                acks += frames.feed(sock.recv(4096))
        assert run(["hl7", "send", f"127.0.0.1:{port}", str(HOSPITAL / "enhanced-al-al.hl7")]) == 0
    assert [read_ack(each).code for each in acks] == ["AA", "CA", "AA"]
    assert len({field(hl7.parse(each), "MSH", 10) for each in acks}) == 3
    assert [line[-2:] for line in capsys.readouterr().out.splitlines()] == ["CA", "AA"]
    assert ward.knows(Patient("900")).name == "Qui\x1cnce^Quin"


def test_an_old_ecg_gives_a_finding_and_no_alarm(ward):
    send(ward, "old-ecg-with-pause.dcm")
    _, found, alarms = stored(ward)
    assert ("asystole" in {each.kind for each in found.episodes}, alarms) == (True, [])


def test_the_ecg_is_analysed_and_not_the_pressure_before_it(ward):
    send(ward, "pressure-first.dcm")
    signal, found, _ = stored(ward)
    assert signal.leads[signal.main_lead].name == "V5"
    assert found.measurements.heart_rate_bpm == pytest.approx(72, abs=1)
    peaks = signal.signal(1)[[beat.sample for beat in found.beats]]
    assert peaks.min() > 0.8 * signal.signal(1).max()


@pytest.mark.parametrize("name", ["offset1024", "gap", "hum"])
def test_a_viewer_that_reads_few_attributes_draws_the_right_picture(ward, name):
    source = files.read(HOSPITAL / f"{name}.hea")
    choice = choose_filter(source.signal(0), source.rate_hz).encode()
    ward.play(source, analysed=False, filter_choice=choice)
    ward.analyse()
    (content,) = ward.objects()
    assert read_waveform(content).recording.same_signal(source)
    dataset = pydicom.dcmread(io.BytesIO(content))
    (channel,) = (group := dataset.WaveformSequence[0]).ChannelDefinitionSequence
    drawn = np.frombuffer(group.WaveformData, "<i2") * float(channel.ChannelSensitivity)
    measured = ~source.missing(0)
    assert drawn[measured] == pytest.approx(source.signal(0)[measured])
    assert drawn.min() > np.nanmin(source.signal(0)) - 0.01
    assert not [each.keyword for each in channel if "Filter" in each.keyword]
    figures = {
        item.ConceptNameCodeSequence[0].CodeMeaning: item.NumericValue
        for item in dataset.WaveformAnnotationSequence
        if "NumericValue" in item
    }
    assert 60_000 / figures["RR Interval"] == pytest.approx(figures["Heart rate"], abs=1)
    assert {"PR Interval", "QRS Duration", "QT Interval", "QTc Interval"} <= set(figures)


def test_an_edges_own_objects_keep_their_counts_for_older_receivers():
    source = files.read(HOSPITAL / "offset1024.hea")
    dataset = pydicom.dcmread(io.BytesIO(write_waveform(source, for_viewers=False)))
    assert dataset.WaveformSequence[0].WaveformData == source.samples.astype("<i2").tobytes()
