"""The page itself, in Chromium. Every test also fails on an error in the console."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import anyio
import numpy as np
import pytest
from playwright.sync_api import expect

from leadwire.codecs import files
from leadwire.codecs.recording import Lead, Patient, Recording
from leadwire.device import vibration
from leadwire.dsp.breath.simulation import Breathing, simulate
from leadwire.node.web.guard import COOKIE
from leadwire.node.web.ward import feed
from support import free_port, leadwire, wait_until
from support.bench import PATIENT, START, PairedDevice, heartbeat
from support.ecg import RATE_HZ, made
from support.servers import daemon, mosquitto
from support.site import Site
from support.web import AWKWARD_NAME, PASSWORD, USER, chromium, quiet_page

PX_PER_S = 25 * 96 / 25.4
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
# The columns of a canvas that hold dark ink between two heights, given as shares of its own.
INKED_COLUMNS = """(canvas, [from, to]) => {
    const { width, height } = canvas;
    const pen = canvas.getContext("2d");
    const { data } = pen.getImageData(0, height * from, width, height * (to - from));
    const columns = new Set();
    data.forEach((red, at) => at % 4 || red > 150 || columns.add((at / 4) % width));
    return [...columns].sort((one, other) => one - other);
}"""
HAS_GREEN = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.some((red, at, data) => at % 4 === 0 && data[at + 3] > 200 && data[at + 1] > red + 100)"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    with quiet_page(browser) as opened:
        yield opened


def visit(page, web, place=""):
    page.context.add_cookies([{"name": COOKIE, "value": web.token, "url": web.address}])
    page.goto(f"{web.address}/#/{place.replace('recordings/', 'recording/')}")


def type_into_form(page, first, second):
    page.keyboard.type(first)
    page.keyboard.press("Tab")
    page.keyboard.type(second)
    page.keyboard.press("Enter")


def metronome(times_s, seconds, **fields):
    samples = np.round(200 * made(times_s, seconds)).astype(np.int16)
    return Recording(samples[None], RATE_HZ, (Lead("II", 200.0),), **fields)


def r_waves_px(page, apart_px=5):
    """Where the paper shows ink that only an R wave reaches."""
    columns = np.array(page.locator(".paper canvas").evaluate(INKED_COLUMNS, [0.47, 0.53]))
    columns = columns[columns > 40]  # past the lead's name
    groups = np.split(columns, np.flatnonzero(np.diff(columns) > apart_px) + 1)
    return [group.mean() + 0.5 for group in groups if len(group)]


def test_a_bed_from_sign_in_through_an_alarm_to_a_stopped_edge(page, tmp_path):
    beats_s = np.arange(0.4, 600, 0.8)
    source = metronome(beats_s[(beats_s < 12) | (beats_s > 18)], 600)
    address = f"127.0.0.1:{free_port()}"
    with mosquitto(tmp_path) as broker, Site(tmp_path, broker) as site:
        leadwire("user", "add", USER, *site.hospital, input=PASSWORD)
        site.receiver("--http", address, "--silent-after", 15).says("the ward view is at")
        page.goto(f"http://{address}")
        expect(page.get_by_label("Name")).to_be_focused()
        type_into_form(page, USER, PASSWORD)
        page.get_by_role("link", name="Invite a device").click()
        page.get_by_role("button", name="Invite a device").click()
        type_into_form(page, "Bed 4", "P4")
        code = page.locator("output.code").inner_text()
        page.goto(f"http://{address}/#/")
        edge = site.start(*site.edge_flags(site.saved(source), "--code", code))

        tile, trace = page.locator(".tile"), page.locator(".tile canvas")
        expect(tile).to_contain_text("Bed 4")
        wait_until(lambda: trace.evaluate(HAS_GREEN), "a live trace")
        pictures = set()
        wait_until(lambda: pictures.add(trace.evaluate("c => c.toDataURL()")) or len(pictures) > 10)

        alarm = page.locator(".alarm-bar li", has_text="Asystole")
        expect(alarm).to_contain_text("!!!")
        expect(tile).to_have_attribute("data-priority", "high")
        alarm.get_by_role("button").press("Enter")
        expect(alarm).to_have_count(0)
        assert re.search(f"{USER}.*acknowledge\tP4", leadwire("user", "log", *site.hospital).stdout)

        expect(tile.locator(".number")).to_have_text(re.compile(r"\d"))
        edge.stop()
        expect(tile).to_contain_text("Link down for")
        expect(page.locator(".alarm-bar")).to_contain_text("No signal from device")
        expect(tile).to_contain_text("Not live")
        expect(tile.locator(".number")).to_have_text("–")
        assert not trace.evaluate(HAS_GREEN)
        page.goto("about:blank")


def test_calipers_measure_a_known_interval_and_a_download_equals_the_source(page, web, tmp_path):
    source = metronome(np.arange(1, 120, 0.8), 120, start=START, patient=PATIENT)
    visit(page, web, web.holding(source))
    first, second, *_ = wait_until(lambda: r_waves_px(page), "the trace")
    assert (first / PX_PER_S, second / PX_PER_S) == pytest.approx((1, 1.8), abs=0.01)

    third = r_waves_px(page)[2]
    page.keyboard.press("c")
    reading = page.locator(".calipers output")
    expect(reading).to_contain_text("800 ms · 75/min")
    page.keyboard.press("Shift+ArrowLeft")
    expect(reading).to_contain_text("820 ms")
    paper = page.locator(".paper").bounding_box()
    page.mouse.move(paper["x"] + first, paper["y"] + 100)
    page.mouse.down()
    page.mouse.move(paper["x"] + third, paper["y"] + 100, steps=3)
    page.mouse.up()
    assert int(reading.inner_text().split()[0]) == pytest.approx(1600, abs=10)

    page.keyboard.type("c----")  # 1 mm/s, where a beat is three pixels wide
    expect(page.get_by_label("Speed")).to_have_value("1")
    shown = sum(np.arange(1, 120, 0.8) * PX_PER_S / 25 > 40)
    wait_until(lambda: max(r_waves_px(page, apart_px=1), default=0) > 440, "the whole recording")
    assert len(r_waves_px(page, apart_px=1)) == pytest.approx(shown, abs=1)

    page.get_by_role("button", name="Download").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Save").click()
    assert download.value.suggested_filename == "Test, Patient_P1_20260314_093000.dcm"
    assert files.read(download.value.path()).same_signal(source)


def test_an_awkward_name_is_text_on_every_page_and_fits_a_phone(browser, web):
    paused = metronome([*np.arange(0.5, 8), *np.arange(13.5, 20)], 20)
    web.live(
        PairedDevice(web.store), replace(paused, patient=Patient("<b>1", AWKWARD_NAME)), age_s=60
    )
    with quiet_page(browser, **PHONE) as page:
        for place in ("", "alarms", "recordings", "devices", "recordings/1"):
            visit(page, web, place)
            expect(page.locator("main").get_by_text(AWKWARD_NAME, exact=True).first).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == 360, place
        expect(page.locator(".alarm-bar")).to_contain_text(AWKWARD_NAME)
        visit(page, web, "audit")
        expect(page.locator("main")).to_contain_text("<b>1")


def test_a_phone_buzzes_the_whole_code(browser, web):
    with quiet_page(browser, **PHONE) as page:
        page.add_init_script(
            "buzzed = []; navigator.vibrate = (ms) => buzzed.push([Date.now(), ms])"
        )
        page.clock.install()
        visit(page, web, "devices")
        page.get_by_role("button", name="Invite a device").click()
        page.get_by_role("button", name="Make a code").click()
        pattern_ms = vibration.pattern(page.locator("output.code").inner_text())
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
        page.get_by_role("button", name="Buzz").dispatch_event("click")
        page.clock.run_for(20_000)
        starts_ms, lengths_ms = np.array(page.evaluate("buzzed")).T
    assert lengths_ms.tolist() == pattern_ms[::2]
    assert (starts_ms - starts_ms[0]).tolist() == np.cumsum([0, *pattern_ms])[::2].tolist()


def test_breath_sounds_play_and_an_uploaded_eeg_shows_its_channels(page, web, tmp_path):
    sound = simulate(Breathing(wheeze_db=10), 12, 8000, np.random.default_rng(0)).sound
    samples = np.round(3000 * sound / sound.std()).astype(np.int16)
    visit(page, web, web.holding(Recording(samples[None], 8000, (Lead("Chest"),), kind="breath")))
    expect(page.locator(".episodes")).to_contain_text(re.compile(r"Wheeze, [34]\d\d Hz"))
    expect(page.locator(".heatmap")).to_contain_text("SpectrogramChest")
    page.get_by_role("button", name="Play").click()
    wait_until(lambda: page.locator("audio").evaluate("audio => audio.currentTime") > 0.2)

    counts = np.random.default_rng(0).integers(-20, 20, (3, 1600), dtype=np.int16)
    leads = tuple(Lead(name, 1.0, unit="uV") for name in ("Fp1", "Cz", "O2"))
    files.write(Recording(counts, 160, leads, START, kind="eeg"), tmp_path / "eeg.edf")
    page.get_by_role("link", name="Upload").click()
    page.locator("[type=file]").set_input_files(tmp_path / "eeg.edf")
    page.get_by_role("button", name="Analyse").click()
    expect(page.get_by_label("Gain").first).to_contain_text("µV/mm")
    expect(page.locator("main")).not_to_contain_text("Heart rate")
    for middle in (20 / 75, 40 / 75, 60 / 75):
        band = [middle - 0.02, middle + 0.02]
        wait_until(
            lambda b=band: len(page.locator(".paper canvas").evaluate(INKED_COLUMNS, b)) > 500
        )


def listen(page, web):
    """Open an empty ward with its sound on, and count the `pulses` that it plays."""
    page.add_init_script("pulses = 0; OscillatorNode.prototype.start = () => pulses++")
    page.add_init_script("OscillatorNode.prototype.stop = () => {}")
    visit(page, web)
    page.get_by_text("No device is paired yet").click()
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()


def test_an_alarm_sounds_and_a_page_that_is_cut_off_says_so(page, web, monkeypatch):
    listen(page, web)
    web.live(PairedDevice(web.store), metronome([*np.arange(0.5, 8), *np.arange(13.5, 20)], 20))
    assert wait_until(lambda: page.evaluate("pulses")) % 10 == 0  # the burst of high priority

    # Streams stay open but fall silent, as on a dead link.
    monkeypatch.setattr(feed.Feed, "news", lambda *_, **__: anyio.sleep_forever())
    expect(page.locator("#cut-off")).to_be_visible()
    expect(page.locator(".tile")).to_have_attribute("data-live", "false")
    page.goto("about:blank")


def test_the_demo_prints_a_link_that_opens_its_ward(page, tmp_path):
    with daemon("demo", "--serve", "--http", "127.0.0.1:0", log=tmp_path / "log") as demo:
        demo.says("Ctrl-C")
        page.goto(re.search(r"http\S+ticket\S+", demo.output)[0])
        expect(page.locator(".tile")).to_have_count(6)
        assert "ticket" not in page.url
        expect(page.locator(".tile .number").first).to_have_text(re.compile(r"6\d"))
        page.goto("about:blank")
        assert demo.stop() == 0
    assert "Traceback" not in demo.output


def test_part_of_a_recording_is_moved_to_another_patient(page, web):
    path = web.holding(heartbeat(20))
    stale = web.api.post(f"{path}/move", json={"patient_id": "9", "former_patient_id": "other"})
    assert stale.status_code == 409
    visit(page, web, "recordings")
    page.get_by_role("button", name="Wrong patient").click()
    page.get_by_label("The right patient's ID").fill("<b>9")
    began = datetime.fromisoformat(page.get_by_label("From", exact=True).input_value())
    page.get_by_label("From", exact=True).fill((began + timedelta(seconds=11)).isoformat())
    page.get_by_role("button", name="Move").click()
    expect(page.locator("#toasts")).to_contain_text(f"from patient {PATIENT.id} to patient <b>9")
    expect(page.get_by_role("button", name="Wrong patient")).to_have_count(2)
    parts = {
        (each["patient"]["id"], each["start_s"], each["end_s"]) for each in web.get("recordings")
    }
    assert parts == {(PATIENT.id, 0, 10), ("<b>9", 10, 20)}
    assert {(USER, "move", PATIENT.id), (USER, "move", "<b>9")} <= set(web.log())
