import json
import subprocess

import numpy as np
import pytest
import soundfile

from leadwire.node.cli.app import run
from support import leadwire, program

PAYLOAD = np.random.default_rng(0).bytes(1000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.bin").write_bytes(PAYLOAD)
    return tmp_path


def link(command):
    return run(["link", *command.split()])


def add_noise(ebn0_db):
    sound, rate_hz = soundfile.read("sent.wav")
    n0 = np.sum(sound**2) / (8 * len(PAYLOAD)) / 10 ** (ebn0_db / 10)
    noise = np.random.default_rng(1).normal(0, (n0 / 2) ** 0.5, len(sound))
    soundfile.write("sent.wav", (sound + noise) / 2, rate_hz)


def test_a_file_goes_to_sound_and_back(folder):
    sent = json.loads(leadwire("link", "modulate", "in.bin", "sent.wav", "--json").stdout)
    assert sent["duration_s"] == soundfile.info("sent.wav").duration
    heard = json.loads(leadwire("link", "demodulate", "sent.wav", "out.bin", "--json").stdout)
    assert (heard["bytes"], heard["scheme"], heard["raw_bit_errors"]) == (1000, "psk", 0)
    assert (folder / "out.bin").read_bytes() == PAYLOAD


@pytest.mark.parametrize(
    ("options", "path"),
    [
        ("", "heard.wav pad 1.2345 0.5 vol -0.05 speed 1.0002 rate 44100"),
        ("--rate 44100", "heard.wav speed 0.9998 rate 48000 norm"),
        ("", "heard.wav speed 0.9991 dcshift 0.2"),
        ("", "-e float -c 2 heard.wav"),
        ("", "-b 24 heard.wav remix 0 1"),
        ("", "-b 8 heard.wav rate 22050"),
        ("", "-t flac heard.wav"),
        ("--profile telephone", "heard.wav pad 0.7 sinc 300-3400 speed 1.0002 rate 44100"),
        ("--profile telephone", "-e u-law heard.wav highpass 300 lowpass 3400 rate 8000"),
        ("--profile telephone --scheme qpsk --rate 8000", "heard.wav sinc 300-3400 rate 48000"),
    ],
)
def test_a_noisy_sound_survives_sox(folder, options, path):
    assert link(f"modulate in.bin sent.wav {options}") == 0
    add_noise(2.5)
    subprocess.run([program("sox"), "-R", "-V1", "sent.wav", *path.split()], check=True)
    assert link("demodulate heard.wav out.bin") == 0
    assert (folder / "out.bin").read_bytes() == PAYLOAD


def test_a_gsm_file_which_cannot_seek_is_read(folder):
    link("modulate in.bin sent.wav --profile telephone --rate 8000")
    subprocess.run([program("sox"), "-R", "sent.wav", "-e", "gsm", "heard.wav"], check=True)
    assert link("demodulate heard.wav out.bin") == 0
    assert (folder / "out.bin").read_bytes() == PAYLOAD


def test_many_bursts_keep_up_with_a_clock_that_is_off(folder):
    (folder / "in.bin").write_bytes(PAYLOAD * 20)
    link("modulate in.bin sent.wav")
    subprocess.run([program("sox"), "-R", "sent.wav", "heard.wav", "speed", "1.0002"], check=True)
    assert link("demodulate heard.wav out.bin") == 0
    assert (folder / "out.bin").read_bytes() == PAYLOAD * 20


def test_an_empty_file_comes_back_empty(folder):
    (folder / "in.bin").write_bytes(b"")
    assert link("modulate in.bin sent.wav") == link("demodulate sent.wav out.bin") == 0
    assert (folder / "out.bin").read_bytes() == b""


def test_a_private_file_stays_private_when_it_is_replaced(folder):
    link("modulate in.bin sent.wav")
    (folder / "out.bin").touch(0o600)
    assert link("demodulate sent.wav out.bin") == 0
    assert (folder / "out.bin").stat().st_mode & 0o777 == 0o600


def test_a_second_message_is_mentioned(folder, caplog):
    (folder / "other.bin").write_bytes(b"other")
    link("modulate in.bin one.wav")
    link("modulate other.bin two.wav")
    both = np.concatenate([soundfile.read(name)[0] for name in ("one.wav", "two.wav")])
    soundfile.write("both.wav", both, 48_000)
    assert link("demodulate both.wav out.bin") == 0
    assert (folder / "out.bin").read_bytes() == PAYLOAD
    assert "holds 2 messages" in caplog.text


def test_what_cannot_be_recovered_leaves_no_file_and_spoils_none(folder, capsys):
    link("modulate in.bin sent.wav")
    (folder / "cut.wav").write_bytes((folder / "sent.wav").read_bytes()[:50_001])
    add_noise(0)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for source in ("sent.wav", "cut.wav"):
        assert link(f"demodulate {source} out.bin") == link(f"demodulate {source} in.bin") == 1
        assert "cut short or too noisy" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("demodulate in.bin out.bin", 1, "in.bin is not a sound file"),
        ("demodulate absent.wav out.bin", 1, "absent.wav: No such file"),
        ("demodulate in.bin in.bin", 2, "the input itself"),
        ("modulate in.bin out.mp3", 2, "must end in .wav"),
        ("modulate in.bin absent/out.wav", 1, "absent"),
        ("modulate in.bin out.wav --rate 8000", 1, "narrower profile"),
        ("modulate in.bin out.wav --scheme am", 2, "psk"),
        ("ber --scheme am", 2, "use one of psk"),
        ("ber --snr 1 --ebn0 1", 2, "either"),
        ("ber --snr loud", 2, "is not a level"),
        ("ber --snr nan", 2, "is not a level"),
        ("ber --snr 0:4:0", 2, "is not a level"),
        ("ber --snr 4:0:1", 2, "must give 1 to"),
        ("ber --samples-per-bit 13", 2, "an even number from 6"),
        ("ber --plot out.txt", 2, ".png"),
    ],
)
def test_bad_input_gets_one_line(folder, capsys, command, code, words):
    assert link(command) == code
    [line] = capsys.readouterr().err.splitlines()
    assert words in line
    assert [path.name for path in folder.iterdir()] == ["in.bin"]


def test_a_sweep_is_seeded_and_comes_as_json_table_and_plot(folder, capsys):
    def sweep(options):
        assert link(f"ber --scheme psk --snr -12:-8:4 --bits 16384 {options}") == 0
        return capsys.readouterr().out

    assert sweep("--json") == sweep("--json") != sweep("--json --seed 1")
    points = json.loads(sweep("--json"))["points"]
    assert [(point["snr_db"], point["published"]) for point in points] == [(-12, 0.2), (-8, 0.1)]
    assert f" {points[0]['errors']} " in sweep("--plot ber.svg").splitlines()[1]
    assert "psk, theory" in (folder / "ber.svg").read_text()
