import subprocess
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.files import read, write
from leadwire.codecs.recording import Gap, Lead, Recording
from leadwire.dsp.errors import FormatError
from support import data, program

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2, 1500))


@pytest.mark.parametrize(("rate_hz", "channels"), [(8000, 1), (11025, 2), (44100, 1), (48000, 2)])
@pytest.mark.parametrize(
    ("encoding", "bits"),
    [("unsigned", 8), ("signed", 16), ("signed", 24), ("signed", 32), ("float", 32), ("float", 64)],
)
def test_what_sox_writes_is_read_as_sox_reads_it(rate_hz, channels, encoding, bits, tmp_path):
    sox, path = program("sox"), tmp_path / "tone.wav"
    form = map(str, ("-r", rate_hz, "-c", channels, "-e", encoding, "-b", bits))
    tones = ["synth", "0.05", "sine", "400", "sine", "900", "vol", "0.7"]
    subprocess.run([sox, "-R", "-n", *form, path, *tones], check=True)
    raw = subprocess.run([sox, path, "-t", "f64", "-"], check=True, capture_output=True).stdout
    expected = np.frombuffer(raw).reshape(-1, channels).T
    recording = read(path)
    full_scale = 1 if encoding == "float" else 2 ** (bits - 1)
    assert (recording.rate_hz, recording.kind) == (rate_hz, "breath")
    assert [
        (recording.physical(c) / full_scale).tolist() for c in range(channels)
    ] == expected.tolist()
    write(recording, tmp_path / "copy.wav")
    if bits > 8:
        assert (
            soundfile.read(tmp_path / "copy.wav", always_2d=True)[0].T.tolist() == expected.tolist()
        )


@pytest.mark.parametrize("peak", [1e-4, 1, 3, 32767])
def test_floats_of_any_loudness_keep_32_bits_and_nan_is_a_gap(peak, tmp_path):
    values = np.sin(np.arange(800) / 3) * peak
    values[100], values[5] = np.nan, peak
    soundfile.write(tmp_path / "f.wav", values, 8000, "DOUBLE")
    recording = read(tmp_path / "f.wav")
    assert recording.gaps == (Gap(100, 101),)
    np.testing.assert_allclose(recording.physical(0), values, rtol=0, atol=max(peak, 1) * 2.0**-30)


def test_a_cut_wav_is_refused_but_one_from_a_pipe_is_read(tmp_path):
    path = tmp_path / "s.wav"
    soundfile.write(path, COUNTS[0].astype(np.int16), 500)
    content = path.read_bytes()
    path.write_bytes(content[:40] + b"\xff" * 4 + content[44:])
    assert (read(path).samples.tolist(), read(path).kind) == (COUNTS[:1].tolist(), "ecg")
    path.write_bytes(content[:-100])
    with pytest.raises(FormatError, match="cut short"):
        read(path)


def test_physionet_exports_with_hea_and_with_info():
    recording, reference = read(data("mat/a103l.mat")), wfdb.rdrecord(data("mat") / "a103l")
    np.testing.assert_array_equal([recording.physical(n) for n in range(3)], reference.p_signal.T)
    recording = read(data("mat/121m.mat"))
    assert (recording.rate_hz, recording.leads) == (360, (Lead("MLII", 200), Lead("V1", 200)))
    assert recording.samples.tolist() == scipy.io.loadmat(data("mat/121m.mat"))["val"].tolist()


def test_val_alone_needs_a_rate_and_an_info_file_gives_it(tmp_path):
    values = COUNTS.astype(float)
    values[1, 7] = -32768
    scipy.io.savemat(tmp_path / "m.mat", {"val": values}, do_compression=True)
    with pytest.raises(FormatError, match="--rate"):
        read(tmp_path / "m.mat")
    rows = "Row\tSignal\tGain\tBase\tUnits\r\n1\tECG I\t200\t1024\tmV\r\n2\tV5\t0.5\t0\tuV\r\n"
    (tmp_path / "m.info").write_text(f"Sampling frequency: 128 Hz\r\n{rows}")
    recording = read(tmp_path / "m.mat")
    assert recording.leads == (Lead("ECG I", 200, 1024), Lead("V5", 0.5, 0, "uV"))
    assert (recording.rate_hz, recording.gaps) == (128, (Gap(7, 8, lead=1),))


def test_columns_of_doubles_in_a_struct(tmp_path):
    inner = {"trace": COUNTS.T / 1716, "t": np.arange(1500) / 500, "Fs": 500, "note": "text"}
    scipy.io.savemat(tmp_path / "m.mat", {"rec": inner})
    recording = read(tmp_path / "m.mat")
    assert (recording.rate_hz, recording.leads[0].gain) == (500, 1716)
    assert recording.samples.tolist() == COUNTS.tolist()


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=str)
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "f4", "f8"])
def test_every_level_and_type_that_scipy_writes(options, dtype, tmp_path):
    values = (COUNTS % 200).astype(dtype)
    scipy.io.savemat(tmp_path / "m.mat", {"z": [1j], "n": "é", "x": values, "fs": 99}, **options)
    assert read(tmp_path / "m.mat").samples.tolist() == values.tolist()


@settings(max_examples=150)
@given(st.booleans(), st.integers(124, 700), st.binary(min_size=1, max_size=4))
def test_a_damaged_level_5_file_is_read_or_refused(tmp_path, compressed, at, damage):
    path, inner = tmp_path / "m.mat", {"fs": 250, "note": "text", "ecg": COUNTS[0, :40]}
    scipy.io.savemat(path, {"rec": inner}, do_compression=compressed)
    content = path.read_bytes()
    path.write_bytes(content[:at] + damage + content[at + len(damage) :])
    with suppress(FormatError):
        assert read(path).length == 40


def test_two_plausible_variables_need_the_flag(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"before": COUNTS[0], "after": COUNTS[1], "fs": 250})
    with pytest.raises(FormatError, match=r"before, after.*--column"):
        read(tmp_path / "m.mat")
    assert read(tmp_path / "m.mat", columns=["after"]).samples.tolist() == COUNTS[1:].tolist()


def test_scipy_finds_samples_rate_and_gain_in_what_is_written(tmp_path):
    recording = Recording(COUNTS, 360.0, (Lead("I", 200, 3), Lead("II", 100)))
    write(recording, tmp_path / "m.mat")
    found = scipy.io.loadmat(tmp_path / "m.mat")
    values = (found["val"] - found["baseline"]) / found["gain"]
    assert values.tolist() == [recording.physical(lead).tolist() for lead in (0, 1)]
    assert found["fs"] == 360
    scipy.io.savemat(tmp_path / "m.mat", {"val": found["val"]})
    assert read(tmp_path / "m.mat").same_signal(recording)  # now by the .info
