import gzip
import logging
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import psycopg
import pytest

from leadwire.dsp.errors import LeadwireError
from leadwire.node.lab.soak.audit import is_sound, zero_page_holding
from leadwire.node.receiver.analysis import Analyst
from leadwire.node.store import schema
from leadwire.node.store.backup import back_up
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.findings import read_findings
from support import ROOT, leadwire, program
from support.bench import PairedDevice, heartbeat, stored_runs, stored_signal
from support.release import released

KILLED_IN_THE_LAST_STEP = """
import logging, os, sys
from leadwire.node.store import database, schema

class Killer(logging.Handler):
    def emit(self, record):
        if record.args[0] == int(schema.REVISION) - 1:
            os.kill(os.getpid(), 9)

logging.basicConfig(level=logging.INFO, handlers=[])
schema.log.addHandler(Killer())
database.Store(sys.argv[1])
"""


@pytest.mark.parametrize("number", [0, 11, 23])
def test_a_backup_passes_over_a_bad_page_and_takes_the_lost_segments_again(tmp_path, number):
    ecg, path, copy = heartbeat(120), tmp_path / "receiver.db", tmp_path / "copy.db"
    with open_store(tmp_path) as store:
        device = PairedDevice(store)
        device.deliver(*(segments := device.segments(ecg)))
    zero_page_holding(path, "segments", "digest", number)
    assert not is_sound(path)
    with open_store(tmp_path) as store:
        assert back_up(store, copy) == ["segments"]
    assert is_sound(copy)
    with Store(f"sqlite:///{copy}") as device.store:
        assert 0 < stored_signal(device.store).missing(0).sum() <= 4 * 1250
        device.deliver(*segments)
        assert stored_signal(device.store).same_signal(ecg)
        assert [run.stored_samples for run in stored_runs(device.store)] == [ecg.length]


@pytest.mark.parametrize("harm", ["page", "row"])
def test_damage_to_one_run_leaves_the_others_analysed(tmp_path, harm):
    with open_store(tmp_path) as store:
        for name in "ab":
            device = PairedDevice(store, name)
            device.deliver(*device.segments(heartbeat(60, seed=ord(name))))
    if harm == "page":
        assert zero_page_holding(tmp_path / "receiver.db", "segments", "digest", 0)
    else:
        with closing(sqlite3.connect(tmp_path / "receiver.db")) as db, db:
            db.execute("UPDATE segments SET samples = x'00' WHERE id = 1")
    with open_store(tmp_path) as store:
        analyst = Analyst(store)
        while analyst.turn():
            pass
        (sound,) = (run for run in stored_runs(store) if run.id not in analyst.damaged)
        with store.reading() as db:
            assert len(read_findings(db, sound, 0, sound.stop_sample).beats) > 50


@pytest.fixture
def old(tmp_path):
    """The path of a database that the first release wrote."""
    packed = (ROOT / "tests/formats/v1/clinic.db.gz").read_bytes()
    (path := tmp_path / "receiver.db").write_bytes(gzip.decompress(packed))
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")
    return path


@pytest.fixture
def old_url(request, database_url):
    """The same, or an empty one that the release made on PostgreSQL."""
    if database_url.startswith("sqlite"):
        return f"sqlite:///{request.getfixturevalue('old')}"
    leadwire("invite", "--db", database_url, **released())
    return database_url


def contents(url):
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as db:
            return list(db.iterdump())
    dump = subprocess.run([program("pg_dump"), url], capture_output=True, check=True).stdout
    return [line for line in dump.splitlines() if not line.startswith(b"\\")]  # a random key


def test_an_upgrade_that_is_refused_or_killed_leaves_the_old_version_whole(
    old_url, monkeypatch, caplog
):
    before, path = contents(old_url), old_url.removeprefix("sqlite:///")
    older = psycopg.connect(path, autocommit=True) if "://" in path else sqlite3.connect(path)
    with closing(older), monkeypatch.context() as patch:
        patch.setattr(schema, "COMPANY_S", 0)
        older.execute("SELECT * FROM devices").fetchall()
        with pytest.raises(LeadwireError, match="stop the older receiver"):
            Store(old_url)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
        with pytest.raises(LeadwireError, match="1 MB are free"):
            Store(old_url)

    killed = subprocess.run([sys.executable, "-P", "-c", KILLED_IN_THE_LAST_STEP, old_url])
    assert killed.returncode == -signal.SIGKILL
    assert contents(old_url) == before

    with caplog.at_level(logging.INFO, "leadwire"), Store(old_url) as store, store.reading() as db:
        assert schema.version(db) == schema.REVISION
    assert "step 1 of" in caplog.text


def test_an_upgrade_takes_no_more_room_than_it_asks_for_whatever_the_signal(old):
    unique = {"id": "n", "token": "n", "number": "n", "digest": "randomblob(32)"}
    unique |= {"control_id": "n", "run_id": "n", "instance_uid": "n"}
    with closing(sqlite3.connect(old)) as db, db:
        for table in (*schema.UPGRADE_BYTES_PER_ROW, "segments"):
            names = [column[1] for column in db.execute(f"PRAGMA table_info({table})")]
            db.execute(
                "WITH RECURSIVE ids(n) AS (VALUES (100) UNION SELECT n + 1 FROM ids LIMIT 999)"
                f" INSERT INTO {table} SELECT {', '.join(unique.get(each, each) for each in names)}"
                f" FROM ids, (SELECT * FROM {table} LIMIT 1)"
            )
    before = old.stat().st_size
    with open_store(old.parent) as store, store.reading() as db:
        logged, asked = old.with_name("receiver.db-wal").stat().st_size, schema.room_needed(db)
    assert logged + old.stat().st_size - before < asked < before
