"""Whatever breaks, a sample that reached the outbox reaches the hospital, once."""

import json
import os
import resource
import shutil
import signal
import subprocess
import threading

import pytest

from leadwire.codecs.wire.envelope import Kind
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.store.database import Store
from leadwire.node.store.folder import OUTBOX
from leadwire.transport.mqtt.address import up_topic
from leadwire.transport.outbox import tally
from support import free_port, leadwire, program, wait_until
from support.bench import heartbeat, stored_runs
from support.servers import mosquitto
from support.site import Site, eavesdropper


@pytest.fixture
def site(tmp_path):
    with mosquitto(tmp_path) as broker, Site(tmp_path, broker) as running:
        yield running


def recorded(site):
    path = site.folder / "edge" / OUTBOX
    return sum(each.count for each in tally(path).values()) if path.exists() else 0


def test_a_short_soak_loses_nothing():
    flags = ["--kills", 6, "--seconds", 600, "--kbit", 200, "--cut-every", 10, "--seed", 1]
    result = json.loads(leadwire("link", "soak", "--json", *flags).stdout)
    assert sum(result["kills"].values()) >= 4
    assert result["samples"] == 216_000
    assert result["lost_samples"] == result["altered_samples"] == result["duplicated_samples"] == 0
    assert result["databases_sound"]


def test_a_soak_with_bad_pages_a_frozen_process_and_no_board_loses_only_the_damaged_rows():
    flags = ["--kills", 0, "--seconds", 300, "--preset", "clean"]
    flags += ["--freezes", 1, "--damages", 2, "--unplugs", 1]
    result = json.loads(leadwire("link", "soak", "--json", *flags, check=False).stdout)
    assert 2 <= result["damaged_rows"] <= 8
    assert result["lost_samples"] <= result["damaged_samples"]
    assert result["altered_samples"] == result["duplicated_samples"] == 0
    assert result["board_samples"] > 2500
    assert result["board_lost_samples"] == result["board_altered_samples"] == 0
    assert result["databases_sound"]
    assert {each["what"] for each in result["stalls"] if each["reported_s"]} == {
        "analysis frozen",
        "board unplugged, edge restarted",
    }


def test_an_edge_that_starts_before_everything_else_says_so_once_and_waits(tmp_path):
    port, ecg = free_port(), heartbeat(30)
    with Site(tmp_path, f"mqtt://127.0.0.1:{port}") as site:
        edge = site.start(*site.edge_flags(site.saved(ecg), "--fast", "--code", site.invite()))
        edge.says("cannot reach the broker")
        wait_until(lambda: recorded(site) == 6)
        assert "6 segments waiting" in leadwire("status", "--state", tmp_path / "edge").stdout
        busy = leadwire(*site.edge_flags(site.saved(ecg)), check=False)
        assert "another edge is using" in busy.stderr
        site.start("broker", "--port", port).says(site.broker)
        receiver = site.receiver()
        assert edge.wait() == 0
        assert edge.output.count("cannot reach") == 1
        assert site.holds("P1", ecg)
        assert receiver.stop() == 0


def test_a_stopped_file_resumes_and_a_half_open_link_is_noticed(site):
    site.receiver()
    ecg, direct = heartbeat(600), site.broker
    with Proxy(int(direct.rpartition(":")[2]), Faults()) as proxy:
        site.broker = f"mqtt://127.0.0.1:{proxy.port}"
        edge = site.start(*site.edge_flags(site.saved(ecg), "--code", site.invite()))
        edge.says("paired as")
        proxy.down = True
        edge.says("it does not answer")
        proxy.down = False
        site.until(lambda report: report["devices"][0]["stored"])
        assert edge.stop() == 0
    site.broker = direct
    assert "resuming at" in site.play(site.folder / "source.dcm").stderr
    assert site.holds("P1", ecg)


