import json
import subprocess
import sys
import zipfile

import pytest

from leadwire.codecs import files
from leadwire.node.cli.app import run
from leadwire.node.store import intake
from support import ROOT, leadwire


def test_the_demo_delivers_exactly_through_a_noisy_modem(tmp_path):
    flags = ["--fast", "--modem", "psk", "--snr", -6, "--json", "--out", tmp_path]
    result = json.loads(leadwire("demo", *flags).stdout)
    assert result["exact"]
    assert result["segments_sent"] == result["segments_stored"] >= 2
    assert result["snr_after_db"] > result["snr_before_db"] + 3
    assert result["heart_rate_bpm"] == pytest.approx(61, abs=3)
    assert result["modem"]["raw_bit_errors"] > 0
    assert files.read(tmp_path / "ecg.dcm").same_signal(files.read(tmp_path / "ecg.hl7"))
    assert (tmp_path / "ecg.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_fails_if_one_bit_of_what_is_stored_differs(tmp_path, monkeypatch, capsys):
    def damaging(samples, pack=intake.pack_samples):
        samples = samples.copy()
        samples[0, 0] ^= 1
        return pack(samples)

    monkeypatch.setattr(intake, "pack_samples", damaging)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert run(["demo", "--fast", "--seconds", "6", "--out", str(tmp_path)]) == 1
    assert "DIFFERENT" in capsys.readouterr().out


def test_the_wheel_holds_every_file_of_the_five_folders(tmp_path):
    def call(*command, cwd=ROOT):
        return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout

    folders = ["node", "device", "transport", "codecs", "dsp"]
    call("cp", "-r", *folders, "pyproject.toml", "README.md", tmp_path)
    call(
        sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", ".", cwd=tmp_path
    )
    (wheel,) = tmp_path.glob("*.whl")
    source = [
        path.relative_to(tmp_path) for name in folders for path in (tmp_path / name).rglob("*.*")
    ]
    needed = {f"leadwire/{p}" for p in source if not {"firmware", "__pycache__"} & set(p.parts)}
    assert len(needed) > 100
    assert needed - set(zipfile.ZipFile(wheel).namelist()) == set()
