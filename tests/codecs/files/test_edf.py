"""EDF and BDF, with edfio as the reference."""

from datetime import date, time

import edfio
import numpy as np
import pytest

from leadwire.codecs.files import read, write
from leadwire.codecs.recording import Annotation, Gap, Lead, Patient, Recording
from leadwire.dsp.errors import FormatError
from support import data


def wave(count):
    return np.random.default_rng(count).uniform(-3, 3, count)


@pytest.fixture
def sleep_study(tmp_path):
    channels = {"EEG Fpz-Cz": 100, "EEG Pz-Oz": 100, "ECG": 200, "Resp": 10}
    edfio.Edf(
        [edfio.EdfSignal(wave(4 * hz), hz, label=name) for name, hz in channels.items()],
        patient=edfio.Patient(code="P-1", sex="F", birthdate=date(1951, 5, 2), name="Test_Name"),
        recording=edfio.Recording(startdate=date(2002, 3, 2)),
        starttime=time(22, 1, 2, 500_000),
        annotations=[edfio.EdfAnnotation(1.5, 0.25, "Lights off")],
    ).write(tmp_path / "night.edf")
    return tmp_path / "night.edf"


def test_the_ecg_is_preferred_among_rates_and_the_rest_is_named(sleep_study, caplog):
    recording = read(sleep_study)
    assert (recording.kind, recording.rate_hz) == ("ecg", 200)
    assert "EEG Fpz-Cz, EEG Pz-Oz, Resp" in caplog.text
    assert recording.physical(0) == pytest.approx(edfio.read_edf(sleep_study).signals[2].data)
    assert recording.patient == Patient("P-1", "Test Name", date(1951, 5, 2), "F")
    assert f"{recording.start:%F %T.%f}" == "2002-03-02 22:01:02.500000"
    assert recording.annotations == (Annotation(300, "", "Lights off", 0.25),)
    assert len(read(sleep_study, kind="eeg").leads) == 2
    assert read(sleep_study, columns=["resp"]).rate_hz == 10


def test_a_pause_in_a_discontinuous_file_is_a_gap(sleep_study):
    whole, content = read(sleep_study), sleep_study.read_bytes().replace(b"EDF+C", b"EDF+D")
    sleep_study.write_bytes(content.replace(b"+3.5\x14\x14", b"+9.0\x14\x14"))
    recording = read(sleep_study)
    assert recording.gaps == (Gap(600, 1700),)
    assert recording.samples[0, 1700:].tolist() == whole.samples[0, 600:].tolist()
    sleep_study.write_bytes(content.replace(b"+3.5\x14\x14", b"+1.0\x14\x14"))
    with pytest.raises(FormatError, match="overlap"):
        read(sleep_study)


def test_the_number_of_records_may_be_unknown_but_not_absurd(sleep_study):
    content = sleep_study.read_bytes()
    sleep_study.write_bytes(content[:236] + b"-1      " + content[244:])
    assert read(sleep_study).length == 800
    sleep_study.write_bytes(content[:236] + b"99999999" + content[244:])
    with pytest.raises(FormatError, match="4 of the 99,999,999"):
        read(sleep_study)


def test_bdf_is_read_and_written_where_edf_is_too_narrow(tmp_path):
    signal = edfio.BdfSignal(wave(512), 256, label="Cz", physical_dimension="uV")
    edfio.Bdf([signal]).write(tmp_path / "in.bdf")
    recording = read(tmp_path / "in.bdf")
    assert recording.samples[0].tolist() == signal.digital.tolist()
    with pytest.raises(FormatError, match=r"\.bdf"):
        write(recording, tmp_path / "out.edf")
    write(recording, tmp_path / "out.bdf")
    assert edfio.read_bdf(tmp_path / "out.bdf").signals[0].data == pytest.approx(
        signal.data, abs=1e-6
    )


@pytest.mark.parametrize(
    ("rate_hz", "length", "padding"),
    [(360, 3600, 0), (360, 3601, 17), (250, 1235, 0), (128.5, 257, 0), (1000 / 3, 1000, 0)],
)
@pytest.mark.parametrize("lead", [Lead("II", 200, 1024), Lead("I", 1716, -5), Lead("V1", -0.8)])
def test_edfio_reads_the_same_samples_rate_and_gain(rate_hz, length, padding, lead, tmp_path):
    recording = Recording((wave(length) * 1000).astype(np.int16)[None], rate_hz, (lead,))
    not_kept = write(recording, tmp_path / "r.edf")
    (signal,) = edfio.read_edf(tmp_path / "r.edf").signals
    assert (signal.label, signal.sampling_frequency) == (lead.name, pytest.approx(rate_hz, 1e-15))
    assert (len(signal.digital) - length, len(not_kept)) == (padding, padding > 0)
    assert signal.digital[:length].tolist() == recording.samples[0].tolist()
    assert signal.data[:length] == pytest.approx(recording.physical(0), abs=1e-9)
    assert read(tmp_path / "r.edf").same_signal(recording)


def test_the_public_eeg():
    recording, reference = read(data("edf/S001R01.edf")), edfio.read_edf(data("edf/S001R01.edf"))
    assert (recording.kind, recording.rate_hz, len(recording.leads)) == ("eeg", 160, 64)
    for lead, signal in enumerate(reference.signals):
        np.testing.assert_array_equal(recording.physical(lead), signal.data)
