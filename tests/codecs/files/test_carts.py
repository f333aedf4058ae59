"""What carts and Holters write, and the other structured files that must never pass for tables."""

import json
import struct
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.dicom import read_waveform, write_waveform
from leadwire.codecs.files import SUFFIXES, read, write
from leadwire.codecs.files.carts import huffman
from leadwire.codecs.recording import SYMPTOM, Annotation, Gap, Patient, Reading
from leadwire.dsp.errors import FormatError
from support import CASES, carts, data, program
from support.carts import CARTS, WRITERS

NAMES = ["II", "V1"]
ROWS = read(CASES / "files" / "muse.xml").samples
BEATS = [at for at in range(300, 4700) if ROWS[0, at] == ROWS[0, at - 150 : at + 150].max() > 100]


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "ecg").write_bytes(content)
        return read(tmp_path / "ecg", **options)

    return load


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=12)
@given(
    names=st.lists(st.sampled_from(["II", "V1", "V2", "V5"]), min_size=1, max_size=4, unique=True),
    length=st.sampled_from([60, 61, 333]),
    peak=st.sampled_from([3, 200, 8000]),
    seed=st.integers(0, 99),
)
def test_any_signal_is_read_exactly(writer, names, length, peak, seed, load):
    rows = np.random.default_rng(seed).integers(-peak, peak, (len(names), length))
    got = load(WRITERS[writer](rows, names))
    assert (got.rate_hz, [lead.name for lead in got.leads], got.gaps) == (500, names, ())
    np.testing.assert_allclose([got.signal(at) for at in range(len(names))], rows * 0.005)


@pytest.mark.parametrize("writer", CARTS)
def test_patient_time_and_the_carts_reading_are_kept(writer, load, caplog):
    got = load(CARTS[writer](ROWS[:, :100], NAMES))
    assert got.patient == Patient("P7", "Example^Zoë", date(1971, 3, 2), "F")
    assert f"{got.start:%F %T}" == "2025-05-06 07:08:09"
    assert not caplog.text
    if writer != "ishne":  # which has no room for one
        assert got.reading.statements == (carts.STATEMENT,)
        assert got.reading.measurements == {"qrs_ms": 96}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("share", [0.05, 0.3, 0.7, 0.98])
