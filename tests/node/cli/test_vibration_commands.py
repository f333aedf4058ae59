import json

import numpy as np
import pytest

from leadwire.node.cli.app import run
from leadwire.node.lab.vibration_phones import Phones, record


def test_a_printed_pattern_is_decoded_from_a_log(tmp_path, capsys):
    assert run(["pair", "pattern", "0012 3456 7890"]) == 0
    times_ms = [int(ms) for ms in capsys.readouterr().out.split(",")]
    motion = record(times_ms, Phones("resonant"), 200, np.random.default_rng(0))
    rows = np.vstack([motion.times_s, motion.axes]).T
    np.savetxt(tmp_path / "log.csv", rows, "%.4f", ",", header="time,x,y,z", comments="")
    assert run(["pair", "decode", str(tmp_path / "log.csv")]) == 0
    assert capsys.readouterr().out == "0012-3456-7890\n"


def test_the_sweep_is_seeded_and_drawn(tmp_path, capsys):
    call = ["link", "vibration", "--trials", "2", "--key-bits", "40", "--snr=-30,15", "--json"]
    assert run([*call, "--plot", str(tmp_path / "sweep.png")]) == 0
    first = capsys.readouterr().out
    assert run(call) == 0
    assert capsys.readouterr().out == first
    ours = [point for point in json.loads(first)["points"] if point["receiver"] == "default"]
    assert [(point["arrived"], point["wrong"]) for point in ours] == [(0, 0), (2, 0)]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "code", "cause"),
    [
        ("pair pattern 1234", 2, "12 digits"),
        ("pair decode missing.csv", 1, "missing.csv"),
        ("link vibration --bit-rate 0", 2, "from 8 to 125"),
        ("link vibration --snr nan", 2, "--snr"),
        ("link vibration --plot sweep.bmp", 2, ".png"),
    ],
)
def test_a_bad_call_gets_one_line(capsys, call, code, cause):
    assert run(call.split()) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
