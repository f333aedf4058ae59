"""A receiver that has stopped working says so, and goes on or makes way."""

import json
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psycopg
import pytest

from support import free_port, wait_until
from support.bench import heartbeat
from support.servers import Process, mosquitto
from support.site import Site


@pytest.fixture
def site(tmp_path):
    with mosquitto(tmp_path) as broker, Site(tmp_path, broker) as running:
        running.port = free_port()
        yield running


def problems(site):
    answer = httpx.get(f"http://127.0.0.1:{site.port}/healthz", trust_env=False, timeout=90)
    assert answer.status_code == (503 if answer.json()["problems"] else 200)
    return " ".join(answer.json()["problems"])


def test_an_open_transaction_in_psql_is_named_and_does_not_block_a_stop(
    site, new_postgres_database
):
    url, ecg = new_postgres_database(), heartbeat(10)
    site.hospital += ["--db", url]
    receiver = site.receiver("--http", site.port)
    site.play(site.saved(heartbeat(5)), "--patient-id", "FIRST", "--code", site.invite())
    with psycopg.connect(url, application_name="psql") as psql:
        psql.execute("UPDATE devices SET label = 'Bed 4'")
        edge = site.start(*site.edge_flags(site.saved(ecg), "--fast"))
        wait_until(lambda: f"process {psql.info.backend_pid} (psql" in problems(site))
        assert "has not committed" in receiver.output
        site.until(lambda report: "has not committed" in " ".join(report["warnings"]))
        assert receiver.stop() == 0
    site.receiver()
    assert edge.wait() == 0
    assert site.holds("P1", ecg)


def test_a_frozen_worker_is_reported_and_replaced_and_systemd_hears_from_the_receiver(site):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{site.folder.name}-{os.getpid()}")
        systemd.settimeout(90)
        env = os.environ | {"NOTIFY_SOCKET": f"@{site.folder.name}-{os.getpid()}"}
        receiver = site.receiver("--http", site.port, env=env)
        assert systemd.recv(100) == b"WATCHDOG=1"

    def workers():
        tasks = Path(f"/proc/{receiver.popen.pid}/task")
        with suppress(OSError):  # a thread has just ended
            return [
                int(pid) for each in tasks.glob("*/children") for pid in each.read_text().split()
            ]

    (worker,) = wait_until(workers)
    os.kill(worker, signal.SIGSTOP)
    try:
        wait_until(lambda: "analysis process does not answer" in problems(site))
        site.play(site.saved(heartbeat(10)), "--code", site.invite())
        site.until(lambda report: not report["unanalysed_segments"])
    finally:
        if worker in (workers() or ()):
            os.kill(worker, signal.SIGKILL)
    wait_until(lambda: not problems(site))


def test_a_stalled_or_dead_loop_starves_systemd_and_cannot_block_a_stop(tmp_path):
    script = """
import os, signal, sys, threading
from leadwire.node.cli.daemons import stop_on_signals
from leadwire.transport import watchdog
watchdog.LOOK_S = watchdog.STOP_S = 0.05
stop_on_signals()

def fail():
    with watchdog.watched("filing", 1000):
        raise MemoryError

with watchdog.watched("storing", 0):
    watchdog.start()
    threading.Thread(target=fail).start()
    threading.Event().wait()
"""
    env = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "systemd")}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(env["NOTIFY_SOCKET"])
        with Process([sys.executable, "-P", "-c", script], tmp_path / "log", env=env) as stuck:
            stuck.says("storing has made no progress")
            stuck.says("filing has made no progress")
            assert stuck.stop() == 1
        assert "could not stop" in stuck.output
        with pytest.raises(BlockingIOError):
            systemd.recv(100, socket.MSG_DONTWAIT)


def test_two_hospitals_on_one_broker_each_get_their_own_patients(site, new_postgres_database):
    site.hospital += ["--db", new_postgres_database()]
    (folder := site.folder / "other").mkdir()
    with Site(folder, site.broker, db=new_postgres_database()) as other:
        site.receiver(), other.receiver()
        outcome = site.play(site.saved(heartbeat(60)), "--code", site.invite()).stdout
        assert json.loads(outcome)["segments_waiting"] == 0
        assert site.holds("P1", heartbeat(60))
        assert other.status()["devices"] == []
