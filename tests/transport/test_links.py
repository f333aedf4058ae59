"""The shells of the sound and KISS links, on real pipes and serial ports."""

import os
import queue
import socket
import sys

import numpy as np
import pytest
import serial

from leadwire.codecs.modem.profiles import TELEPHONE
from leadwire.dsp.errors import LeadwireError
from leadwire.node.cli.app import run
from leadwire.transport import kiss
from leadwire.transport.kiss import KissSettings
from leadwire.transport.link import Connected, Message
from leadwire.transport.sound.ports import SoundCard
from leadwire.transport.sound.station import ModemSettings, Station
from leadwire.transport.urls import LinkAddress
from support import leadwire, wait_until
from support.links import cable, pulseaudio

DEVICE = "b" * 16


def next_message(events):
    while not isinstance(event := events.get(timeout=90), Message):
        pass
    return event


def test_two_ends_joined_by_bare_pipes_talk_and_outlive_each_other(tmp_path):
    up, down, events = tmp_path / "up", tmp_path / "down", queue.SimpleQueue()
    for path in (up, down):
        os.mkfifo(path)
    with LinkAddress(f"pcm:{up},{down}").link(events.put, upward=False) as gateway:
        assert not gateway.connected
        for frame in (b"first edge", b"second edge"):
            with LinkAddress(f"pcm:{down},{up}").link(lambda _: None, upward=True) as edge:
                edge.send(DEVICE, frame)
                assert next_message(events) == Message(DEVICE, frame)


@pytest.mark.parametrize(
    ("sound", "trouble"),
    [
        (np.full(9000, 0.01), "is silent"),
        (np.sign(np.sin(np.arange(9000) / 5)), "is clipped"),
        (0.1 * np.sin(np.arange(9000) / 5), "but no modem in it"),
        (Station(ModemSettings(), 48_000, upward=False, seed=0), "does not hear us"),
    ],
)
def test_what_is_wrong_with_the_input_is_named(tmp_path, sound, trouble):
    if isinstance(sound, Station):
        sound.packer.add(DEVICE, b"hello", False, 0)
        sound = sound.speak(0)
    (tmp_path / "in").write_bytes((sound * 32767).astype("<i2").tobytes() + b"\0")
    address = LinkAddress(f"pcm:{tmp_path / 'in'},{tmp_path / 'out'}")
    with address.link(lambda _: None, upward=True) as link:
        wait_until(lambda: link._meter.samples or link._last_meter.samples)
        wait_until(lambda: trouble in link.quality().trouble, trouble)


def test_an_end_that_hears_only_itself_is_told_to_take_turns(tmp_path):
    os.mkfifo(loop := tmp_path / "loop")
    events = queue.SimpleQueue()
    with LinkAddress(f"pcm:{loop},{loop}").link(events.put, upward=True) as link:
        link.send(DEVICE, b"echo")
        wait_until(lambda: "--half-duplex" in link.quality().trouble)
    assert all(events.get() == Connected() for _ in range(events.qsize()))


def test_the_transmitter_is_keyed_for_a_turn_and_then_released(tmp_path):
    (tmp_path / "in").touch()
    settings = ModemSettings(half_duplex=True, key_up_s=0.1)
    address = LinkAddress(f"pcm:{tmp_path / 'in'},{tmp_path / 'out'}", settings, ptt="loop://")
    with address.link(lambda _: None, upward=True) as link:
        wait_until(lambda: link._ptt.cts)  # this port's RTS comes back as CTS
        wait_until(lambda: not link._ptt.cts)


def test_kiss_keeps_to_the_frame_size_and_lets_an_alarm_pass_a_slow_radio():
    settings, frames = KissSettings(frame_bytes=64, air_bit_per_s=300), []
    with cable(2) as (near, far), serial.Serial(far, timeout=0.1) as tnc:
        address = LinkAddress(f"kiss:{near}", kiss=settings)
        with address.link(lambda _: None, upward=True) as link:
            assert link.frame_bytes == 47
            assert link.bit_per_s == pytest.approx(207, abs=1)
            link.send(DEVICE, bytes(5000))
            decoder = kiss.Decoder()

            def has(text):
                frames.extend(decoder.packets(tnc.read(4096)))
                return any(text in frame for frame in frames)

            wait_until(lambda: has(bytes(20)))
            link.send(DEVICE, b"alarm", urgent=True)
            wait_until(lambda: has(b"alarm"))
            assert link.queued_bytes > 2500
    assert max(map(len, frames)) + kiss.CHECKSUM_BYTES == 64


def test_kiss_waits_for_a_tnc_that_is_not_there_yet_and_for_one_that_restarts():
    events = queue.SimpleQueue()
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(90)
        address = LinkAddress(f"kiss:socket://127.0.0.1:{server.getsockname()[1]}")
        with address.link(events.put, upward=True) as link:
            assert not link.connected
            server.listen()
            for frame in (b"one", b"two"):
                with server.accept()[0] as tnc:
                    assert events.get(timeout=90) == Connected()
                    link.send(DEVICE, frame)
                    assert frame in tnc.recv(4096)


@pytest.mark.parametrize(
    ("flags", "code", "said"),
    [
        ("", 2, "--link audio:"),
        ("--link tcp://somewhere", 2, "--link takes audio:"),
        ("--link pcm:one", 2, "pcm:IN,OUT"),
        ("--link kiss:", 2, "kiss:/dev/ttyUSB0"),
        ("--link audio: --frame-bytes 64", 2, "--frame-bytes is for kiss:"),
        ("--link kiss:x --half-duplex", 2, "--half-duplex is for audio:"),
        ("--link audio: --ptt x", 2, "--ptt needs --half-duplex"),
        ("--link audio: --level nan", 2, "--level"),
        ("--link pcm:missing,out", 1, "make one with `mkfifo`"),
        ("--link pcm:in,missing/out", 1, "cannot write to missing/out"),
        ("--link kiss:missing", 1, "cannot open the KISS port"),
        ("--link kiss:nonsense://x", 1, "cannot open the KISS port"),
        ("--link pcm:in,out --half-duplex --ptt missing", 1, "cannot open --ptt"),
    ],
)
def test_a_wrong_link_gets_one_clear_line(tmp_path, monkeypatch, capsys, flags, code, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "in").touch()
    assert run(["link", "test", "--answer", *flags.split()]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(LeadwireError, match=r"leadwire\[audio\]"):
        SoundCard("", TELEPHONE)


def test_a_missing_sound_card_lists_those_that_there_are():
    with pulseaudio("a") as client:
        done = leadwire("link", "test", "--link", "audio:nope", env=client("a", "a"), check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "'nope'" in line
    assert "(pulse)" in line
