"""The edge delivers what it has, whatever is wrong with its board, its disk or its broker."""

import json
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.codecs.recording import Lead, Recording
from leadwire.device.frames import Frame
from leadwire.device.virtual import VirtualBoard
from leadwire.node.cli.app import run
from leadwire.node.edge.overview import NOTE
from leadwire.node.store.folder import OUTBOX
from leadwire.transport.outbox import State, tally
from support import LEADWIRE, free_port, leadwire, program, wait_until
from support.bench import heartbeat
from support.boards import identity
from support.release import released
from support.servers import Process, mosquitto
from support.site import Site, eavesdropper

OURS, ANOTHERS = "aa" * 6, "bb" * 6


@pytest.fixture
def bed(site, request, capsys):
    return Bed(site, request.node.originalname[5:25], capsys)


class Bed:
    """An edge's state folder, and the patient who is named after it."""

    def __init__(self, site, name, capsys):
        self.site, self.name, self.state, self._capsys = site, name, site.folder / name, capsys
        self.code = self.ask("invite", *site.hospital, "--patient-id", name)["code"]

    def ask(self, *command):
        assert run([*map(str, command), "--json"]) == 0
        return json.loads(self._capsys.readouterr().out)

    def flags(self, source, *more):
        return self.site.edge_flags(source, "--code", self.code, *more, state=self.name)

    def start(self, source, *more):
        return self.site.start(*self.flags(source, *more))

    def record_offline(self, ecg):
        source = self.site.saved(ecg, f"{self.name}.dcm")
        nowhere = f"mqtt://127.0.0.1:{free_port()}"
        with self.start(source, "--fast", "--patient-id", self.name, "--broker", nowhere):
            wait_until(lambda: self.waiting() == ecg.duration_s / 5)
            wait_until(lambda: (self.state / NOTE).exists() and (self.state / NOTE).stat().st_size)

    def waiting(self):
        return (self.state / OUTBOX).exists() and tally(self.state / OUTBOX)[State.WAITING].count

    def until(self, **wanted):
        """The hospital's status of this bed, once it is as wanted."""

        def found():
            time.sleep(0.25)
            devices = self.ask("status", *self.site.hospital)["devices"]
            ours = (each for each in devices if each["patient_id"] == self.name)
            return next((each for each in ours if wanted.items() <= each.items()), None)

        return wait_until(found, str(wanted))

    def alarms_at_the_bedside(self):
        present = self.ask("status", "--state", self.state)["edge"]["present"]
        return [alarm["kind"] for alarm in present["alarms"]] if present else None

    def exported(self):
        """One recording for each run."""
        path = self.state / "export.dcm"
        command = "export", *self.site.hospital, "--patient-id", self.name, path
        assert run(list(map(str, command))) == 0
        self._capsys.readouterr()
        return [files.read(each) for each in sorted(self.state.glob("export*.dcm"))]


def test_a_missing_board_is_reported_and_waited_for_while_the_outbox_goes(bed):
    port, ecg = bed.site.folder / "ttyUSB0", heartbeat(20)
    with VirtualBoard(ecg) as board:
        port.symlink_to(board.port)
        with bed.start(port, "--rate", 250, "--broker", f"mqtt://127.0.0.1:{free_port()}"):
            waiting = wait_until(bed.waiting)
    port.unlink()
    with bed.start(port, "--rate", 250) as edge:
        edge.says("no board: there is no port")
        wait_until(lambda: not bed.waiting())
        assert bed.until(state="no_board")["stored"] >= waiting
        wait_until(lambda: bed.alarms_at_the_bedside() == ["no_board"])
        with VirtualBoard(ecg) as board:
            port.symlink_to(board.port)
            bed.until(state="live")
            port.unlink()  # or the edge would open whichever board next gets this terminal
        bed.until(state="no_board")
        assert edge.stop() == 0
    assert not bed.ask("status", "--state", bed.state)["edge"]["running"]


@pytest.mark.parametrize(
    ("source", "words"), [("/dev/ttyUSB99", "there is no port"), ("gone.csv", "no such file")]
)
def test_an_unknown_source_ends_the_edge_only_after_delivery(site, capsys, source, words):
    bed, ecg = Bed(site, words.replace(" ", "-"), capsys), heartbeat(20)
    bed.record_offline(ecg)
    ended = leadwire(*bed.flags(source), check=False, timeout=100)
    assert (ended.returncode, words in ended.stderr.splitlines()[-1]) == (1, True)
    assert [part.same_signal(ecg) for part in bed.exported()] == [True]


@contextmanager
def wifi_board(answering):
    """Serves one edge at a time, as the board that `answering[0]` names. Yields its callers."""
    done, callers = threading.Event(), []

    def serve(server):
        while not done.is_set():
            with suppress(OSError), server.accept()[0] as edge:
                callers.append(board := answering[0])
                value = int(board[0], 16)
                edge.sendall(identity(board, value))
                began_s, number = time.monotonic(), 0
                while board == answering[0] and not done.wait(
                    began_s + number / 50 - time.monotonic()
                ):
                    edge.sendall(Frame(number, 250, np.full(5, value), boot=value).encode())
                    number += 1

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.2)
        thread = threading.Thread(target=serve, args=[server])
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}", callers
        finally:
            done.set()
            thread.join()


