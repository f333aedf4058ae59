"""What we write is judged by `fhir.resources`, and stored by Medplum."""

import base64
import json
from dataclasses import replace
from datetime import date
from ssl import create_default_context

import numpy as np
import pytest

from leadwire.codecs import fhir, files
from leadwire.codecs.recording import Gap, Lead, Patient
from leadwire.codecs.report import Report
from leadwire.dsp.findings import Episode, Findings, Measurements
from leadwire.transport import https
from leadwire.transport.tcp.peers import PeerUnavailable, Rejected
from support.fhir import medplum, resources
from support.hospital import START, TWELVE, recording

FOUND = Findings(episodes=(Episode("af", 1, 2.5),), measurements=Measurements(61.23, qt_ms=402))
TEXT = '<b>AF</b> & "LVH" \\ |^~ $x$ Щука\nSecond line'


def written(signal, tmp_path, findings=None):
    files.write(signal, tmp_path / "out.json", findings=findings)
    return (tmp_path / "out.json").read_bytes()


def leads_of(data):
    """Each lead's values and unit, worked out as the standard says."""
    leads = {}
    for observation in resources(data, "Observation"):
        for component in observation.get("component", ()):
            sampled = component["valueSampledData"]
            assert len(sampled["data"]) <= 2**20
            counts = np.array(sampled["data"].replace("E", "nan").split(), float)
            values = sampled["origin"]["value"] + sampled["factor"] * counts
            key = (component["code"]["text"], sampled["origin"]["code"], sampled["period"])
            leads[key] = np.append(leads.get(key, []), values)
    return leads


def bundle_of(patient, report):
    bundle = fhir.Bundle(fhir.Study(patient, start=START, device="dicom:CART", accession="A7"))
    results = bundle.add_signal(report.id, recording(names=TWELVE), FOUND)
    bundle.add_report(report, results, b"%PDF-1.4")
    return bundle.encode()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with medplum(tmp_path_factory.mktemp("fhir"), token="s3cret") as running:
        yield running


@pytest.fixture
def service(server, tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    return https.Service.parse(server.url, create_default_context, tmp_path / "token")


def test_each_lead_comes_back_in_its_unit_with_its_gaps(tmp_path):
    leads = (Lead("II", 200.0, 1024.0), Lead("V1", 0.4, -3.0, "uV"), Lead("raw"))
    signal = recording(names="abc", leads=leads, gaps=(Gap(5, 9), Gap(100, 130, "leads_off", 1)))
    found = leads_of(written(signal, tmp_path))
    period_ms = 1000 / 360
    assert list(found) == [
        ("II", "mV", period_ms),
        ("V1", "uV", period_ms),
        ("raw", "{count}", period_ms),
    ]
    for lead, values in enumerate(found.values()):
        np.testing.assert_allclose(values, signal.physical(lead), atol=1e-9)


def test_a_lead_too_long_for_one_string_goes_on_in_the_next_observation(tmp_path):
    signal = recording(400_000)
    (values,) = leads_of(written(signal, tmp_path)).values()
    np.testing.assert_allclose(values, signal.physical(0), atol=1e-9)


def test_the_patient_and_the_findings_are_there(tmp_path):
    patient = Patient("P1", "Шевченко^Тарас^^Dr", date(1961, 3, 9), "M")
    data = written(recording(patient=patient), tmp_path, FOUND)
    (person,), (report,) = resources(data, "Patient"), resources(data, "DiagnosticReport")
    assert person["name"] == [{"family": "Шевченко", "given": ["Тарас"], "prefix": ["Dr"]}]
    assert (person["birthDate"], person["gender"]) == ("1961-03-09", "male")
    assert (report["status"], len(report["result"])) == ("preliminary", 4)
    by_code = {each["code"]["coding"][0]["code"]: each for each in resources(data, "Observation")}
    assert by_code["8867-4"]["valueQuantity"]["value"] == 61.2
    (qt,), (af,) = (by_code[code]["component"] for code in ("MEASUREMENTS", "EPISODES"))
    assert (qt["code"]["coding"][0]["code"], qt["valueQuantity"]["value"]) == ("8634-8", 402)
    assert (af["code"]["coding"][0]["code"], af["valueRange"]["high"]["value"]) == ("199736", 2.5)
    assert by_code["11524-6"]["effectivePeriod"]["start"] == "2026-03-04T05:06:07.890+02:00"
    assert len(resources(data, "Device")) == 1


@pytest.mark.parametrize("kind", ["ecg", "eeg", "breath"])
def test_a_file_without_patient_or_date_is_taken_by_a_server(kind, service, tmp_path):
    data = written(recording(patient=Patient(), start=None, kind=kind), tmp_path, FOUND)
    assert not resources(data, "Patient")
    assert b"1970" not in json.dumps(resources(data, "DiagnosticReport")).encode()
    with https.transacting(service) as send:
        send(data)


def test_a_repeat_adds_nothing_and_a_later_version_takes_the_place(server, service):
    patient = Patient("R 1&2", "Repeat^Rita")
    first = Report("r1", 0, START, ("Sinus rhythm",), {"qrs_axis_deg": -35.2})
    final = replace(first, version=1, conclusion=TEXT, signed_by="dr <who>")
    with https.transacting(service) as send:
        for report in (first, first, final, final):
            data = bundle_of(patient, report)
            assert resources(data, "DiagnosticReport")
            send(data)
    (person,) = server.search("Patient", family="Repeat")
    subject = f"Patient/{person['id']}"
    (stored,) = server.search("DiagnosticReport", subject=subject)
    assert (stored["status"], stored["conclusion"]) == ("final", TEXT)
    assert base64.b64decode(stored["presentedForm"][0]["data"]) == b"%PDF-1.4"
    observations = {f"Observation/{o['id']}" for o in server.search("Observation", subject=subject)}
    assert {each["reference"] for each in stored["result"]} == observations
    assert len(observations) == 3


def test_an_id_with_a_comma_is_not_two_other_patients(server, service):
    with https.transacting(service) as send:
        for id_ in ("71", "72", "71,72"):
            send(bundle_of(Patient(id_, "Comma^Con"), Report(f"c{len(id_)}{id_[1]}", 0, START)))
    assert len(server.search("Patient", family="Comma")) == 3


def test_what_the_server_says_decides_between_waiting_and_setting_aside(service):
    good = bundle_of(Patient("W1"), Report("w", 0, START))
    with https.transacting(service) as send:
        with pytest.raises(Rejected, match=r"400 Bad Request: .+"):
            send(good.replace(b'"period"', b'"interval"'))
        service.token_file.write_text("expired")
        with pytest.raises(PeerUnavailable, match="401 Unauthorized; check the token"):
            send(good)
        service.token_file.write_text("Bearer s3cret\r\n", encoding="utf-16")
        send(good)
    with (
        https.transacting(replace(service, path="/r4")) as send,
        pytest.raises(PeerUnavailable, match="404 Not Found; check the address"),
    ):
        send(good)
