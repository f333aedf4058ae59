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
from leadwire.node.store import schema
from leadwire.node.store.backup import back_up
from leadwire.node.store.database import Store, open_store
from support import ROOT, leadwire
from support.bench import PairedDevice, heartbeat, stored_runs, stored_signal
from support.release import arrest, released

KILLED_IN_THE_LAST_STEP = """
import logging, os, sys
from leadwire.node.store import database, schema

class Killer(logging.Handler):
    def emit(self, record):
        if record.args[0] == schema.REVISION:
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


@pytest.fixture
def old(tmp_path):
    """The path of a database that the first release wrote."""
    packed = (ROOT / "tests/formats/v1/clinic.db.gz").read_bytes()
    (path := tmp_path / "receiver.db").write_bytes(gzip.decompress(packed))
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")
    return path


def contents(path):
    with closing(sqlite3.connect(path)) as db:
        return list(db.iterdump())


def test_a_kill_during_an_upgrade_leaves_the_old_version_whole(old, caplog):
    before = contents(old)
    killed = subprocess.run(
        [sys.executable, "-P", "-c", KILLED_IN_THE_LAST_STEP, f"sqlite:///{old}"]
    )
    assert killed.returncode == -signal.SIGKILL
    assert contents(old) == before
    with caplog.at_level(logging.INFO, "leadwire"), open_store(old.parent) as store:
        assert stored_signal(store).same_signal(arrest())
    assert f"upgraded to 0002 of {schema.REVISION}" in caplog.text


def test_an_upgrade_needs_room(old, monkeypatch):
    before = contents(old)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(LeadwireError, match="1 MB are free"):
        open_store(old.parent)
    assert contents(old) == before


def test_an_upgrade_waits_for_an_older_receiver_to_stop(database_url, monkeypatch):
    monkeypatch.setattr(schema, "COMPANY_S", 0)
    leadwire("invite", "--db", database_url, **released())
    path = database_url.removeprefix("sqlite:///")
    older = psycopg.connect(path, autocommit=True) if "://" in path else sqlite3.connect(path)
    with closing(older):
        older.execute("SELECT * FROM devices").fetchall()
        with pytest.raises(LeadwireError, match="stop the older receiver"):
            Store(database_url)
    monkeypatch.setattr(schema, "COMPANY_S", 60)
    Store(database_url).close()
