"""No format, private tag or comment may keep what names the patient."""

from datetime import date

import numpy as np
import pydicom
import pytest

from leadwire.codecs import files
from leadwire.codecs.deidentify import deidentified
from leadwire.codecs.recording import Annotation, Gap, Lead, Patient, Reading
from leadwire.node.cli.app import run
from support.hospital import dciodvfy_errors, recording

SECRETS = ("Hemingway", "Ernest", "MRN-77Q", "1899-07", "18990721", "JUL-1899", "20260304", "2026-")
NAMED = recording(
    names="ab",
    leads=(Lead("Lead II", 200.0), Lead("Ernest chest", 200.0, 0.0, "Ernest")),
    patient=Patient("MRN-77Q", "Hemingway^Ernest", date(1899, 7, 21), "M"),
    gaps=(Gap(10, 20, "leads_off"),),
    annotations=(
        Annotation(30, "V"),
        Annotation(40, "+", "(AFIB"),
        Annotation(50, "", "Mr Hemingway woke"),
        Annotation(60, "Ernest", "(Ernest"),
    ),
    reading=Reading("Ernest's watch", ("Confirmed for Hemingway",), {"age_years": 127}),
)


@pytest.mark.parametrize("suffix", files.WRITTEN_SUFFIXES)
def test_nothing_that_names_the_patient_is_written(suffix, tmp_path):
    files.write(NAMED, source := tmp_path / "Hemingway.dcm")
    (out := tmp_path / "out").mkdir()
    assert run(["convert", str(source), str(out / f"a{suffix}"), "--deidentify"]) == 0
    everything = b"".join(path.read_bytes() for path in out.iterdir())
    for secret in SECRETS:
        assert secret.encode() not in everything
        assert secret.encode("utf-16-le") not in everything
    if suffix in files.SUFFIXES:
        back = files.read(out / f"a{suffix}")
        assert (back.patient, back.reading) == (Patient(), None)
        assert back.start is None or back.start.year == 1970
        np.testing.assert_allclose(back.physical(0), NAMED.physical(0))


def test_coded_marks_and_standard_lead_names_stay():
    left = deidentified(NAMED)
    assert left.annotations == NAMED.annotations[:2]
    assert [(lead.name, lead.unit) for lead in left.leads] == [("II", "mV"), ("Channel 2", "")]
    eeg = deidentified(recording(names=("EEG Fp1-F7", "Fp1-Ernest"), kind="eeg"))
    assert [lead.name for lead in eeg.leads] == ["Fp1-F7", "Channel 2"]


def test_dicom_says_so_and_has_new_uids_and_no_private_tag(tmp_path):
    files.write(NAMED, tmp_path / "named.dcm")
    assert files.write(deidentified(NAMED), tmp_path / "not.dcm") == []
    before, after = (pydicom.dcmread(tmp_path / name) for name in ("named.dcm", "not.dcm"))
    assert after.PatientIdentityRemoved == "YES"
    assert after.DeidentificationMethodCodeSequence[0].CodeValue == "113100"
    assert not [element for element in after.iterall() if element.is_private]
    for uid in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"):
        assert after[uid] != before[uid]
    assert not dciodvfy_errors(tmp_path / "not.dcm")


def test_samples_that_only_a_private_tag_could_hold_are_named_as_lost(tmp_path):
    (loss,) = files.write(deidentified(recording(rate_hz=10_000.0)), tmp_path / "fast.dcm")
    assert loss.startswith("the exact samples")
