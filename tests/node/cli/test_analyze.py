import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Lead, Recording
from leadwire.dsp import ecg
from leadwire.node.cli.app import run
from leadwire.node.cli.limits import LimitOptions
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.plots.ecg import DPI, draw_ecg
from support import CASES, data, leadwire
from support.ecg import RATE_HZ, steady
from support.twelve import resting

BEAT_KEYS = "sample label p_on p_peak p_off qrs_on qrs_off t_on t_peak t_off paced"


def recording(signal, **more):
    counts = np.round(1000 * np.array([0 * signal, signal])).astype(np.int16)
    return Recording(counts, RATE_HZ, (Lead("I", 1000), Lead("II", 1000)), **more)


@pytest.fixture
def record(tmp_path):
    files.write(recording(steady(20)), tmp_path / "steady.hea")
    return tmp_path / "steady.hea"


@pytest.fixture
def analyze(capsys):
    def call(*arguments, code=0):
        assert run(["analyze", *map(str, arguments)]) == code
        out, err = capsys.readouterr()
        return (
            [json.loads(line) for line in out.splitlines()] if "--json" in arguments else out + err
        )

    return call


def test_the_json_has_the_promised_keys(analyze, record):
    (found,) = analyze("--json", "--features", record)
    assert (found["file"], found["sample_rate_hz"], found["lead_name"]) == (str(record), 360, "II")
    assert [" ".join(beat) for beat in found["beats"]] == [BEAT_KEYS] * 25
    assert found["measurements"]["heart_rate_bpm"] == 75
    assert found["hrv"]["mean_nn_ms"] == pytest.approx(800, abs=0.5)
    assert list(found["wavelet_features"]["leads"][1]["sd_ratio"]) == list("123456")


def test_the_json_of_a_long_file_is_whole(analyze):
    (found,) = analyze("--json", data("svdb/804.hea"))
    at = [beat["sample"] for beat in found["beats"]]
    assert len(at) > 2800
    assert at == sorted(set(at))
    assert found["holter"]["hours"][0]["beats"] == len(at)


def test_the_summary_reads_as_words_and_follows_the_limits(analyze, record):
    assert "Episodes     none" in analyze(record)
    words = analyze(record, "--tachycardia", 70, "--method", "swt+cwt")
    assert "75.0 bpm" in words
    assert "25 normal" in words
    assert "Tachycardia" in words
    assert "No heart rate" in analyze(record, "--lead", 0)


def test_twelve_leads_get_a_reading_and_a_carts_layout(analyze, tmp_path):
    files.write(resting(rate_hz=250), path := tmp_path / "twelve.hea")
    (found,) = analyze("--json", "--age", 50, "--sex", "f", path, "--plot", tmp_path / "ecg.svg")
    assert [each["kind"] for each in found["statements"]] == ["normal", "sinus_rhythm"]
    assert list(found["chances"]) == ["normal", "infarction", "st_t", "conduction", "hypertrophy"]
    assert found["by_lead"]["V6"]["r_mv"] == pytest.approx(1.1, abs=0.05)
    assert all(word in (tmp_path / "ecg.svg").read_text() for word in ("aVL", "V6", "Normal ECG"))
    assert "for adults" in analyze(path, "--age", 4)
    assert "only lead V1 was read" in analyze(path, "--lead", 6)


def test_channels_that_are_no_ecg_are_named_and_left_out(analyze, tmp_path):
    both = replace(recording(steady(20)), leads=(Lead("Resp", 1000), Lead("II", 1000)))
    files.write(both, tmp_path / "both.hea")
    files.write(replace(both, leads=(Lead("Resp", 1), Lead("ABP", 1))), tmp_path / "none.hea")
    (found,) = analyze("--json", tmp_path / "both.hea")
    assert (found["leads_used"], found["channels_not_used"]) == (["II"], ["Resp"])
    assert "0 (Resp), 1 (ABP)" in analyze(tmp_path / "none.hea", code=1)


def test_one_bad_file_does_not_lose_the_others(record, tmp_path):
    (tmp_path / "bad.dcm").write_bytes(b"nothing")
    paths = tmp_path / "bad.dcm", record, tmp_path / "absent.hea", record
    done = leadwire("analyze", "--json", *paths, check=False)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 1
    assert [line["file"] for line in lines] == list(map(str, paths))
    assert ["error" in line for line in lines] == [True, False, True, False]
    assert len(done.stderr.splitlines()) == 2


