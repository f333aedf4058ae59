"""The real edge and receiver with two modems and a poor line between them, in simulated time."""

from dataclasses import replace

import pytest

from leadwire.codecs.recording import Patient
from leadwire.codecs.wire.notices import Notice
from leadwire.node.lab.line import TELEPHONE_LINE, Simulation
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.database import Store
from leadwire.node.store.streams import note_watched
from leadwire.transport.sound.station import ModemSettings
from support.bench import heartbeat, stored_signal
from support.modem_world import ModemWorld


@pytest.mark.parametrize(
    ("settings", "trace_age_s"),
    [(ModemSettings(), 7), (ModemSettings(half_duplex=True, key_up_s=0.3), 12)],
    ids=["full duplex", "half duplex"],
)
def test_a_line_that_falls_to_3_db_carries_an_alarm_and_a_trace_and_loses_nothing(
    tmp_path, monkeypatch, settings, trace_age_s
):
    line = Simulation(TELEPHONE_LINE, settings, rate_hz=8000)
    signal = replace(heartbeat(55), patient=Patient("A"))
    with Store(f"sqlite:///{tmp_path / 'receiver.db'}") as store:
        world = ModemWorld(store, monkeypatch, line)
        edge = world.edge(tmp_path / "edge", signal)
        with store.writing() as db:
            note_watched(db, world.now.replace(year=2100))
        world.run(12)
        line.set_snr(3)
        edge.events.append(Notice(0, "asystole", edge.seconds() - 4, edge.seconds()))
        world.run(10)
        with store.reading() as db:
            assert "asystole" in [alarm.kind for alarm in find_alarms(db)]
        world.run(13)
        for _ in range(20):
            world.run(1)
            assert world.status().live_behind_s < trace_age_s
        line.set_snr(25)
        for _ in range(40):
            if not edge.uplink.settled:
                world.run(1)
        assert stored_signal(store, patient_id="A").same_signal(signal)
