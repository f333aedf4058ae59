import threading
from datetime import timedelta
from types import SimpleNamespace

import pytest

from leadwire.node.receiver import analysis_process, health
from leadwire.node.store import installation
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.transport import watchdog
from leadwire.transport.tcp.certificates import SERVER_LIFE, new_authority, new_server

UP = SimpleNamespace(connected=True)


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path) as opened:
        yield opened


def test_a_loop_that_stalls_or_is_in_trouble_fails_the_check_until_it_recovers(store):
    probe = health.Health(store, UP)
    with watchdog.watched("filing", 1000) as beat:
        assert probe.check() == {"ok": True, "broker": True, "database": True, "problems": []}
        beat.beat_s -= 2000
        (problem,) = probe.check()["problems"]
        assert problem.startswith("filing has made no progress for 20")
        beat("the disk is full")
        assert probe.check()["problems"] == ["the disk is full"]
        assert b"leadwire_healthy 0" in probe.metrics()
        beat()
        assert probe.check()["ok"]
    assert b"# TYPE leadwire_frames_shed_total counter" in probe.metrics()


def test_a_database_that_hangs_does_not_hang_the_check(store, monkeypatch):
    thaw, asked = threading.Event(), []
    monkeypatch.setattr(health, "ANSWER_S", 0.05)
    monkeypatch.setattr(installation, "identity", lambda _: (asked.append(1), thaw.wait()))
    probe = health.Health(store, UP)
    for _ in range(3):
        assert probe.check()["problems"] == ["the database cannot be used: it does not answer"]
    thaw.set()
    assert len(asked) <= 1


@pytest.mark.parametrize(
    ("silent_s", "turn_s", "fault", "said", "replaced"),
    [
        (1, 5, "", "", False),
        (10, 0, "", "does not answer", False),
        (20, 0, "", "does not answer", True),
        (1, 29, "", "stuck", False),
        (1, 100, "", "stuck", True),
        (1, 0, "a page is damaged", "a page is damaged", False),
    ],
)
def test_a_worker_is_reported_before_it_is_replaced(silent_s, turn_s, fault, said, replaced):
    trouble, hopeless = analysis_process.Pulse(0, turn_s, 1, fault).verdict(silent_s)
    assert (said in trouble, bool(trouble), hopeless) == (True, bool(said), replaced)


@pytest.mark.parametrize(
    ("days_left", "said"), [(31, None), (29, "expires on"), (-1, "expired on")]
)
def test_status_warns_before_a_certificate_expires(store, tmp_path, days_left, said):
    made_at = now() + timedelta(days=days_left) - SERVER_LIFE
    path = tmp_path / "server.crt"
    path.write_bytes(new_server(new_authority(made_at), ["localhost"], made_at).certificate_pem)
    health.note_certificates(store, [path, None])
    assert [said in each for each in health.gather(store)["warnings"]] == [True] * bool(said)


def test_status_warns_of_a_dead_receiver_unless_another_has_taken_over(store, monkeypatch):
    def report(name, age_s):
        monkeypatch.setattr(installation, "now", lambda: now() - timedelta(seconds=age_s))
        with store.writing() as db:
            installation.report(db, name, "ward", [])
        return health.gather(store)["warnings"]

    assert "no alarm is being raised" in report("first", 60)[0]
    assert report("second", -60) == []


def test_a_receiver_is_known_to_status_from_its_first_moment(store):
    with health.Health(store, UP).reporting():
        assert len(health.gather(store)["receivers"]) == 1