def test_a_cut_file_is_refused_whatever_the_flags(writer, share, load):
    content = WRITERS[writer](ROWS[:, :500], NAMES)
    with pytest.raises(FormatError, match="cut short"):
        load(content[: int(len(content) * share)], rate_hz=500, columns=["0"])


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=60)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 4000),
            st.binary(max_size=4) | st.sampled_from([b"9" * 9, b"-", b"e99", b"0", b"\xff" * 4]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_damage_gives_a_recording_or_one_line(writer, edits, load):
    content = bytearray(WRITERS[writer](ROWS[:, :60], NAMES))
    for at, new in edits:
        content[at % len(content) : at % len(content) + len(new)] = new
    try:
        assert load(content).length
    except FormatError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            b"<?xml version='1.0'?><HealthData>" + b"<v>1</v>\n" * 99 + b"</HealthData>",
            "HealthData",
        ),
        (b"<html>\n<body>" + b"<p>12</p>\n" * 99 + b"</body></html>", "<html>"),
        (b'<!DOCTYPE a [<!ENTITY e "eeee">]><RestingECG>&e;</RestingECG>', "entities"),
        (b"<RestingECG><Waveform/></RestingECG>", "GE MUSE XML, but cut short or damaged"),
        (json.dumps({f"k{at}": at for at in range(300)}, indent=1).encode(), "no list of samples"),
        (b'{"resourceType": "Bundle",\n "total": 3}', "FHIR"),
        (b'{"a":' * 5000, "JSON, but cut short or damaged"),
        (b"ISHNE1.0" + b"\x7f" * 600, "claims 32639 leads"),
        (
            carts.philips(ROWS[:, :9], NAMES).decode("utf-16").replace('"18"', '"1e12"').encode(),
            "claims",
        ),
    ],
    ids=range(9),
)
def test_other_structured_files_are_refused_by_name(content, cause, load):
    with pytest.raises(FormatError, match=cause):
        load(content, rate_hz=500, columns=["0"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_xml_that_an_editor_saved_under_its_old_declaration(encoding, load):
    text = "\r\n" + carts.muse(ROWS[:, :50], NAMES).decode("latin-1").replace("\n", "\r\n")
    assert load(text.encode(encoding)).patient.name == "Example^Zoë"


def test_leads_that_were_recorded_in_turn_keep_their_places(load):
    text = carts.muse(ROWS[:, :100], NAMES).replace(
        b"<LeadID>V1", b"<LeadTimeOffset>200</LeadTimeOffset><LeadID>V1"
    )
    got = load(text)
    assert got.gaps == (Gap(0, 100, lead=1), Gap(100, 200, lead=0))
    assert got.samples[1, 100:].tolist() == ROWS[1, :100].tolist()


def test_a_holters_lead_fault_is_a_gap(load):
    rows = ROWS.copy()
    rows[1, 40:90] = -32768
    assert load(carts.ishne(rows, NAMES)).gaps == (Gap(40, 90, "leads_off", 1),)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_scp_with_its_reference_beat_subtracted_is_exact(order, coded, load):
    got = load(carts.scp(ROWS, NAMES, order=order, coded=coded, beats=BEATS))
    assert len(BEATS) > 8
    assert got.samples.tolist() == ROWS.tolist()


def test_bimodal_scp_is_exact_in_the_qrs_and_close_elsewhere(load, caplog):
    got = load(carts.scp(ROWS, NAMES, beats=BEATS, factor=4))
    assert "only 1 sample in 4" in caplog.text
    assert all((got.samples == ROWS)[:, at - 30 : at + 30].all() for at in BEATS)
    assert np.std(got.samples - ROWS) * 5 < 25  # µV


def test_biosig_reads_the_same_from_scp(load, tmp_path):
    got, table = load(carts.scp(ROWS, NAMES)), tmp_path / "peer.csv"
    command = [program("save2gdf"), "-CSV", tmp_path / "ecg", table]
    subprocess.run(command, check=True, capture_output=True)
    microvolts = np.loadtxt(table, delimiter=",", skiprows=1)
    np.testing.assert_allclose(microvolts[:, 1], 1000 * got.signal(1))


def test_scp_tables_of_a_carts_own_may_switch():
    def table(*codes):
        return struct.pack("<H", len(codes)) + b"".join(struct.pack("<BBBhI", *c) for c in codes)

    first = table((1, 1, 1, 7, 0b0), (2, 2, 0, 2, 0b01), (2, 6, 1, 0, 0b11))
    tables = huffman.tables_in(b"\2\0" + first + table((1, 1, 1, -3, 1), (1, 1, 0, 1, 0)))
    assert huffman.decode(bytes([0b0_111110_1, 0b0_1_1_0_0_111]), tables) == [7, -2, -3, -3, 7]
    fixed_width = huffman.tables_in(b"\1\0" + table((0, 12, 1, 0, 0)))
    assert huffman.decode(b"\xff\xe0\x05", fixed_width) == [-2, 5]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_reading_and_a_symptom_are_kept_or_named_as_lost(suffix, tmp_path):
    reading = Reading("Cart|1", ("Übel & <LVH>", "=1+2"), {"qrs_ms": 96.5, "t_axis_deg": -40})
    source = read(CASES / "files" / "muse.xml").cut(0, 500)
    source = replace(source, reading=reading, annotations=(Annotation(9, SYMPTOM),))
    said = " ".join(write(source, tmp_path / f"r{suffix}"))
    again = read(tmp_path / f"r{suffix}")
    assert again.reading == (None if suffix in (".csv", ".txt") else reading)
    assert ("own reading" in said) == (again.reading is None)
    assert ("annotations" in said) == (again.annotations != source.annotations)
    assert read_waveform(write_waveform(source.cut(250, 500))).recording.reading == reading


@pytest.mark.parametrize(
    ("name", "span_mv", "figure", "statement"),
    [
        ("formats/aecg.xml", 1.0025, ("qtc_ms", 443), "Sinus Rhythm"),
        ("formats/example.scp", 1.0025, ("qtc_ms", 443), None),
        ("formats/muse.xml", 1.620, ("heart_rate_bpm", 48), None),
        ("formats/philips_103.xml", 1.09, ("heart_rate_bpm", 41), "Sinus bradycardia"),
        ("formats/philips_104.xml", 2.32, ("heart_rate_bpm", 84), "SINUS RHYTHM"),
    ],
)
def test_real_twelve_leads(name, span_mv, figure, statement):
    got = read(data(name))
    assert (got.samples.shape, got.rate_hz, len(got.ecg_leads)) == ((12, 5000), 500, 12)
    assert np.ptp(got.signal(got.main_lead)) == pytest.approx(span_mv, abs=5e-4)
    assert figure in got.reading.measurements.items()
    assert next(iter(got.reading.statements), None) == statement


def test_real_files_agree_with_each_other_and_with_other_readers():
    import sierraecg
    import wfdb

    assert read(data("formats/aecg.xml")).same_signal(read(data("formats/example.scp")))
    for path in (data("formats/philips_103.xml"), data("formats/philips_104.xml")):
        peer = [lead.samples[:5000] for lead in sierraecg.read_file(str(path)).leads]
        np.testing.assert_array_equal(read(path).samples, peer)
    peer = wfdb.rdrecord(data("formats/041s.hea").with_suffix(""), smooth_frames=False)
    np.testing.assert_allclose(read(data("formats/041s.hea")).signal(1), peer.e_p_signal[1])
    cart = read(data("dicom/mortara_eli250_12lead.dcm")).reading
    assert (cart.statements[0], cart.measurements["qrs_axis_deg"]) == ("RITMO SINUSALE", 52)
    with pytest.raises(FormatError, match="MATLAB tables"):
        read(data("formats/tables_only.mat"), rate_hz=250)
    kit = read(data("formats/opensignals.txt"))
    assert (kit.rate_hz, kit.leads[0].name, kit.gaps) == (1000, "ECG A2", ())
