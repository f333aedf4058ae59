"""`leadwire filter` and `leadwire link filter`."""

import json

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Lead, Patient, Recording
from leadwire.dsp import measures
from leadwire.dsp.filters import classic
from leadwire.node.cli.app import run
from leadwire.node.cli.files.filter import NAMED_METHODS
from support.ecgs import noisy, synthetic


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A lead with hum, a lead with impulses and a lead that was never on; all lose a second."""
    monkeypatch.chdir(tmp_path)
    rows = [noisy(synthetic(), 360, kinds) for kinds in ("white mains50", "impulsive", "white")]
    leads = tuple(Lead(name, 1000.0) for name in ("I", "II", "V1"))
    gaps = Gap(1000, 1360), Gap(0, 3600, lead=2)
    samples = np.round(1000 * np.array(rows)).astype(np.int16)
    files.write(Recording(samples, 360.0, leads, None, Patient("7"), gaps), tmp_path / "in.hea")
    return files.read(tmp_path / "in.hea")


def test_each_lead_is_cleaned_and_gaps_stay(source, tmp_path, capsys):
    assert run(["filter", "in.hea", "out.hea", "--json", "--plot", "out.png"]) == 0
    hum, impulses, off = json.loads(capsys.readouterr().out)["leads"]
    assert "mains" in hum["filter"] and "impulse" in impulses["filter"]
    assert not hum["pooled"] and off["filter"] == "nothing was measured"
    written = files.read(tmp_path / "out.hea")
    assert (written.leads, written.patient) == (source.leads, source.patient)
    assert all(np.array_equal(written.missing(lead), source.missing(lead)) for lead in range(3))
    assert all(measures.snr_db(synthetic(), written.signal(lead)) > 15 for lead in range(2))
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_pooling_is_asked_for_and_warned_of(source, capsys, caplog):
    assert run(["filter", "in.hea", "out.csv", "--pool"]) == 0
    assert "pooling of similar beats" in capsys.readouterr().out
    assert "do not analyse" in caplog.text


def test_a_named_method_takes_its_settings(source, capsys):
    assert run(["filter", "in.hea", "out.csv", "--method", "median", "--width", "5"]) == 0
    assert "I: running median, m = 5" in capsys.readouterr().out


def test_the_help_names_every_method():
    assert set(NAMED_METHODS.replace(" or ", ", ").split(", ")) == set(classic.METHODS)


@pytest.mark.parametrize(
    "call",
    [
        "filter in.hea in.hea",
        "filter in.hea out.doc",
        "filter in.hea out.csv --method best",
        "filter in.hea out.csv --width 5",
        "filter in.hea out.csv --method median --pool",
        "filter in.hea out.csv --lead 3",
        "filter in.hea out.csv --plot nowhere/out.png",
        "link filter --method best",
        "link filter --noise pink",
        "link filter --signal nothing",
        "link filter --snr loud",
    ],
)
def test_a_wrong_call_is_one_line_and_writes_nothing(source, tmp_path, capsys, call):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(call.split()) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_sweep_is_seeded_and_ranks_the_filters(tmp_path, capsys):
    call = "link filter --snr 0,10 --method auto,average --noise white --noise mains60 --rate 360"
    outputs = []
    for more in (["--plot", str(tmp_path / "sweep.svg")], [], ["--seed", "1"]):
        assert run([*call.split(), "--draws", "1", "--json", *more]) == 0
        outputs.append(json.loads(capsys.readouterr().out)["points"])
    assert outputs[0] == outputs[1] != outputs[2]
    auto, average, *_ = outputs[0]
    assert auto["gain_db"] > average["gain_db"] + 3
    assert "mains" in auto["chosen"]
    assert "<svg" in (tmp_path / "sweep.svg").read_text()


def test_the_sweep_takes_a_file_with_gaps(source, capsys):
    assert run(["link", "filter", "--signal", "in.hea", "--snr", "-5", "--method", "auto"]) == 0
    assert float(capsys.readouterr().out.splitlines()[1].split()[2]) > 0


def test_a_sweep_over_no_samples_fails_in_one_line(capsys):
    assert run(["link", "filter", "--seconds", "0.0001"]) == 1
    assert "no samples" in capsys.readouterr().err
