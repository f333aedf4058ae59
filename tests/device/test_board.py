"""The reader on real pseudo-terminals and sockets."""

import contextlib
import logging
import socket
from dataclasses import replace

import numpy as np
import pytest
import serial

from leadwire.device.board import Board, is_port
from leadwire.device.virtual import VirtualBoard
from leadwire.dsp.errors import LeadwireError
from support import free_port, wait_until
from support.boards import Terminal, heartbeat, lines, runs

VALUES = list(range(1000, 3000))


@pytest.fixture
def terminal():
    with contextlib.closing(Terminal()) as terminal:
        yield terminal


def read_until(board, enough):
    chunks = []
    wait_until(lambda: chunks.extend(board.read(0)) or enough(chunks), "signal")
    return chunks


def seconds(count):
    return lambda chunks: sum(chunk.recording.duration_s for chunk in chunks) >= count


def read_values(board, count):
    values = []
    wait_until(
        lambda: (
            values.extend(n for chunk in board.flush() for n in chunk.recording.samples[0].tolist())
            or len(values) >= count
        )
    )
    return values


def test_the_virtual_board_is_found_steered_and_read_exactly():
    with (
        VirtualBoard(heartbeat(), snr_db=-5, speed=10, keep=True) as virtual,
        Board(virtual.port, now=virtual.now, lead_names=["II"]) as board,
    ):
        chunks = read_until(board, lambda got: seconds(10)(got) and got[-1].board_rate_hz > 1000)
    chunks += board.flush()
    assert virtual.matches(chunks)
    assert {chunk.recording.rate_hz for chunk in chunks} == {1000}
    lead = chunks[0].recording.leads[0]
    assert (lead.name, lead.gain) == ("II", virtual.simulator.front_end.counts_per_mv)
    clean = virtual.clean(chunks[0])
    noise = np.std(chunks[0].recording.samples[0] - clean)
    assert noise / virtual.simulator.front_end.rms_counts == pytest.approx(10 ** (5 / 20), rel=0.1)

    altered = replace(chunks[0].recording, samples=chunks[0].recording.samples.copy())
    altered.samples[0, 5] += 1
    assert not virtual.matches([replace(chunks[0], recording=altered), *chunks[1:]])
    assert not virtual.matches([chunks[0], *chunks[2:]])


def test_the_virtual_board_is_garbage_at_another_baud_rate():
    with (
        VirtualBoard(heartbeat(), text=True, baud=115_200, speed=10) as virtual,
        serial.Serial(virtual.port, 9600, timeout=60) as port,
    ):
        assert min(port.read(2000)[-1000:]) >= 0x80
        port.baudrate = 115_200
        wait_until(lambda: port.read(4000)[-100:].split(b"\r\n")[1:2] > [b"1000"])


def test_a_server_that_sends_at_once_and_hangs_up_loses_nothing():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with Board(url, rate_hz=250) as board:
            for _ in range(2):
                with server.accept()[0] as connection:
                    connection.sendall(lines(VALUES))
            first, second = runs(read_until(board, seconds(16)))
    assert first.samples[0].tolist() == second.samples[0].tolist() == VALUES
    assert (second.start - first.start).total_seconds() >= 7.999


def test_the_cable_is_pulled_and_put_back(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    link, before, after = tmp_path / "ttyUSB0", Terminal(), Terminal()
    link.symlink_to(before.port)
    with contextlib.closing(after), Board(str(link), rate_hz=250) as board:
        before.write(lines(VALUES[:500]) + b"15")
        assert read_values(board, 500) == VALUES[:500]
        link.unlink()
        before.close()
        wait_until(lambda: "unplugged" in caplog.text)
        link.symlink_to(after.port)
        wait_until(lambda: "is back" in caplog.text)
        after.write(b"99\r\n" + lines(VALUES[1000:]))
        assert read_values(board, 1000) == VALUES[1000:]
    assert caplog.text.count("unplugged") == 1


def test_a_port_that_cannot_be_had_gets_one_clear_line(terminal, tmp_path):
    (tmp_path / "file").touch()
    with Board(terminal.port):
        for url, words in {
            str(tmp_path / "ttyUSB9"): "there is no port",
            terminal.port: "is in use",
            str(tmp_path / "file"): "cannot open",
            f"socket://127.0.0.1:{free_port()}": "nothing answers",
            "socket://127.0.0.1": "cannot open",
            "nonsense://x": "cannot open",
        }.items():
            with pytest.raises(LeadwireError, match=words):
                Board(url)


def test_ports_are_told_from_files(terminal, tmp_path):
    (tmp_path / "link").symlink_to(terminal.port)
    (tmp_path / "COM3").touch()
    ports = [terminal.port, tmp_path / "link", "/dev/ttyUSB9", "COM3", "socket://127.0.0.1:7"]
    assert all(is_port(str(source)) for source in ports)
    files = [tmp_path / "COM3", "101.hea", "C:\\ecg.txt", "", "/dev/shm/ecg.csv"]
    assert not any(is_port(str(source)) for source in files)
