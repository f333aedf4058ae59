import io
from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pydicom
import pytest

from leadwire.codecs.dicom import datasets, read_waveform, write_waveform
from leadwire.codecs.dicom.media import for_media
from leadwire.codecs.dicom.summary import same_content
from leadwire.codecs.recording import Gap
from leadwire.dsp.errors import FormatError
from support import data
from support.hospital import TWELVE, recording, tool

SAMPLES = {
    "cabolabs_1lead_200hz": (("I",), 200, 250, "uV"),
    "ecgtoolkit_12lead_implicit": (TWELVE, 500, 5000, "uV"),
    "ge_maclab_hemodynamic": (TWELVE, 240, 2400, "mV"),
    "mortara_eli250_12lead": (TWELVE, 1000, 10_000, "uV"),
}


def foreign(source):
    """An object as another system would have it: without our private block."""
    dataset = pydicom.dcmread(io.BytesIO(write_waveform(source, for_viewers=False)))
    dataset.remove_private_tags()
    return dataset


def saved(dataset):
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("name", SAMPLES)
def test_public_files(name):
    path = data(f"dicom/{name}.dcm")
    names, rate_hz, length, unit = SAMPLES[name]
    read, reference = read_waveform(path.read_bytes()), pydicom.dcmread(path)
    signal = read.recording
    assert tuple(lead.name for lead in signal.leads) == names
    assert (signal.rate_hz, signal.length, signal.gaps) == (rate_hz, length, ())
    assert {lead.unit for lead in signal.leads} == {unit}
    values = np.array([signal.physical(lead) for lead in range(len(names))])
    assert np.allclose(values, reference.waveform_array(0).T)
    assert read.identity.instance_uid == reference.SOPInstanceUID
    assert read_waveform(write_waveform(signal)).recording.same_signal(signal)


@pytest.mark.parametrize("labelled", [True, False])
def test_the_rhythm_is_found_behind_the_median_beat(labelled):
    dataset = pydicom.dcmread(data("dicom/mortara_eli250_12lead.dcm"))
    dataset.WaveformSequence = list(dataset.WaveformSequence)[::-1]
    for group in [] if labelled else dataset.WaveformSequence:
        del group.MultiplexGroupLabel
    assert read_waveform(saved(dataset)).recording.length == 10_000


def test_a_carts_statements_are_kept():
    notes = read_waveform(
        data("dicom/mortara_eli250_12lead.dcm").read_bytes()
    ).recording.annotations
    assert [(note.sample, note.text) for note in notes[1:3]] == [
        (0, "ECG NORMALE"),
        (298, "P Onset"),
    ]


@pytest.mark.parametrize("how", ["+ti", "+tb", "+td", "-e", "-F", "+g"])
@pytest.mark.parametrize("rate_hz", [360.0, 5000.0])
def test_our_object_survives_transcoding(how, rate_hz, tmp_path):
    source = recording(901, rate_hz, gaps=(Gap(4, 9, "leads_off"),))
    (tmp_path / "a").write_bytes(write_waveform(source))
    tool("dcmconv", how, tmp_path / "a", tmp_path / "b")
    back = read_waveform((tmp_path / "b").read_bytes()).recording
    assert back.same_signal(source)
    assert (back.gaps, back.patient) == (source.gaps, source.patient)


def test_transcoding_keeps_the_content_and_an_edit_does_not(tmp_path):
    path = data("dicom/mortara_eli250_12lead.dcm")
    tool("dcmconv", "+ti", path, tmp_path / "b")
    assert same_content(path.read_bytes(), (tmp_path / "b").read_bytes())
    edited = pydicom.dcmread(path)
    edited.WaveformAnnotationSequence[0].UnformattedTextValue = "other"
    assert not same_content(path.read_bytes(), saved(edited))


def test_zero_as_padding_is_believed_only_in_a_run_on_all_channels():
    source = recording(names=("I", "II"))
    source.samples[:, 100:102] = source.samples[0, 300:600] = source.samples[:, 900:1000] = 0
    dataset = foreign(source)
    dataset.WaveformSequence[0].add_new("WaveformPaddingValue", "OW", bytes(2))
    assert read_waveform(saved(dataset)).recording.gaps == (Gap(900, 1000),)


def test_without_the_private_block_the_standard_attributes_serve():
    source = recording(names=("II", "V1"), gaps=(Gap(4, 9, lead=1),))
    back = read_waveform(saved(foreign(source))).recording
    assert back.same_signal(source)
    assert back.start == source.start


