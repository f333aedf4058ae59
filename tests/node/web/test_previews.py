"""Previews on the ward, from a real edge and receiver that run in simulated time."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from leadwire.node.store.streams import watched_edges
from leadwire.node.web.guard import COOKIE
from leadwire.node.web.ward import feed
from support import wait_until
from support.bench import PATIENT, heartbeat
from support.simulation import SimulatedEdge, World
from support.web import SCREENS, events, quiet_page

SIGNAL = heartbeat(120, rate_hz=500)
# How many columns of a canvas are blank, and how many show exact signal and a preview.
COLUMNS = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const [inked, exact, preview] = [new Set(), new Set(), new Set()];
    for (let at = 0; at < data.length; at += 4) {
        const [red, green, , alpha] = data.subarray(at, at + 4);
        const column = (at / 4) % canvas.width;
        if (alpha) inked.add(column);
        if (alpha > 100 && green > 200) (red < 100 ? exact : preview).add(column);
    }
    return [canvas.width - inked.size, exact.size, preview.size].map((n) => n / devicePixelRatio);
}"""
ERASER_PX = 18


@pytest.fixture
def world(web, monkeypatch, tmp_path):
    monkeypatch.setattr(feed, "TICK_S", 0.1)
    world = World(web.store, monkeypatch)
    web.token = web.add_user("anna")  # the first session has expired by this clock
    web.api.cookies.set(COOKIE, web.token)
    world.device_id = world.pair(tmp_path / "edge")
    edge = SimulatedEdge(world, tmp_path / "edge", SIGNAL)
    yield world
    edge.stop()


def is_watched(web):
    with web.store.reading() as db:
        return watched_edges(db)


def test_previews_flow_only_while_a_page_asks_and_never_pass_to_the_next_wearer(web, world):
    world.run(12)
    with web.api.stream("GET", "ward/stream") as response:
        _, ward = next(events(response))
    assert ward["tiles"][0]["live_behind_s"] == ward["tiles"][0]["behind_s"] > 1
    assert not is_watched(web)

    with web.api.stream("GET", "ward/stream?previews=true") as response:
        said, blocks = events(response), []
        wait_until(lambda: is_watched(web))
        world.run(12)
        while not blocks or blocks[-1]["start_s"] < 23:
            name, data = next(said)
            blocks += data if name == "previews" else []
        blocks.sort(key=lambda block: block["start_s"])  # the newest go first
        drawn = np.concatenate([block["trace"]["values"] for block in blocks])
        times_s = blocks[0]["start_s"] + np.arange(len(drawn)) / 128
        true = np.interp(times_s, np.arange(SIGNAL.length) / 500, SIGNAL.signal(0))
        assert np.corrcoef(drawn, true)[0, 1] > 0.98

    web.api.put(f"devices/{world.device_id}/patient", json={"patient_id": "P2"}).raise_for_status()
    world.run(0.3)
    with web.api.stream("GET", "ward/stream?previews=true") as response:
        said = events(response)
        assert [next(said)[0] for _ in range(3)] == ["message"] * 3


def test_a_thin_link_shows_a_preview_until_the_exact_signal_replaces_it(browser, web, world):
    world.up.bit_per_s = world.down.bit_per_s = 1200
    world.run(70)
    with quiet_page(browser, **SCREENS["phone"]) as page:
        page.context.add_cookies([{"name": COOKIE, "value": web.token, "url": web.address}])
        page.goto(web.address)
        tile, trace = page.locator(".tile"), page.locator(".tile canvas")
        expect(tile.locator(".state")).to_have_text("Preview")
        expect(tile).to_contain_text(re.compile(r"exact signal \d+ s behind"))
        expect(tile).to_contain_text(re.compile(r"Outbox lasts \d+ days! Link too slow"))
        expect(tile.locator(".number")).to_have_text("72")
        expect(tile.locator(".name")).to_have_text("Test, Patient")
        lead, layer = (tile.locator(part).bounding_box() for part in (".lead", ".layer"))
        assert lead["y"] + lead["height"] < layer["y"]  # on a phone they do not fit side by side
        blank, exact, _ = wait_until(lambda: (seen := trace.evaluate(COLUMNS))[2] > 100 and seen)
        assert (blank <= ERASER_PX, exact) == (True, 0)

        world.up.bit_per_s = world.down.bit_per_s = 1e7
        world.run(20.2)
        expect(tile.locator(".state")).to_have_text("Live")
        blank, *_ = wait_until(lambda: (seen := trace.evaluate(COLUMNS))[1] > 100 and seen)
        assert blank <= ERASER_PX

        web.api.put(f"devices/{world.device_id}/patient", json={"patient_id": "P2"})
        expect(tile).not_to_contain_text(PATIENT.name.partition("^")[0])
        assert trace.evaluate(COLUMNS)[0] == pytest.approx(trace.bounding_box()["width"], abs=1)
        page.goto("about:blank")
