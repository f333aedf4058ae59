"""Alarms on the page, in Chromium, at a desk and on a phone."""

import re
from datetime import timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from leadwire.node.store import alarms
from leadwire.node.store.alarms import Sighting
from leadwire.node.store.clock import now
from leadwire.node.web.guard import COOKIE
from leadwire.node.web.ward import feed
from support import wait_until
from support.bench import PATIENT, PairedDevice, heartbeat
from support.web import SCREENS, USER, quiet_page

YELLOW, RED = "rgb(255, 210, 63)", "rgb(217, 32, 46)"


@pytest.fixture(params=SCREENS)
def page(browser, web, request):
    with quiet_page(browser, **SCREENS[request.param]) as opened:
        opened.add_init_script("pulses = 0; OscillatorNode.prototype.start = () => pulses++")
        opened.add_init_script("OscillatorNode.prototype.stop = () => {}")
        yield opened
        opened.goto("about:blank")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The ward's time stands still until a test moves it on."""
    moment = [now()]
    monkeypatch.setattr(feed, "TICK_S", 0.2)
    for module in (feed, alarms):
        monkeypatch.setattr(module, "now", lambda: moment[0])

    def advance(seconds):
        moment[0] += timedelta(seconds=seconds)

    return advance


def visit(page, web, token=None):
    page.context.add_cookies([{"name": COOKIE, "value": token or web.token, "url": web.address}])
    page.goto(web.address)


def bed(web, name="a"):
    web.live(device := PairedDevice(web.store, name), heartbeat(10))
    return device


def sight(web, device, kind, lasted_s, ongoing=True):
    times = alarms.now() - timedelta(seconds=lasted_s), alarms.now()
    with web.store.writing() as db:
        alarms.sight(db, Sighting(device.id, 0, PATIENT.id, None, kind, *times, ongoing))


def test_an_acknowledged_arrest_stays_red_and_sounds_again(page, web, clock):
    sight(web, bed(web), "vf", 10)
    visit(page, web)
    chip = page.locator(".alarm-bar li")
    chip.get_by_role("button", name="Acknowledge").click()
    expect(chip).to_contain_text(f"✓ {USER}")
    expect(chip).to_have_css("background-color", RED)
    expect(page.locator(".tile")).to_have_css("border-top-color", RED)
    page.evaluate("pulses = 0")
    clock(119)
    expect(chip.get_by_role("button", name="Acknowledge")).to_be_visible()
    expect(page.locator(".tile .alarm")).to_contain_text("Ventricular fibrillation · 2 min")
    wait_until(lambda: page.evaluate("pulses") >= 10, "the sound")


def test_a_pause_runs_out_and_a_new_arrest_cuts_it_short(page, web):
    device = bed(web)
    sight(web, device, "vf", 10)
    visit(page, web)
    button = page.locator("#sound")
    expect(page.locator(".alarm-bar li")).to_have_count(1)
    for interrupt in (
        lambda: page.evaluate("{ const real = Date.now; Date.now = () => real() + 119_000; 0 }"),
        lambda: sight(web, PairedDevice(web.store, "b"), "asystole", 5),
    ):
        if button.inner_text() == "Sound off":
            button.click()
        button.click()
        expect(button).to_have_text(re.compile(r"Paused \d+ s"))
        page.evaluate("pulses = 0")
        interrupt()
        expect(button).to_have_text("Sound on", timeout=60_000)  # before it would have run out
        wait_until(lambda: page.evaluate("pulses") >= 10, "the sound")


def test_what_is_going_on_comes_first_and_the_rest_is_counted(page, web, clock):
    sight(web, bed(web), "vf", 60)
    for name in "bcdef":
        clock(1)
        sight(web, PairedDevice(web.store, name), "asystole" if name == "f" else "vt", 0.7, False)
    visit(page, web)
    chips, more = page.locator(".alarm-bar li"), page.locator(".alarm-bar .more")
    expect(chips).to_have_count(6)
    expect(chips.first).to_contain_text("Ventricular fibrillation")
    expect(chips.first).to_be_in_viewport(ratio=1)
    fitting = page.locator(".alarm-bar li:not([inert])").count()
    expect(more).to_have_text(f"+{6 - fitting}")
    expect(more).to_have_css("background-color", RED if fitting == 1 else YELLOW)
    more.click()
    expect(page.locator("tbody tr").first).to_contain_text("Still going on")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_words_around_an_alarm_do_not_mislead(page, web, clock):
    hiss = heartbeat(20)
    hiss.samples[0] = np.random.default_rng(0).normal(0, hiss.samples.max(), hiss.length)
    web.live(device := PairedDevice(web.store), hiss)
    visit(page, web)
    expect(page.locator(".tile .state")).to_have_text("Noisy")
    sight(web, device, "vf", 10)
    expect(page.locator(".tile .state")).to_have_text("Live")
    sight(web, PairedDevice(web.store, "b"), "silent", 600, ongoing=False)
    clock(5)
    expect(page.locator(".alarm-bar li").last).to_contain_text("over, 5 s ago")
    expect(page.locator(".alarm-bar")).not_to_contain_text("came late")


def test_a_clinician_sets_limits_and_a_viewer_only_looks(page, web):
    sight(web, bed(web), "af", 30)
    visit(page, web, web.add_user("anna", "clinician"))
    page.get_by_role("button", name="Alarm limits").click()
    page.get_by_label("Bradycardia below").fill("90")
    page.get_by_role("button", name="Set limits").click()
    expect(page.locator(".place > button")).to_have_text("90–120")
    expect(page.locator(".tile")).to_contain_text("Limits not confirmed")
    expect(page.locator(".tile .number")).to_have_css("color", YELLOW)
    assert ("anna", "limits", PATIENT.id) in web.log()

    visit(page, web, web.add_user("guest", "viewer"))
    expect(page.locator(".alarm-bar li")).to_be_visible()
    expect(page.get_by_role("button", name="Alarm limits")).to_be_disabled()
    expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)
    expect(page.get_by_role("link", name="Audit")).to_have_count(0)