@pytest.mark.parametrize(
    ("kind", "dtype"), [("UB", "u1"), ("SB", "i1"), ("US", "u2"), ("SL", "i4")]
)
def test_other_sample_types(kind, dtype):
    values = np.array([np.iinfo(dtype).min, 1, 2, np.iinfo(dtype).max], dtype)
    dataset = foreign(recording(4))
    group = dataset.WaveformSequence[0]
    group.WaveformSampleInterpretation, group.WaveformBitsAllocated = kind, 8 * values.itemsize
    group.WaveformData = values.tobytes()
    assert read_waveform(saved(dataset)).recording.samples.tolist() == [values.tolist()]


def test_a_time_without_a_zone_is_in_the_one_given():
    zone = timezone(timedelta(hours=-5))
    start = read_waveform(data("dicom/ge_maclab_hemodynamic.dcm").read_bytes(), zone=zone)
    assert start.recording.start.isoformat() == "1999-12-23T10:07:09-05:00"


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("NumberOfWaveformSamples", 2**32 - 1, "cut short"),
        ("NumberOfWaveformSamples", 0, "empty"),
        ("SamplingFrequency", 0, "above 0 Hz"),
        ("WaveformSampleInterpretation", "MB", "cannot be read"),
        ("ChannelDefinitionSequence", [], "0 leads"),
    ],
)
def test_impossible_values_are_named(keyword, value, cause):
    dataset = foreign(recording())
    setattr(dataset.WaveformSequence[0], keyword, value)
    with pytest.raises(FormatError, match=cause):
        read_waveform(saved(dataset))


def test_other_files_are_refused():
    with pytest.raises(FormatError, match="CT Image"):
        read_waveform(pydicom.examples.get_path("ct").read_bytes())
    with pytest.raises(FormatError, match="not a DICOM file"):
        read_waveform(b"1,2,3\n" * 100)


def test_a_deflated_file_cannot_grow_without_bound(monkeypatch):
    dataset = foreign(recording(100_000, peak=1))
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    monkeypatch.setattr(datasets, "MAX_INFLATED_BYTES", 100_000)
    with pytest.raises(FormatError, match="too large"):
        read_waveform(saved(dataset))


def in_groups(source, *layout):
    """A cart's object with a group for each (rows, first sample, stop sample, label)."""
    dataset, items = foreign(source), []
    for rows, start, stop, label in layout:
        leads = tuple(source.leads[row] for row in rows)
        part = replace(source, samples=source.samples[rows, start:stop], leads=leads)
        items.append(group := foreign(part).WaveformSequence[0])
        group.MultiplexGroupLabel = label
        group.MultiplexGroupTimeOffset = 1000 * start / source.rate_hz
    dataset.WaveformSequence = items
    return read_waveform(saved(dataset)).recording


@pytest.mark.parametrize("rhythm", [[], [([1], 0, 2000, "RHYTHM")]])
def test_four_strips_of_three_leads_are_twelve_leads(rhythm):
    source = recording(2000, 200.0, TWELVE)
    strips = [([3 * n, 3 * n + 1, 3 * n + 2], 500 * n, 500 * n + 500, "") for n in range(4)]
    back = in_groups(source, *strips, *rhythm)
    assert (back.leads, back.start) == (source.leads, source.start)
    for lead in range(12):
        expected = source.physical(lead)
        if not (rhythm and lead == 1):
            expected[np.arange(2000) // 500 != lead // 3] = np.nan
        assert np.array_equal(back.physical(lead), expected, equal_nan=True)


def test_simultaneous_groups_are_joined_but_not_with_a_median_beat():
    source = recording(2000, 200.0, TWELVE)
    limbs, chest = list(range(6)), list(range(6, 12))
    assert in_groups(source, (limbs, 0, 2000, ""), (chest, 0, 2000, "")).same_signal(source)
    for median in ((chest, 0, 240, ""), (chest, 0, 600, "MEDIAN")):
        assert in_groups(source, median, (limbs, 0, 2000, "")).leads == source.leads[:6]


def test_a_big_endian_copy_of_32_bit_samples_is_the_same_object(tmp_path):
    values = np.array([-70_000, 1, 2, 70_000], "<i4")
    dataset = foreign(recording(4))
    group = dataset.WaveformSequence[0]
    group.WaveformSampleInterpretation, group.WaveformBitsAllocated = "SL", 32
    group.WaveformData = values.tobytes()
    (tmp_path / "a").write_bytes(little := saved(dataset))
    tool("dcmconv", "+tb", tmp_path / "a", tmp_path / "b")
    big = (tmp_path / "b").read_bytes()
    for each in (big, for_media(big)):
        assert read_waveform(each).recording.samples.tolist() == [values.tolist()]
        assert same_content(little, each)
    assert pydicom.dcmread(io.BytesIO(for_media(big))).original_encoding == (False, True)


def test_an_ecg_class_is_an_ecg_whatever_its_modality():
    dataset = foreign(recording())
    dataset.Modality = "OT"
    assert read_waveform(saved(dataset)).recording.kind == "ecg"
