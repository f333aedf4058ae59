"""Edges and a gateway as separate processes, with no network between them, in real time."""

import json
from contextlib import ExitStack

import pytest

from leadwire.node.lab.line import TELEPHONE_LINE, piped_line
from support import leadwire
from support.bench import heartbeat
from support.links import cable, direwolf, pulseaudio
from support.servers import mosquitto
from support.site import Site, eavesdropper


@pytest.fixture
def site(tmp_path):
    with mosquitto(tmp_path) as broker, Site(tmp_path, broker) as site:
        site.receiver()
        yield site


def gateway(site, url, *flags, **options):
    process = site.start("gateway", "--link", url, "--broker", site.broker, *flags, **options)
    process.says("connected to the broker")
    return process


def edge(site, name, recording, url, *flags, **options):
    """It is given no broker, and pairs over the link."""
    source = ["--source", site.saved(recording, f"{name}.dcm"), "--patient-id", name, "--fast"]
    where = ["--state", site.folder / name, "--code", site.invite(), "--link", url]
    return site.start("edge", *source, *where, *flags, **options)


def test_a_signal_crosses_a_poor_telephone_line_exactly(site):
    recording = heartbeat(12)
    with piped_line(site.folder, TELEPHONE_LINE) as line, eavesdropper(site.broker) as (spy, _):
        passing = gateway(site, line.gateway_url, "--profile", "telephone", "--json")
        sending = edge(site, "P-1", recording, line.edge_url, "--profile", "telephone")
        passing.says("is on the link")
        spy.publish(f"leadwire/v1/{'z' * 16}/down", bytes(200_000))  # for an edge elsewhere
        assert sending.wait() == 0, sending.output
        assert passing.stop() == 0
    assert site.holds("P-1", recording)
    passed = json.loads(passing.output.splitlines()[-1])
    assert 0 < passed["bytes_down"] < passed["bytes_up"] < 200_000


def test_a_signal_crosses_one_channel_of_a_sound_card_exactly(site):
    recording, flags = heartbeat(6), ["--half-duplex", "--key-up-ms", 100, "--ptt", "loop://"]
    with pulseaudio("air") as client:
        gateway(site, "audio:", *flags, env=client("air", "air"))
        sending = edge(site, "P-1", recording, "audio:pulse", *flags, env=client("air", "air"))
        assert sending.wait() == 0, sending.output
    assert site.holds("P-1", recording)


def test_two_edges_share_a_gateway_through_two_dire_wolves(site):
    recordings = {"P-1": heartbeat(6), "P-2": heartbeat(6, seed=1)}
    with ExitStack() as stack:
        client = stack.enter_context(pulseaudio("up", "down"))
        ward, hospital = (stack.enter_context(cable(ends)) for ends in (3, 2))
        for name, port, sinks in (("a", ward[2], "up down"), ("b", hospital[1], "down up")):
            stack.enter_context(direwolf(site.folder, name, port, client(*sinks.split())))
        gateway(site, f"kiss:{hospital[0]}", "--frame-bytes", 128)
        edges = [
            edge(site, name, recording, f"kiss:{port}", "--frame-bytes", 128)
            for (name, recording), port in zip(recordings.items(), ward[:2], strict=True)
        ]
        for sending in edges:
            assert sending.wait() == 0, sending.output
    assert all(site.holds(name, recording) for name, recording in recordings.items())


def test_link_test_measures_a_line_against_a_gateway_that_has_no_broker(tmp_path):
    with piped_line(tmp_path, TELEPHONE_LINE) as line, Site(tmp_path, "") as site:
        with mosquitto(tmp_path) as gone:
            pass
        site.start("gateway", "--link", line.gateway_url, "--broker", gone).says("cannot reach")
        done = leadwire("link", "test", "--link", line.edge_url, "--seconds", 3, "--json")
    found = json.loads(done.stdout)
    assert found["bit_per_s"] > 0
    assert found["peak_db"] == pytest.approx(-15, abs=4)
    assert not found["clipped"]
