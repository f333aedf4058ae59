"""The review list, corrections and signing, through the API and in the page."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from leadwire.codecs.dicom import Identity
from leadwire.codecs.dicom.document import Document, write_document
from leadwire.codecs.hl7.outgoing import Naming
from leadwire.codecs.identifier import Authority
from leadwire.codecs.recording import Lead, Patient, Reading, Recording
from leadwire.codecs.report import Report
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.findings import Beat, Episode
from leadwire.node.cli.app import run
from leadwire.node.clinical.review import Correction, corrected_beats, corrected_episodes
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.plots.ecg_cart import cart_of
from leadwire.node.store import directives
from leadwire.node.store.clock import now
from leadwire.node.store.devices import assign
from leadwire.node.store.naming import write_naming
from leadwire.node.web.guard import COOKIE
from support.bench import PATIENT, START, PairedDevice, heartbeat
from support.ecg import RATE_HZ, made
from support.fhir import resources
from support.hospital import TWELVE
from support.web import chromium, quiet_page

CART = Reading("Cart & Co", ("<i>Sinus</i> rhythm",), {"qrs_ms": 88})


def twelve_leads(one=None, **changes):
    one = one or heartbeat(10)
    sizes = np.array([0.6, 1, 0.4, -0.8, 0.1, 0.7, -0.6, -0.3, 0.5, 1.2, 1.1, 0.9])[:, None]
    leads = tuple(Lead(name, 200.0) for name in TWELVE)
    return replace(one, samples=(one.samples * sizes).astype(np.int16), leads=leads, **changes)


def with_a_pause():
    times_s = [*np.arange(0.5, 12, 0.8), *np.arange(15, 30, 0.8)]
    samples = np.round(200 * made(times_s, 30)).astype(np.int16)
    return Recording(samples[None], RATE_HZ, (Lead("II", 200.0),), START, PATIENT)


def sign(client, path, version=1, **changes):
    asked = {"patient_id": "P1", "version": version, "statements": ["Sinus"], "conclusion": "Fine"}
    return client.post(f"{path}/reports", json=asked | changes)


def conclusion_for(store, device):
    with store.writing() as db:
        (held,) = directives.unconfirmed(db, [(device.id, "s")]).values()
    return next((json.loads(each.value) for each in held if each.name == "conclusion"), None)


def test_a_report_is_signed_once_and_amended_by_a_new_version(web_on_each_database, tmp_path):
    web = web_on_each_database
    path = web.holding(twelve_leads(reading=CART))
    web.holding(heartbeat(20), "strip")
    waiting = web.get("reviews")
    assert (waiting["resting"], waiting["other"]) == (1, 1)
    assert waiting["items"][0]["report"]["status"] == "preliminary"
    assert web.get(f"{path}/reading")["cart"]["statements"] == list(CART.statements)

    assert sign(web.api, path, conclusion="Fine.\r\n\tSee me.\u2028Soon").status_code == 201
    first = web.api.get(f"{path}/reports/1/pdf").content
    assert sign(web.api, path).status_code == 409
    assert sign(web.api, path, 2, conclusion="Not fine").json()["status"] == "amended"
    versions = web.get(f"{path}/reports")
    assert [each["conclusion"] for each in versions] == ["Fine.\n See me.\nSoon", "Not fine"]
    assert first.startswith(b"%PDF") and web.api.get(f"{path}/reports/1/pdf").content == first
    assert web.get("reviews")["items"] == []
    assert len(web.get("reviews", show="signed")["items"]) == 2
    assert [entry for entry in web.log() if entry[1] == "sign"] == [("nurse", "sign", "P1")] * 2

    def download(format, **more):
        return web.api.get(f"{path}/download", params={"format": format, **more}).content

    assert download("pdf") == web.api.get(f"{path}/reports/2/pdf").content
    assert b"|Not fine||||||C" in download("hl7")
    (report,) = resources(download("fhir"), "DiagnosticReport")
    assert (report["status"], report["conclusion"]) == ("amended", "Not fine")
    out = tmp_path / "study.json"
    assert (
        run(["export", "--db", web.store.url, "--patient-id", "P1", str(out), "--deidentify"]) == 0
    )
    nameless = (tmp_path / "study_1.json").read_bytes()
    assert not any(
        word in nameless for word in (b"Not fine", b"nurse", b'"P1"', b"Cart &", b"2026-")
    )


def test_an_urgent_ecg_is_counted_until_it_is_signed_even_with_no_patient(web_on_each_database):
    web = web_on_each_database
    web.holding(twelve_leads(), "calm")
    assert web.get("reviews/urgent") == 0
    path = web.holding(twelve_leads(with_a_pause()))
    web.holding(twelve_leads(with_a_pause(), patient=Patient()), "nobody's")
    assert web.get("reviews/urgent") == 2
    assert sign(web.api, path).status_code == 201
    assert web.get("reviews/urgent") == 1


def test_an_exported_bundle_names_the_authority_of_its_patient(web):
    path = web.holding(heartbeat(5))
    for site, system in {
        Naming(): "urn:leadwire:patient",
        Naming(Authority("St. Anna")): "urn:leadwire:patient:st.%20anna",
        Naming(Authority("NORTH", "1.2.3", "ISO")): "urn:oid:1.2.3",
        Naming(Authority("NORTH"), fhir_system="https://north.test/mrn"): "https://north.test/mrn",
    }.items():
        with web.store.writing() as db:
            write_naming(db, site)
        (patient,) = resources(web.api.get(f"{path}/download?format=fhir").content, "Patient")
        assert patient["identifier"] == [{"system": system, "value": "P1"}]


def test_nothing_is_signed_for_the_wrong_patient_or_by_the_wrong_role(web):
    path, nobodys = web.holding(twelve_leads()), web.holding(heartbeat(5, patient=Patient()), "x")
    with web.client(web.add_user("porter", role="viewer")) as porter:
        assert sign(porter, path).status_code == 403
        beat = {"kind": "beat", "sample": 5, "label": "V"}
        assert porter.post(f"{path}/corrections", json=beat).status_code == 403
    assert sign(web.api, path, patient_id="P2").status_code == 409
    assert sign(web.api, path, 2).status_code == 409
    assert "names no patient" in sign(web.api, nobodys, patient_id="").text
    assert "write a conclusion" in sign(web.api, path, conclusion=" \n").text
    assert "control characters" in sign(web.api, path, conclusion="a\0b").text
    assert web.get(f"{path}/reports") == []


def test_a_conclusion_goes_only_to_a_device_that_is_still_on_that_patient(web):
    stays, passes = PairedDevice(web.store, "a"), PairedDevice(web.store, "b")
    for device in (stays, passes):
        with web.store.writing() as db:
            assign(db, device.id, "P1", now() - timedelta(hours=1))
        web.live(device, heartbeat(5), age_s=60)
    with web.store.writing() as db:
        assign(db, passes.id, "P2")
    for number in (1, 2):
        assert sign(web.api, f"recordings/{number}").status_code == 201
    assert conclusion_for(web.store, stays)["text"] == "Fine"
    assert conclusion_for(web.store, passes) is None


def test_signal_that_comes_after_the_signature_waits_for_review(web):
    device = PairedDevice(web.store)
    first, second = device.segments(heartbeat(10), Flags.LIVE)
    device.deliver(first, at=now() - timedelta(hours=1))
    assert sign(web.api, "recordings/1").json()["end_s"] == 5
    assert web.get("reviews")["other"] == 0
    device.deliver(second, at=now() - timedelta(seconds=3595))
    assert web.get("reviews")["other"] == 1
    assert sign(web.api, "recordings/1", 2).json()["end_s"] == 10
    assert web.get("reviews")["other"] == 0


def test_a_resting_ecg_is_shown_as_its_report_prints_it(web):
    window = web.get(f"{web.holding(twelve_leads())}/signal", view="filtered")
    assert window["filter"]["description"] == cart_of(twelve_leads()).choice.describe()


def test_corrections_outlast_a_new_analysis_and_can_be_undone(web):
    path = web.holding(with_a_pause())

    def seen():
        window = web.get(f"{path}/signal", end_s=30)
        assert window["episodes"] == web.get(f"{path}/timeline")["episodes"]
        return [each["label"] for each in window["beats"]], window["episodes"]

    labels, episodes = before = seen()
    beats = web.get(f"{path}/signal")["beats"]
    for correction in (
        {"kind": "beat", "sample": beats[0]["sample"] + 3, "label": "V"},
        {"kind": "beat", "sample": beats[1]["sample"], "label": ""},
        *episodes,
    ):
        assert web.api.post(f"{path}/corrections", json=correction).status_code == 201
    with web.store.writing() as db:
        db.execute(sa.text("DELETE FROM findings"))
        db.execute(sa.text("INSERT INTO unanalysed SELECT id, run_id FROM segments"))
    web.analyse()
    assert "pause" in [each["kind"] for each in episodes]
    assert seen() == (["V", *labels[2:]], [])
    assert "pause" not in [each["kind"] for each in web.get(f"{path}/reading")["statements"]]
    for made_by_us in web.get(f"{path}/corrections"):
        assert web.api.delete(f"{path}/corrections/{made_by_us['id']}").status_code == 204
    assert seen() == before


def test_a_correction_follows_findings_that_have_moved_a_little():
    beats = corrected_beats([Beat(108, "V")], [Correction("beat", 100, 101, "N")], 100, 0, 500)
    assert beats == (Beat(108, "N"),)
    assert corrected_beats([], [Correction("beat", 300, 301, "S")], 100, 200, 500) == (
        Beat(100, "S"),
    )
    rejected = [Correction("af", 1000, 2000)]
    shifted = [Episode("af", 9, 21.5), Episode("vt", 12, 14)]
    assert corrected_episodes(shifted, rejected, 100, 0) == (Episode("vt", 12, 14),)
    assert corrected_episodes([Episode("af", 10, 60)], rejected, 100, 0) == (Episode("af", 20, 60),)


@pytest.mark.parametrize("patient", [PATIENT, Patient()])
def test_a_carts_pdf_is_kept_once_and_given_back(web, patient):
    document = Document(b"%PDF-1.4 of a cart", patient, Identity("1.2", "1.2.3", "1.2.3.4"), START)
    for _ in range(2):
        Archive(web.store).store(write_document(document, Report("", 0, START)), "CART")
    (listed,) = web.get("documents", patient_id=patient.id)
    assert (listed["sender"], bool(listed["conflict"])) == ("CART", not patient.id)
    answer = web.api.get(f"documents/{listed['id']}")
    assert answer.content == document.pdf
    assert answer.headers["content-disposition"].startswith("attachment")


def test_the_page_compares_corrects_and_keeps_a_draft(web):
    web.holding(twelve_leads(start=START - timedelta(days=30)), "earlier")
    web.holding(twelve_leads(start=START - timedelta(days=9), patient=Patient("P2")), "another's")
    web.holding(twelve_leads(reading=CART))
    web.holding(replace(with_a_pause(), start=START + timedelta(days=1)), "later")
    web.holding(twelve_leads(with_a_pause(), patient=Patient("P3")), "urgent")
    with chromium() as browser, quiet_page(browser) as page:
        page.context.add_cookies([{"name": COOKIE, "value": web.token, "url": web.address}])
        page.goto(f"{web.address}/#/recording/3")
        expect(page.get_by_role("region", name="Readings")).to_contain_text(CART.statements[0])
        expect(page.get_by_role("link", name="Review")).to_have_text("Review 1 urgent")
        paper = page.locator(".paper").first
        assert round(paper.bounding_box()["height"] * 25.4 / 96) == 15 + 4 * 30
        page.get_by_role("button", name="3 × 4").click()
        assert round(paper.bounding_box()["height"] * 25.4 / 96) == 15 + 12 * 20
        page.get_by_role("button", name="Earlier ECG").click()
        expect(page.locator(".earlier a")).to_have_attribute("href", "#/recording/1")
        page.get_by_label("Conclusion").press_sequentially("no change + wf")

        page.goto(f"{web.address}/#/recording/4")
        page.get_by_role("listitem").filter(has_text="Pause").get_by_text("Reject").click()
        page.get_by_role("dialog").get_by_role("button", name="Reject").click()
        expect(page.locator(".episodes")).not_to_contain_text("Pause")
        paper.dblclick(position={"x": 1.3 * 25 * 96 / 25.4, "y": 100})
        page.get_by_label("It is").select_option("V")
        page.get_by_role("button", name="Save").click()
        expect(page.locator(".corrections li")).to_have_count(2)
        assert web.get("recordings/4/signal")["beats"][1]["label"] == "V"

        page.goto(f"{web.address}/#/recording/3")
        expect(page.get_by_label("Conclusion")).to_have_value("no change + wf")
