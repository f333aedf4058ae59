"""From a cart's C-STORE, through a doctor's browser, to the hospital's three kinds of system."""

import base64
import io
import json
import re

import pydicom
from playwright.sync_api import expect

from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF
from leadwire.node.hospital.outbound.bundles import bundle_for
from leadwire.node.store.database import open_store
from leadwire.node.web.guard import COOKIE
from support import data, listening, wait_until
from support.fhir import medplum, resources
from support.hospital import Orthanc, dciodvfy_errors, engine, field, isolated, tool
from support.servers import daemon, mosquitto
from support.web import Web, chromium, quiet_page

STATEMENT = "Old <b>inferior</b> infarct & Q|R^S"
CONCLUSION = "<script>alert(1)</script> $x^2$ \\.br\\ ~ Щука\nOBX|1|TX|no segment"


@isolated
def test_a_carts_ecg_is_signed_in_a_browser_and_reaches_pacs_his_and_fhir(tmp_path):
    cart = data("dicom/mortara_eli250_12lead.dcm")
    (token := tmp_path / "token").write_text("s3cret\n")
    received = []

    def reports_in(orthanc):
        objects = [pydicom.dcmread(io.BytesIO(each)) for each in orthanc.files()]
        documents = [each for each in objects if each.SOPClassUID == ENCAPSULATED_PDF]
        return sorted(documents, key=lambda each: each.SeriesNumber)

    def on_fhir(status):
        return [r for r in fhir.search("DiagnosticReport", status=status) if "presentedForm" in r]

    def sign(button):
        page.get_by_role("button", name=button).click()
        page.get_by_role("dialog").get_by_role("button", name="Sign").click()

    with (
        mosquitto(tmp_path) as broker,
        Orthanc(tmp_path) as orthanc,
        medplum(tmp_path, token="s3cret") as fhir,
        engine(2576, received) as his,
        open_store(tmp_path / "state") as store,
        daemon(
            *("receiver", "--state", tmp_path / "state", "--broker", broker),
            *("--http", "127.0.0.1:8080", "--dicom-listen", "LEADWIRE@127.0.0.1:11112"),
            *("--forward-dicomweb", orthanc.dicomweb, "--forward-hl7", his),
            *("--forward-fhir", fhir.url, "--fhir-token-file", token),
            *("--assigning-authority", "NORTH&1.2.3&ISO"),
            log=tmp_path / "receiver.log",
        ) as receiver,
        chromium() as browser,
        quiet_page(browser) as page,
    ):
        web = Web(store, "http://127.0.0.1:8080")
        wait_until(lambda: listening(11112) and listening(8080))
        tool("storescu", "-aec", "LEADWIRE", "127.0.0.1", 11112, cart)
        wait_until(lambda: on_fhir("preliminary") and reports_in(orthanc) and received)

        doctor = web.add_user("dr.who", role="clinician")
        page.context.add_cookies([{"name": COOKIE, "value": doctor, "url": web.address}])
        page.goto(f"{web.address}/#/review")
        page.locator("tbody a").click()
        expect(page.get_by_role("region", name="Readings")).to_contain_text("RITMO SINUSALE")
        page.get_by_label("Statements").fill(STATEMENT)
        page.get_by_label("Conclusion").fill(CONCLUSION)
        sign("Sign the report")
        expect(page.locator(".conclusion")).to_have_text(CONCLUSION)
        (final,) = wait_until(lambda: on_fhir("final"))
        page.get_by_role("button", name="Amend").click()
        page.get_by_label("Conclusion").fill("On second thought, normal.")
        sign("Sign the amendment")
        expect(page.locator(".versions li")).to_have_count(2)
        page.get_by_role("link", name="Review").click()
        expect(page.get_by_text("Nothing waits here")).to_be_visible()

        wait_until(lambda: on_fhir("amended") and len(reports_in(orthanc)) == len(received) == 3)
        documents, signed = reports_in(orthanc), web.api.get("recordings/1/reports/1/pdf").content
        assert len(json.loads(orthanc.get("studies"))) == 1
        assert len(orthanc.files()) == 4
        assert [len(fhir.search(kind)) for kind in ("Patient", "DiagnosticReport")] == [1, 1]
        assert len(fhir.search("Patient", identifier="urn:oid:1.2.3|642341")) == 1
        with store.reading() as db:
            for object_id in range(1, 5):  # the ECG, and a PDF for each version
                assert resources(bundle_for(db, object_id), "DiagnosticReport")
        assert receiver.stop() == 0
    assert "Traceback" not in receiver.output

    assert (final["conclusion"], final["conclusionCode"]) == (CONCLUSION, [{"text": STATEMENT}])
    assert base64.b64decode(final["presentedForm"][0]["data"]) == signed

    assert [field(each, "OBR", 25) for each in received] == ["P", "F", "C"]
    assert len({field(each, "OBR", 3) for each in received}) == 1
    texts = [received[1].unescape(str(obx[5])) for obx in received[1].segments("OBX")]
    assert {STATEMENT, *CONCLUSION.split("\n")} <= set(texts)

    assert [each.VerificationFlag for each in documents] == ["UNVERIFIED", "VERIFIED", "VERIFIED"]
    assert {each.StudyInstanceUID for each in documents} == {pydicom.dcmread(cart).StudyInstanceUID}
    for document in documents:
        document.save_as(tmp_path / "report.dcm")
        assert not dciodvfy_errors(tmp_path / "report.dcm")
    assert documents[1].EncapsulatedDocument.rstrip(b"\0") == signed
    (tmp_path / "signed.pdf").write_bytes(signed)
    printed = re.sub(r"\s+", " ", tool("pdftotext", tmp_path / "signed.pdf", "-"))
    for words in (STATEMENT, *CONCLUSION.split("\n"), "dr.who"):
        assert words in printed