def test_hobby_captures_give_their_heart_rate_or_say_why_not(analyze):
    for row in csv.DictReader((CASES / "captures" / "expected.csv").read_text().splitlines()):
        rate = [] if row["rate_is_in_file"] == "yes" else ["--rate", row["rate_hz"]]
        (found,) = analyze("--json", *rate, CASES / "captures" / row["file"])
        bpm, kinds = found["measurements"]["heart_rate_bpm"], {e["kind"] for e in found["episodes"]}
        if row["heart_rate_bpm"]:
            assert bpm == pytest.approx(float(row["heart_rate_bpm"]), abs=0.5), row["file"]
            assert kinds == ({"leads_off"} if row["file"] == "leads_off.txt" else set())
        else:
            assert (bpm, found["beats"]) == (None, [])
            assert "hum" in found["notes"][0]


def test_an_eeg_gets_no_cardiac_analysis(analyze, record):
    (found,) = analyze("--json", "--kind", "eeg", record)
    assert (found["beats"], found["episodes"]) == ([], [])
    assert "EEG" in found["notes"][0]


def test_breath_sounds_go_to_the_breath_analysis(analyze, tmp_path):
    sound = min(data("sprsound").glob("*.wav"))
    options = "--kind", "breath", "--method", "autocorrelation", "--plot", tmp_path / "breath.png"
    (found,) = analyze("--json", *options, sound)
    assert (found["kind"], found["beats"]) == ("breath", [])
    assert (tmp_path / "breath.png").exists()


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--lead", 2], 1, "choose from 0 (I), 1 (II)"),
        (["--method", "autocorrelation"], 1, "an ECG has no method"),
        (["--age", -1], 2, "in years"),
        (["--sex", "x"], 2, "F, M"),
        (["--pause", 9], 2, "pause limit"),
        (["--view", "spectrum"], 2, "--plot"),
        (["--plot", "ecg.txt"], 2, ".png"),
        (["--plot", "absent/ecg.png"], 2, "does not exist"),
        (["--plot", "ecg.png", "--plot-from", 99], 1, "ends at 20 s"),
    ],
)
def test_a_wrong_call_is_explained(analyze, record, options, code, message):
    assert message in analyze(record, *options, code=code)


def test_the_options_default_to_the_library_limits():
    assert LimitOptions().limits() == ecg.Limits()


def test_only_the_lead_that_fell_off_is_reported_off():
    gaps = (Gap(1000, 3000, "leads_off", 0), Gap(4000, 6000, "lost", 1))
    both = recording(steady(20), gaps=gaps)
    assert [episode.kind for episode in analyze_recording(both, 0).episodes] == ["leads_off"]
    assert analyze_recording(both, 1).episodes == ()


def test_every_view_is_drawn(analyze, record, tmp_path):
    views = [f"--view={name}" for name in ("tachogram", "spectrum", "spectrogram", "scalogram")]
    analyze(record, "--plot", tmp_path / "ecg.svg", "--plot-for", 4, *views)
    text = (tmp_path / "ecg.svg").read_text()
    assert all(word in text for word in ("Tachogram", "Spectrum", "Spectrogram", "Scalogram"))


def test_the_paper_is_true_to_scale(tmp_path):
    pulse = np.zeros(10 * RATE_HZ)
    pulse[2 * RATE_HZ : 4 * RATE_HZ] = 1
    draw_ecg(recording(pulse), tmp_path / "ecg.png", lead=1)
    per_mm = DPI / 25.4
    ink = imread(tmp_path / "ecg.png")[round(18 * per_mm) :, round(20 * per_mm) :, 0] < 0.3
    rows = np.flatnonzero(ink.sum(axis=1) > 40 * per_mm)
    assert np.ptp(rows) / per_mm == pytest.approx(10, abs=0.4)
    assert ink[rows[0]].sum() / per_mm == pytest.approx(50, abs=0.6)


def test_a_lead_with_nothing_measured_can_still_be_drawn(tmp_path):
    empty = recording(np.zeros(900), gaps=(Gap(0, 900),))
    views = ["tachogram", "spectrum", "spectrogram", "scalogram"]
    draw_ecg(empty, tmp_path / "ecg.png", findings=analyze_recording(empty), views=views)
    assert (tmp_path / "ecg.png").exists()
