import json
from collections import deque

import pytest

from leadwire.node.cli.app import run
from leadwire.node.gateway.trial import MOST_BYTES, Tally, Trial
from support import free_port
from support.servers import mosquitto
from support.site import eavesdropper


class SlowLink:
    """Carries 500 bytes a second behind a delay, does not say so, and loses every tenth frame."""

    frame_bytes, queued_bytes, bit_per_s = 100, 0, None

    def __init__(self):
        self.now_s, self.free_s, self.count, self.flying = 0.0, 0.0, 0, deque()

    def send(self, device_id, frame):
        self.free_s, self.count = max(self.free_s, self.now_s) + len(frame) / 500, self.count + 1
        if self.count % 10:
            self.flying.append((self.free_s + 1.5, frame))


def test_a_trial_finds_the_speed_delay_and_loss_of_a_link_that_states_none():
    link, tally = SlowLink(), Tally()
    trial = Trial(link)
    for step in range(2400):
        link.now_s = step / 20
        while link.flying and link.flying[0][0] <= link.now_s:
            trial.hear(tally.answer(link.flying.popleft()[1]), link.now_s)
        trial.hear(b"junk", link.now_s)
        trial.speak(link.now_s)
    assert trial.bit_per_s == pytest.approx(3600, rel=0.05)
    assert trial.round_trip_s == pytest.approx(1.5, abs=0.1)
    assert trial.lost_share == pytest.approx(0.1, abs=0.01)
    assert link.free_s - link.now_s < 10  # it has not flooded the link


@pytest.fixture
def link_test(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setenv("LEADWIRE_STATE", str(tmp_path / "edge"))
    return lambda *flags: (run(["link", "test", *map(str, flags)]), capsys.readouterr())


def test_a_fast_link_to_the_edges_broker_costs_a_megabyte_on_the_echo_topic(tmp_path, link_test):
    with mosquitto(tmp_path) as broker, eavesdropper(broker) as (_, heard):
        (tmp_path / "edge.toml").write_text(f'broker = "{broker}"\nsource = "/dev/ttyUSB0"')
        code, said = link_test("--config", tmp_path / "edge.toml", "--seconds", 90, "--json")
    found = json.loads(said.out)
    assert (code, found["lost_share"], found["preview"]) == (0, 0, True)
    assert found["exact_leads"] > 12
    assert {topic.rpartition("/")[2] for topic, _ in heard} == {"echo"}
    assert sum(len(frame) for _, frame in heard) < 1.1 * MOST_BYTES


def test_a_broker_that_is_away_is_named(link_test, monkeypatch):
    monkeypatch.setattr("leadwire.node.cli.link.trial.CALLING_S", 0.1)
    code, said = link_test("--broker", broker := f"mqtt://127.0.0.1:{free_port()}")
    assert code == 1
    assert f"could not sign in at {broker}" in said.err
