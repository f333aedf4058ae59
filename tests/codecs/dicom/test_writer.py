import io
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from pydicom import uid

from leadwire.codecs.dicom import Identity, read_waveform, series, sop_class_for, write_waveform
from leadwire.codecs.dicom.series import read_in_series
from leadwire.codecs.recording import Annotation, Gap, Lead, Patient
from leadwire.dsp.filters import choose_filter
from leadwire.dsp.findings import Beat, Episode, Findings, Measurements
from support.hospital import START, TWELVE, dciodvfy_errors, recording

FINDINGS = Findings(
    (Beat(0, "N"), Beat(100, "N", 60, 70, 80, 95, 110, 130, 150, 170), Beat(400, "V")),
    (Episode("af", 0.0, 0.5), Episode("wheeze", -1.0, 1e6, 412.3)),
    Measurements(61.26, 980.0, 160.0, 86.0, 400.0, 410.0, -0.05, 14.0),
)
# PS3.3 A.34: channels, lowest and highest rate, samples.
LIMITS = {
    uid.TwelveLeadECGWaveformStorage: (13, 200, 1000, 16384),
    uid.GeneralECGWaveformStorage: (24, 200, 1000, np.inf),
    uid.AmbulatoryECGWaveformStorage: (12, 50, 1000, np.inf),
    uid.GeneralAudioWaveformStorage: (2, 0, 44100, np.inf),
    uid.RoutineScalpElectroencephalogramWaveformStorage: (64, 0, np.inf, np.inf),
}
TWELVE_LEAD, GENERAL, AMBULATORY, AUDIO, EEG = LIMITS
MANY = tuple(map(str, range(70)))
CASES = {
    "resting": (TWELVE_LEAD, recording(16384, 1000.0, TWELVE)),
    "twelve leads, too long": (GENERAL, recording(16385, 1000.0, TWELVE)),
    "twelve leads, too slow": (AMBULATORY, recording(500, 199.0, TWELVE)),
    "twelve leads, too fast": (GENERAL, recording(500, 1001.0, TWELVE)),
    "gaps": (GENERAL, recording(gaps=(Gap(3, 4), Gap(9, 99, "leads_off", 0)))),
    "holter": (AMBULATORY, recording(200 * 3601, 200.0)),
    "very slow": (AMBULATORY, recording(rate_hz=10.0)),
    "slow and wide": (GENERAL, recording(rate_hz=128.0, names=MANY[:15])),
    "fast, wide and deep": (GENERAL, recording(rate_hz=1e4, names=MANY, peak=2**23)),
    "bare": (GENERAL, recording(leads=(Lead(""),), start=None, patient=Patient())),
    "awkward text": (GENERAL, recording(patient=Patient("a\\b\n" * 30, "^a|b^c^d^e^f=g=h=i\r"))),
    "marks": (GENERAL, recording(annotations=(Annotation(1, "N"), Annotation(2, "", "x", 1.0)))),
    "stethoscope": (AUDIO, recording(rate_hz=8000.0, kind="breath")),
    "studio": (AUDIO, recording(rate_hz=48_000.0, names=MANY[:3], kind="breath")),
    "eeg": (EEG, recording(rate_hz=160.0, names=MANY, kind="eeg")),
}


def dataset(*arguments, **options):
    return pydicom.dcmread(io.BytesIO(write_waveform(*arguments, **options)))


@pytest.mark.parametrize("case", CASES)
def test_the_class_fits_the_data_and_its_limits_hold(case):
    sop_class, source = CASES[case]
    written = dataset(source)
    (group,) = written.WaveformSequence
    channels, slowest_hz, fastest_hz, samples = LIMITS[sop_class]
    assert written.SOPClassUID == sop_class_for(source) == sop_class
    assert group.NumberOfWaveformChannels <= channels
    assert slowest_hz <= group.SamplingFrequency <= fastest_hz
    assert group.NumberOfWaveformSamples <= samples
    duration_s = group.NumberOfWaveformSamples / group.SamplingFrequency
    assert duration_s == pytest.approx(source.duration_s, abs=1 / group.SamplingFrequency)


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][1].kind == "ecg"])
def test_dciodvfy_finds_no_error(case, tmp_path):
    choice = choose_filter(recording().signal(0), 360.0).encode()
    path = tmp_path / "a.dcm"
    path.write_bytes(write_waveform(CASES[case][1], findings=FINDINGS, filter_choice=choice))
    assert dciodvfy_errors(path) == []


def test_dciodvfy_would_find_an_error(tmp_path):
    broken = dataset(recording())
    del broken.AcquisitionDateTime
    broken.save_as(tmp_path / "a.dcm")
    assert dciodvfy_errors(tmp_path / "a.dcm")


@pytest.mark.parametrize("case", ["resting", "stethoscope"])
def test_pydicom_reads_the_same_values(case):
    source = CASES[case][1]
    expected = np.array([source.physical(lead) for lead in range(len(source.leads))])
    assert np.allclose(dataset(source).waveform_array(0).T, expected, rtol=0, atol=1e-9)


def test_a_stand_in_shows_the_same_signal():
    wave = np.rint(6e6 + 1e6 * np.sin(np.arange(10_000) / 500)).astype(np.int32)
    source = replace(recording(rate_hz=4000.0), samples=wave[None], leads=(Lead("I", 1e6, 6e6),))
    written = dataset(source)
    assert written.WaveformSequence[0].WaveformOriginality == "DERIVED"
    assert np.allclose(written.waveform_array(0)[:, 0], source.physical(0)[2::4], atol=0.002)


