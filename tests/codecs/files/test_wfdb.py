"""WFDB records, with the wfdb package as the reference."""

import struct

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.files import blocks, read, write
from leadwire.codecs.files.wfdb import annotations
from leadwire.codecs.recording import Annotation, Gap, Lead, Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Beat, Findings
from support import data

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # of pandas, to wfdb

BYTES_PER_SAMPLE = {
    8: 1,
    16: 2,
    24: 3,
    32: 4,
    61: 2,
    80: 1,
    160: 2,
    212: 1.5,
    310: 4 / 3,
    311: 4 / 3,
}


def physical(recording):
    return np.array([recording.physical(lead) for lead in range(len(recording.leads))]).T


def save(folder, name, samples, fmt="16", gain=200, names=("I", "II")):
    count = len(names)
    scale = {"adc_gain": [gain] * count, "baseline": [3] * count, "fmt": [fmt] * count}
    wfdb.wrsamp(name, 360, ["mV"] * count, list(names), d_signal=samples, write_dir=folder, **scale)


@pytest.fixture
def small():
    samples = np.arange(-300, 300, dtype=np.int16).reshape(2, -1)
    return Recording(samples, 360.0, (Lead("MLII", 200.0, 1024), Lead("V1", 200.0, 1024)))


@pytest.mark.parametrize("storage", BYTES_PER_SAMPLE)
@pytest.mark.parametrize("signals", [1, 2, 5])
def test_random_bytes_in_every_storage_format(storage, signals, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 500)
    content = np.random.default_rng(storage).bytes(
        int(1203 * signals * BYTES_PER_SAMPLE[storage]) + 4
    )
    if storage == 311:  # the two top bits of each word are unused, and must be 0
        content = (np.frombuffer(content, "<u4") >> 2).tobytes()
    (tmp_path / "r.dat").write_bytes(b"skip" + content)
    lines = [f"r.dat {storage}+4 100(7)/uV 12 0 5 0 0 lead {n}\n" for n in range(signals)]
    (tmp_path / "r.hea").write_text(f"r {signals} 128.5 1203\n" + "".join(lines))
    recording, reference = read(tmp_path / "r.hea"), wfdb.rdrecord(tmp_path / "r")
    np.testing.assert_array_equal(physical(recording), reference.p_signal)
    assert (recording.rate_hz, recording.leads[0]) == (128.5, Lead("lead 0", 100, 7, "uV"))


@pytest.mark.parametrize(("storage", "bits"), [("508", 8), ("516", 16), ("524", 24), ("212", 12)])
def test_invalid_samples_are_gaps_in_flac_too(storage, bits, tmp_path):
    samples = np.random.default_rng(0).integers(1 - 2 ** (bits - 1), 2 ** (bits - 1), (500, 2))
    samples[10:20, 1] = -(2 ** (bits - 1))
    save(tmp_path, "r", samples, storage)
    recording = read(tmp_path / "r.dat")
    assert recording.gaps == (Gap(10, 20, lead=1),)
    np.testing.assert_array_equal(physical(recording), wfdb.rdrecord(tmp_path / "r").p_signal)


def test_skew_and_signals_at_two_rates(tmp_path, caplog):
    (tmp_path / "r.dat").write_bytes(struct.pack("<400h", *range(400)))
    signals = (
        "r.dat 16x2 200 12 0 0 0 0 ECG\nr.dat 16 200 12 0 0 0 0 A\nr.dat 16:3 200 12 0 0 0 0 B"
    )
    (tmp_path / "r.hea").write_text(f"r 3 100\n{signals}\n")
    fast, slow = read(tmp_path / "r"), read(tmp_path / "r", columns=["B"])
    assert (fast.rate_hz, fast.samples[0, :4].tolist()) == (200, [0, 1, 4, 5])
    assert "left out A, B" in caplog.text
    assert (slow.rate_hz, slow.samples[0, 0], slow.gaps) == (100, 15, (Gap(97, 100),))
    with pytest.raises(FormatError, match="rates differ"):
        read(tmp_path / "r", columns=["ECG", "A"])