def test_another_board_at_the_address_is_never_read_even_after_a_restart(bed):
    answering = [OURS]
    with wifi_board(answering) as (address, callers):
        leadwire(*bed.flags(address, "--rate", 250, "--seconds", 2), timeout=100)
        answering[0] = ANOTHERS
        with bed.start(address, "--rate", 250, "--seconds", 2) as edge:
            edge.says(f"board {ANOTHERS} answers in place of {OURS}")
            assert bed.until(state="no_board")["text"] == "another board answers"
            wait_until(lambda: callers.count(ANOTHERS) > 1, "the edge to let go of that board")
            answering[0] = OURS
            assert edge.wait() == 0
    parts = [part.samples for part in bed.exported()]
    assert [(part.size, set(part[0].tolist())) for part in parts] == [(500, {0xA})] * 2


def test_a_topic_of_numbers_is_a_board(bed):
    values, broker = (heartbeat(20).samples[0] + 2000).tolist(), bed.site.broker
    with eavesdropper(broker) as (client, _):
        client.unsubscribe("#")
        with bed.start(f"{broker}/bed4/ecg", "--rate", 250, "--seconds", 3) as edge:
            edge.says("paired as")
            for at in range(0, len(values), 25):
                client.publish("bed4/ecg", json.dumps({"ecg": values[at : at + 25]}))
                with suppress(subprocess.TimeoutExpired):
                    edge.popen.wait(0.1)
            assert edge.wait() == 0
    assert [part.samples[0].tolist() for part in bed.exported()] == [values[:750]]


def test_a_zeroed_page_costs_only_its_own_segments(bed):
    ecg, outbox = heartbeat(300), bed.state / OUTBOX
    bed.record_offline(ecg)
    with closing(sqlite3.connect(outbox)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with outbox.open("r+b") as file:
        file.seek(outbox.stat().st_size // 8192 * 4096)
        file.write(bytes(4096))
    more = replace(heartbeat(10), start=ecg.start + timedelta(hours=1))
    flags = bed.flags(bed.site.saved(more, "more.dcm"), "--fast", "--patient-id", bed.name)
    told = leadwire(*flags, timeout=100).stderr
    (kept,) = bed.state.glob("outbox-damaged-*.db")
    assert f"is kept as {kept.name}" in told
    there, later = bed.exported()
    lost = there.missing(0)
    assert f"at least {lost.sum() // 1250} are lost" in told
    assert 0 < lost.sum() <= 4 * 1250
    assert np.array_equal(there.samples[0][~lost], ecg.samples[0][~lost])
    assert later.same_signal(more)


def test_a_full_disk_from_the_start_stops_neither_delivery_nor_status(bed):
    ecg, disk = heartbeat(20), bed.site.folder / "disk"
    bed.record_offline(ecg)
    disk.mkdir()
    unshare = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "mount", "-t", "tmpfs", "none", disk]).returncode:
        pytest.skip("needs a mount namespace")
    script = 'mount -t tmpfs -o size=1m none "$0"; cp -p "$1"/* "$0"; rm "$0"/*-shm; '
    script += 'cat /dev/zero > "$0/filling"; shift; exec "$@"'
    with VirtualBoard(ecg) as board:
        flags = bed.flags(board.port, "--rate", 250, "--state", disk)
        command = [*unshare, "sh", "-c", script, disk, bed.state, LEADWIRE, *flags]
        with Process(command, bed.site.folder / "full.log") as edge:
            edge.says("held in memory only")
            bed.until(state="live", stored=5)
            inside = [program("nsenter"), f"--target={edge.popen.pid}", "--user", "--mount"]
            inside += ["--preserve-credentials"]
            status = subprocess.check_output(
                [*inside, LEADWIRE, "status", "--state", disk], text=True
            )
            assert "paired, running" in status
            assert "Link up" in status


@pytest.mark.parametrize(
    ("limit", "release"),
    [
        ("max_packet_size 131072", True),
        ("max_packet_size 9000", False),
        ("message_size_limit 9000", False),
    ],
)
def test_a_sound_passes_a_broker_that_takes_only_small_frames(tmp_path, limit, release):
    hiss = np.random.default_rng(0).integers(-(2**15), 2**15, (1, 6 * 44_100), np.int16)
    sound = Recording(hiss, 44_100, (Lead("Sound"),), kind="breath")
    hospital = released() if release else {}
    with mosquitto(tmp_path, settings=limit) as broker, Site(tmp_path, broker) as site:
        site.receiver(**hospital)
        code = leadwire("invite", *site.hospital, **hospital).stdout.strip()
        site.play(site.saved(sound), "--patient-id", "P1", "--code", code)
        leadwire("export", *site.hospital, "--patient-id", "P1", tmp_path / "p1.wav", **hospital)
    assert np.array_equal(files.read(tmp_path / "p1.wav").samples, hiss)


def test_an_old_sqlite_is_named_at_the_receiver(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    assert run(["invite", "--state", str(tmp_path)]) == 1
    assert "3.35 is needed" in capsys.readouterr().err