def test_restored_backups_on_both_sides_lose_nothing(site):
    receiver = site.receiver()
    old, newer, newest = (heartbeat(20, seed=seed) for seed in range(3))
    site.play(site.saved(old), "--patient-id", "OLD", "--code", site.invite())
    leadwire("backup", *site.hospital, site.folder / "backup.db")
    shutil.copytree(site.folder / "edge", site.folder / "edge-backup")
    site.play(site.saved(newer), "--patient-id", "NEWER")

    receiver.stop(signal.SIGKILL)
    shutil.rmtree(site.folder / "hospital")
    (site.folder / "hospital").mkdir()
    shutil.copy(site.folder / "backup.db", site.folder / "hospital" / "receiver.db")
    site.receiver()
    assert [each["patient_id"] for each in site.status()["patients"]] == ["OLD"]
    assert "lacks 4 earlier segments" in site.play(site.saved(old), "--patient-id", "OLD").stderr
    assert site.holds("NEWER", newer)

    site.play(site.saved(newest), "--patient-id", "NEWEST", state="edge-backup")
    assert site.holds("NEWEST", newest)


def test_two_receivers_share_postgresql_and_one_may_be_killed(site, new_postgres_database):
    url, ecg = new_postgres_database(), heartbeat(900)
    site.hospital += ["--db", url]
    first, _ = site.receiver(), site.receiver()
    flags = ["--fast", "--code", site.invite(), "--outbox-mb", 0.02]
    edge = site.start(*site.edge_flags(site.saved(ecg), *flags))
    with Store(url) as store:
        wait_until(lambda: any(run.stored_samples > 20_000 for run in stored_runs(store)))
    first.stop(signal.SIGKILL)
    assert edge.wait() == 0
    assert site.holds("P1", ecg)
    (device,) = site.status()["devices"]
    assert device["stored"] == 180
    assert device["repeats"] < 15  # each frame went to one receiver, not to both

    dump = subprocess.run([program("pg_dump"), url], capture_output=True, check=True).stdout
    site.hospital[-1] = new_postgres_database()
    subprocess.run(
        [program("psql"), site.hospital[-1]], input=dump, capture_output=True, check=True
    )
    assert site.holds("P1", ecg)


def limit_files(process, size):
    """Writes past this size fail as they do on a full disk."""
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_full_disks_on_both_sides_only_delay(site):
    ecg = heartbeat(900)
    receiver = site.receiver()
    site.play(site.saved(heartbeat(5)), "--patient-id", "FIRST", "--code", site.invite())
    limit_files(receiver, 100_000)
    edge = site.start(*site.edge_flags(site.saved(ecg), "--fast"))
    limit_files(edge, 120_000)
    receiver.says("edges keep their signal")
    edge.says("is full or failing")
    for process in (receiver, edge):
        limit_files(process, resource.RLIM_INFINITY)
    assert edge.wait() == 0
    assert edge.output.count("held in memory only") == 1
    assert site.holds("P1", ecg)


def test_a_flood_of_junk_starves_nobody(site):
    receiver, ecg, done = site.receiver(), heartbeat(120), threading.Event()
    device = leadwire("device", "id", "--state", site.folder / "edge").stdout.strip()

    def flood(client):
        for number in range(20_000):
            size = 1_500_000 if number % 2000 == 0 else number % 500
            kind = list(Kind)[number % len(Kind)]
            client.publish(up_topic(device), bytes([1, kind]) + os.urandom(size))
            if number % 20 == 0 and done.wait(0.02):
                return

    with eavesdropper(site.broker) as (client, _):
        client.unsubscribe("#")
        flooding = threading.Thread(target=flood, args=[client])
        flooding.start()
        try:
            site.play(site.saved(ecg), "--code", site.invite())
        finally:
            done.set()
            flooding.join()
    assert site.holds("P1", ecg)
    assert site.status()["refused_frames"] > 100
    assert receiver.stop() == 0
    assert len(receiver.output.splitlines()) < 10
