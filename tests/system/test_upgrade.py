"""The first release, from git history, as the partner and the predecessor of today's code."""

import json

import pydicom
import pytest

from support import free_port, leadwire, wait_until
from support.hospital import engine, field
from support.release import arrest, released, use_the_release
from support.servers import mosquitto
from support.site import Site


@pytest.fixture
def site(tmp_path):
    with mosquitto(tmp_path) as broker, Site(tmp_path, broker) as running:
        yield running


@pytest.mark.parametrize(
    ("old", "database_url"),
    [("edge", "postgresql"), ("receiver", "sqlite")],
    indirect=["database_url"],
)
def test_a_released_end_pairs_with_a_new_one_and_delivers_an_arrest(site, old, database_url):
    site.hospital += ["--db", database_url]
    edge, hospital = (released() if old == end else {} for end in ("edge", "receiver"))

    def ask(*command):
        return json.loads(leadwire(*command, "--json", *site.hospital, **hospital).stdout)

    receiver = site.receiver(**hospital)
    flags = site.edge_flags(site.saved(arrest()), "--fast", "--code", ask("invite")["code"])
    outcome = json.loads(leadwire(*flags, "--json", timeout=200, **edge).stdout)
    assert (outcome["segments_recorded"], outcome["segments_waiting"]) == (8, 0)
    assert {"device_id", "repeats"} < set(outcome)
    assert {"segments_rejected", "frames_sent", "bytes_up", "bytes_down"} < set(outcome["traffic"])
    alarms = wait_until(lambda: ask("status")["alarms"], "the alarm")
    assert [(each["kind"], each["patient_id"]) for each in alarms] == [("asystole", "P1")]
    if old == "receiver":
        assert "stop the older receiver" in leadwire("status", *site.hospital, check=False).stderr
        assert receiver.stop() == 0
    assert site.holds("P1", arrest())


def test_an_upgrade_on_postgresql_sends_what_waited_and_keeps_its_edge(site, new_postgres_database):
    site.hospital += ["--db", new_postgres_database()]
    port, received = free_port(), []
    use_the_release(site, port, free_port())

    def kind(message):
        return field(message, "MSH", 9).split("^")[1]

    with engine(port, received):
        site.receiver("--forward-hl7", f"127.0.0.1:{port}")
        wait_until(lambda: {"R01", "R40"} <= {kind(each) for each in received}, "what waited")
    assert {field(each, "OBR", 18) for each in received if kind(each) == "R01"} == {"A77"}
    assert site.holds("P2", arrest())
    assert pydicom.dcmread(site.folder / "export.dcm").PatientName == "Test^Patient"
    again = json.loads(site.play(site.folder / "source.dcm").stdout)
    assert again["segments_recorded"] == again["segments_waiting"] == 0
