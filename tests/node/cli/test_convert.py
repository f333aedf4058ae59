import io
import json
import sys

import numpy as np
import pydicom
import pytest

from leadwire.codecs.files import read
from leadwire.node.cli.app import run
from leadwire.node.cli.progress import progress_bar
from support import leadwire


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.txt").write_text("".join(f"{n * n % 97},{n * n % 89}\n" for n in range(500)))
    return ["log.txt", "--rate", "250", "--lead-name", "I", "--lead-name", "II"]


def test_a_log_becomes_six_leads_of_dicom(log):
    done = leadwire("convert", *log, "out.dcm", "--gain", "200", "--limb-leads", "--json")
    assert json.loads(done.stdout) == {
        "file": "out.dcm",
        "kind": "ecg",
        "sample_rate_hz": 250,
        "leads": ["I", "II", "III", "aVR", "aVL", "aVF"],
        "samples": 500,
        "gaps": 0,
        "not_kept": [],
    }
    recording = read("out.dcm")
    assert recording.signal(2) == pytest.approx(recording.signal(1) - recording.signal(0))
    assert pydicom.dcmread("out.dcm").waveform_array(0).shape == (500, 6)


def test_what_is_not_kept_goes_to_stderr(tmp_path):
    source = pydicom.examples.get_path("waveform")
    done = leadwire("convert", source, tmp_path / "out.csv")
    assert "not kept: the patient's details" in done.stderr
    assert "10,000 samples at 1000 Hz" in done.stdout
    table = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1:], pydicom.dcmread(source).waveform_array(0))


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("gone.hea out.csv", 1, "no such file"),
        ("log.txt out.csv --column 0", 1, "--rate"),
        ("log.txt out.csv --rate 250", 1, "--column"),
        ("r.hea nowhere/out.csv", 1, "no folder"),
        ("r.hea out.xlsx", 2, ".edf"),
        ("log.txt log.txt", 2, "another name"),
        ("r r.hea", 2, "another name"),
        ("r.dat r.hea", 2, "another name"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(arguments, code, words, log, tmp_path, capsys):
    assert run(["convert", *log, "r.hea"]) == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(["convert", *arguments.split()]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize(("seconds", "shown"), [(0.1, False), (30, True)])
def test_only_a_long_job_shows_a_bar(seconds, shown, terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stderr := io.StringIO())
    stderr.isatty = lambda: terminal
    clock = [0.0]
    with progress_bar("Reading [x]", lambda: clock[0]) as advance:
        for step in range(1, 101):
            clock[0] = seconds * step / 100
            advance(step / 100)
    assert ("Reading [x]" in stderr.getvalue()) == shown
    assert stderr.getvalue().count("\n") < 8
