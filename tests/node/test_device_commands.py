import contextlib
import json
import signal
import subprocess

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.node.cli.app import run
from leadwire.node.cli.bedside.trace import braille
from support import LEADWIRE, leadwire
from support.boards import Terminal, heartbeat


@contextlib.contextmanager
def started(*arguments):
    command = [LEADWIRE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    source = tmp_path_factory.mktemp("board") / "ecg.hea"
    files.write(heartbeat(60, bpm=72), source)
    with started("device", "simulate", source, "--snr", 20) as board:
        yield board.stdout.readline().strip()
        board.terminate()
        assert board.wait() == 0


def test_capture_saves_what_was_asked_for_and_finds_the_heart_rate(port, tmp_path):
    done = leadwire("device", "capture", port, "--seconds", 8, "--json", cwd=tmp_path)
    report = json.loads(done.stdout)
    assert report["file"].startswith("ecg_2") and report["file"].endswith(".txt")
    assert report["heart_rate_bpm"] == pytest.approx(72, abs=5)
    saved = files.read(tmp_path / report["file"])
    assert (saved.rate_hz, saved.length, saved.gaps) == (1000, 8000, ())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_capture_saves_when_it_is_stopped(port, tmp_path, stop):
    with started("device", "capture", port, "--out", tmp_path / "a.csv") as capture:
        assert any("1000 Hz" in line for line in iter(capture.stderr.readline, ""))
        capture.send_signal(stop)
        assert capture.wait() == 0
    assert files.read(tmp_path / "a.csv").duration_s >= 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_capture_that_is_killed_leaves_its_signal(port, tmp_path):
    with started("device", "capture", port, "--out", tmp_path / "a.edf") as capture:
        assert any("bpm" in line for line in iter(capture.stderr.readline, ""))
    kept = files.read(tmp_path / "a.partial.txt")
    assert (kept.rate_hz, kept.gaps) == (1000, ()) and kept.duration_s >= 5


def test_capture_refuses_before_it_starts(tmp_path, capsys):
    (tmp_path / "old.csv").write_text("kept")
    with contextlib.closing(Terminal()) as terminal:
        for out, words in ("old.csv", "exists"), ("a.doc", ".edf"), ("no/a.csv", "cannot write"):
            assert run(["device", "capture", terminal.port, "--out", str(tmp_path / out)]) == 2
            assert words in capsys.readouterr().err
    assert (tmp_path / "old.csv").read_text() == "kept"


def test_list_puts_usb_first(monkeypatch, capsys):
    from serial.tools.list_ports_common import ListPortInfo

    plain, usb = ListPortInfo("/dev/ttyS0", True), ListPortInfo("/dev/ttyUSB0", True)
    usb.vid, usb.pid, usb.description = 0x10C4, 0xEA60, "CP2102"
    monkeypatch.setattr("leadwire.device.port.comports", lambda: [plain, usb])
    assert run(["device", "list", "--json"]) == 0
    first, _ = json.loads(capsys.readouterr().out)["ports"]
    assert first == {"device": "/dev/ttyUSB0", "usb_id": "10c4:ea60", "description": "CP2102"}


def test_the_trace_draws_a_spike_and_leaves_a_gap_blank():
    values = np.array([0, 0, 0, 1, 0, 0, np.nan, np.nan])
    assert braille(values, 4, 1) == ["⣀⣿⡀⠀"]


def test_link_rate_reports_and_plots(tmp_path):
    arguments = "link", "rate", "--snr", "clean,0", "--seconds", 12, "--json"
    clean, noisy = json.loads(leadwire(*arguments, "--plot", tmp_path / "a.png").stdout)["steps"]
    assert clean["samples"] < clean["fixed_samples"] == 12_000 < noisy["samples"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_link_rate_refuses_a_level_that_is_none(capsys):
    assert run(["link", "rate", "--snr", "nan"]) == 2
    assert "`clean`" in capsys.readouterr().err