@pytest.mark.parametrize("gain", [200, 80])
def test_segments_with_a_hole_and_a_changing_layout(gain, tmp_path):
    samples = np.random.default_rng(0).integers(-900, 900, (100, 2))
    save(tmp_path, "a", samples)
    save(tmp_path, "b", samples[:, :1], gain=gain, names=["II"])
    layout = "".join(f"~ 0 200/mV 16 0 0 0 0 {name}\n" for name in ("I", "II"))
    (tmp_path / "layout.hea").write_text(f"layout 2 360 0\n{layout}")
    (tmp_path / "r.hea").write_text("r/4 2 360 250\nlayout 0\na 100\n~ 50\nb 100\n")
    recording, reference = read(tmp_path / "r.hea"), wfdb.rdrecord(tmp_path / "r")
    np.testing.assert_allclose(physical(recording), reference.p_signal, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "annotator"),
    [("mitdb/102", "atr"), ("cudb/cu01", "atr"), ("qtdb/sel14046", "q1c"), ("vfdb/418", "atr")],
)
def test_public_records_and_their_annotations(name, annotator):
    stem = data(f"{name}.hea").with_suffix("")
    recording, reference = read(stem), wfdb.rdann(str(stem), annotator)
    np.testing.assert_array_equal(physical(recording), wfdb.rdrecord(stem).p_signal)
    texts = [text.split("\0")[0] for text in reference.aux_note]
    assert [(note.sample, note.symbol or '"', note.text) for note in recording.annotations] == list(
        zip(reference.sample, reference.symbol, texts, strict=True)
    )


@settings(max_examples=40)
@given(
    st.lists(
        st.builds(
            Annotation,
            st.integers(1, 2**33),
            st.sampled_from(sorted(annotations.CODES.keys() - {'"'})),
            st.text("(AFIB N", max_size=9),
        ),
        min_size=1,
    )
)
def test_annotations_read_back_here_and_in_wfdb(tmp_path, notes):
    notes = tuple(sorted(notes, key=lambda note: note.sample))
    (tmp_path / "r.atr").write_bytes(annotations.encode(notes))
    assert annotations.parse(annotations.encode(notes), 360, 360) == notes
    reference = wfdb.rdann(str(tmp_path / "r"), "atr")
    assert tuple(map(Annotation, reference.sample, reference.symbol, reference.aux_note)) == notes


def test_annotations_at_their_own_resolution_and_with_their_own_symbols(small, tmp_path):
    write(small, tmp_path / "r.hea")
    own = {"custom_labels": [(42, "z", "made up")], "fs": 720, "write_dir": str(tmp_path)}
    wfdb.wrann("r", "atr", np.array([100, 200]), ["N", "z"], **own)
    assert read(tmp_path / "r").annotations == (Annotation(50, "N"), Annotation(100, "z"))


@pytest.mark.parametrize("stem", ["my ecg", "ecg.2025-01-02", "Müller (1)", "экг"])
def test_any_name_can_be_written(stem, small, tmp_path):
    write(small, tmp_path / f"{stem}.hea", findings=Findings((Beat(7, "V"),)))
    assert (
        wfdb.rdrecord(tmp_path / stem, physical=False).d_signal.T.tolist() == small.samples.tolist()
    )
    assert wfdb.rdann(str(tmp_path / stem), "qrs").symbol == ["V"]
    assert read(tmp_path / stem).same_signal(small)
    assert read(next(tmp_path.glob("*.dat"))).same_signal(small)


def test_an_uncalibrated_signal_takes_the_gain_that_is_given(tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(20))
    (tmp_path / "r.hea").write_text("r 1\nr.dat 16\n")
    assert (read(tmp_path / "r").leads[0].gain, read(tmp_path / "r").rate_hz) == (200, 250)
    assert read(tmp_path / "r", gain=50).leads[0].gain == 50


def test_a_changed_sample_is_said(small, tmp_path, caplog):
    write(small, tmp_path / "r.hea")
    read(tmp_path / "r")
    assert not caplog.text
    (tmp_path / "r.dat").write_bytes(b"\1" + (tmp_path / "r.dat").read_bytes()[1:])
    read(tmp_path / "r")
    assert "checksum" in caplog.text


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("r 1 360 999999999999999\nr.dat 16", "cut short"),
        ("r 99999999 360 10\nr.dat 16", "limit"),
        ("r 2 360 10\nr.dat 16", "1 of 2"),
        ("r 1 0 10\nr.dat 16", "rate"),
        ("r 1 1e30 10\nr.dat 16", "rate"),
        ("r 1 360 10\nr.dat 17", "storage format"),
        ("r 1 360 10\ngone.dat 16", "missing"),
        ("r 1 360 10\n../r.dat 16", "outside"),
        ("r 0 250 0", "no signals"),
        ("r/1 1 360 10\nr 10", "does not fit"),
        ("r 1 360 4000000000\n~ 0", "claims to span"),
    ],
)
def test_bad_headers_are_refused(header, words, tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(20))
    (tmp_path / "r.hea").write_text(header)
    with pytest.raises(FormatError, match=words):
        read(tmp_path / "r.hea")