def test_standard_attributes_hold_what_they_can():
    source = recording(names=("MLII", "aVR", "x1"), gaps=(Gap(3, 5),))
    written = dataset(source, Identity("1.2", "1.3", "1.4", 7, "bed 3", "A77"))
    (group,) = written.WaveformSequence
    codes = [each.ChannelSourceSequence[0].CodeValue for each in group.ChannelDefinitionSequence]
    assert codes == ["2:2", "2:62", "2:0"]
    assert (written.PatientName, written.AccessionNumber) == ("Шевченко^Тарас", "A77")
    assert written.AcquisitionDateTime == "20260304050607.890123+0200"
    assert written.TimezoneOffsetFromUTC == "+0200"
    assert group.WaveformData[18:30] == group.WaveformPaddingValue * 6
    private = ["LEADWIRE 1", '{"offsets":[1024,1024,1024]}']
    assert [each.value for each in written if each.is_private] == private


def test_electrodes_are_coded():
    group = dataset(recording(names=("EEG Fp1-F7", "T7.."), kind="eeg")).WaveformSequence[0]
    first, second = group.ChannelDefinitionSequence
    assert first.ChannelSourceSequence[0].CodeValue == "7:1041"
    assert [code.CodeValue for code in first.ChannelSourceModifiersSequence] == ["109006", "7:1073"]
    assert second.ChannelSourceSequence[0].CodeValue == "7:1249"


def test_findings_become_annotations_that_count_from_one():
    written = dataset(recording(names=("I", "II")), findings=FINDINGS, lead=1)
    items = {
        item.ConceptNameCodeSequence[0].CodeMeaning: item
        for item in written.WaveformAnnotationSequence
    }
    assert items["Heart rate"].NumericValue == 61.3
    assert items["Normal beat"].ReferencedSamplePositions == [1, 101]
    assert items["Normal beat"].ReferencedWaveformChannels == [1, 2]
    assert items["T wave"].ReferencedSamplePositions == [131, 171]
    assert items["Atrial fibrillation"].ReferencedSamplePositions == [1, 181]
    assert items["Wheeze"].ReferencedSamplePositions == [1, 1800]


def test_a_days_beats_fit():
    beats = tuple(Beat(at) for at in range(40_000))
    items = dataset(recording(40_000), findings=Findings(beats)).WaveformAnnotationSequence
    assert [at for item in items for at in item.ReferencedSamplePositions] == [*range(1, 40_001)]


def test_identity_filter_and_marks_come_back():
    identity = Identity("1.2", "1.3", "1.4", 7, "bed 3", "A77", START.replace(hour=1), 2)
    source, choice = CASES["marks"][1], choose_filter(recording().signal(0), 360.0)
    data = write_waveform(source, identity, filter_choice=choice.encode())
    back = read_waveform(data)
    assert (back.identity, back.filter_choice) == (identity, choice.encode())
    assert back.recording.annotations == source.annotations
    channel = pydicom.dcmread(io.BytesIO(data)).WaveformSequence[0].ChannelDefinitionSequence[0]
    assert channel.get("FilterHighFrequency") == pytest.approx(choice.high_hz)


def test_other_content_gets_another_uid():
    sources = [recording(), recording(seed=1), recording(patient=Patient("2"))]
    written = [*map(dataset, sources), dataset(recording(), findings=FINDINGS)]
    assert len({each.SOPInstanceUID for each in written}) == 4


def test_ids_that_dicom_cannot_hold_stay_distinct():
    ids = ("A B", "A\\B", "A\nB", "9" * 64, "9" * 65, "9" * 66)
    assert len({dataset(recording(patient=Patient(id_))).PatientID for id_ in ids}) == len(ids)


def test_a_correction_made_in_a_pacs_outranks_the_private_block():
    written = dataset(recording(patient=Patient("a\\b", "c\nd")))
    written.PatientID, written.PatientName = "7", "Right^Name"
    written.save_as(file := io.BytesIO())
    assert read_waveform(file.getvalue()).recording.patient == Patient("7", "Right^Name")


@pytest.mark.parametrize("for_viewers", [False, True])
@pytest.mark.parametrize("name", [name for name in CASES if name != "holter"])
def test_an_object_read_in_a_series_is_what_it_is_alone(name, for_viewers):
    first = CASES[name][1]
    later = replace(first, samples=first.samples // 2, start=first.start and START.replace(2031))
    another = replace(later, patient=Patient("2", "Other^Olga"))
    for source, choice in ((first, "f1"), (later, ""), (another, "f2")):
        data = write_waveform(source, filter_choice=choice, for_viewers=for_viewers)
        read, read_choice = read_in_series(data, 2**30)
        assert (read_choice, read.samples.tolist()) == (choice, source.samples.tolist())
        alone = read_waveform(data).recording
        assert vars(read) | {"samples": 0} == vars(alone) | {"samples": 0}


def test_what_a_series_has_in_common_is_parsed_once(monkeypatch):
    def written(number):
        source = recording(start=START.replace(year=2000 + number))
        identity = Identity("1.2", "1.3", f"1.{10**number}", 10**number, f"bed {number}")
        return write_waveform(source, identity, findings=FINDINGS, for_viewers=False)

    read_in_series(written(1), 2**30)
    monkeypatch.setattr(series, "read_waveform", None)
    assert read_in_series(written(2), 2**30)[0].start == START.replace(year=2002)
