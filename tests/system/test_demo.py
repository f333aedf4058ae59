import json

import pytest

from leadwire.codecs import files
from leadwire.node.cli.app import run
from leadwire.node.store import signal as stored
from support import leadwire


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
    def damaging(packed, unpack=stored.unpack_samples):
        samples = unpack(packed).copy()
        samples[0, 0] ^= 1
        return samples

    monkeypatch.setattr(stored, "unpack_samples", damaging)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert run(["demo", "--fast", "--seconds", "6", "--out", str(tmp_path)]) == 1
    assert "DIFFERENT" in capsys.readouterr().out
