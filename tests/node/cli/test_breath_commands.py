import json

import pytest

from leadwire.node.cli.app import run


def test_a_simulated_file_is_analysed_to_its_truth(tmp_path, capsys):
    sound, picture = str(tmp_path / "wheeze.wav"), tmp_path / "wheeze.png"
    options = [
        "--preset",
        "wheezing",
        "--pitch",
        "520",
        "--breathing-rate",
        "24",
        "--seconds",
        "12",
    ]
    assert run(["breath", "simulate", sound, *options, "--json", "--plot", str(picture)]) == 0
    truth = json.loads(capsys.readouterr().out)
    assert run(["analyze", "--kind", "breath", "--json", sound]) == 0
    found = json.loads(capsys.readouterr().out)

    rate = found["measurements"]["breathing_rate_per_min"]
    assert rate == pytest.approx(truth["breathing_rate_per_min"], abs=1)
    pitches_hz = [episode["pitch_hz"] for episode in found["episodes"]]
    assert pitches_hz == pytest.approx([520] * len(truth["wheezes"]), abs=8)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_trial_reports_both_detectors(tmp_path, capsys):
    call = ["breath", "trial", "--draws", "3", "--seconds", "4", "--wheeze-db=-30,5", "--json"]
    assert run([*call, "--plot", str(tmp_path / "trial.svg")]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [(point["method"], point["hit_rate"]) for point in points] == [
        ("default", 0),
        ("default", 1),
        ("autocorrelation", 0),
        ("autocorrelation", 1),
    ]
    assert "Autocorrelation" in (tmp_path / "trial.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--amplitudes 1,2", "three numbers"),
        ("--variation 0.9", "variation"),
        ("--seconds nan", "--seconds"),
        ("--pitch 300", "--wheeze-db"),
        ("--plot picture.doc", ".png"),
    ],
)
def test_a_bad_call_writes_nothing(tmp_path, capsys, options, cause):
    assert run(["breath", "simulate", str(tmp_path / "out.wav"), *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
