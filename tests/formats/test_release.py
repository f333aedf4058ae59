"""What was written against the first release, or stored by it, keeps working."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from leadwire.node.cli.hospital.web_options import WebOptions
from leadwire.node.receiver.health import Health
from leadwire.node.store.database import open_store
from support import leadwire
from support.bench import stored_signal
from support.release import PASSWORD, USER, arrest

HERE = Path(__file__).parent


def test_no_command_flag_route_key_or_parameter_is_gone_or_newly_needed(tmp_path):
    script = [sys.executable, "-P", HERE / "surface.py"]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    today = set(done.stdout.splitlines())
    released = set((HERE / "v1" / "surface.txt").read_text().splitlines())
    assert sorted(line for line in released - today if " | needs " not in line) == []
    needs = (line.partition(" | needs ") for line in today - released)
    assert sorted((name, what) for name, _, what in needs if name in released) == []


@pytest.fixture
def clinic(tmp_path):
    """What `support.release.use_the_release` left behind."""
    packed = (HERE / "v1" / "clinic.db.gz").read_bytes()
    (tmp_path / "receiver.db").write_bytes(gzip.decompress(packed))
    return tmp_path


def test_a_released_database_keeps_its_signal_alarm_merge_and_queues(clinic):
    report = json.loads(leadwire("status", "--state", clinic, "--json").stdout)
    assert [(each["label"], each["patient_id"]) for each in report["devices"]] == [("Bed 4", "P2")]
    (alarm,) = report["alarms"]
    assert (alarm["kind"], alarm["patient_id"]) == ("asystole", "P2")
    assert (alarm["start"][:19], alarm["end"][:19]) == (
        "2026-03-14T09:30:19",
        "2026-03-14T09:30:30",
    )
    assert [each["waiting"] for each in report["exchange"]["destinations"]] == [2, 2]
    with open_store(clinic) as store:
        assert stored_signal(store, patient_id="P2").same_signal(arrest())


def test_a_released_account_signs_in_and_may_do_everything(clinic):
    with (
        open_store(clinic) as store,
        WebOptions("127.0.0.1:0").serve(store, Health(store)) as address,
        httpx.Client(base_url=f"{address}/api/v1", trust_env=False, timeout=90) as client,
    ):
        client.post("session", json={"name": USER, "password": PASSWORD}).raise_for_status()
        client.post("alarms/1/acknowledge").raise_for_status()
        client.post("invites", json={}).raise_for_status()
        assert "user_add" in client.get("audit").text
