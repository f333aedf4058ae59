"""The PDF report, read back through Poppler."""

import re
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from leadwire.codecs.recording import SYMPTOM, Annotation, Gap, Lead, Patient, Reading
from leadwire.dsp.arrays import spans
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Beat, Episode, Findings, Measurements
from leadwire.node.clinical.statements import Statement
from leadwire.node.report.pdf import Review, report_bytes, write_report
from support import program
from support.bench import heartbeat
from support.ecg import made
from support.twelve import resting
from support.web import AWKWARD_NAME

PIXELS_PER_MM = 10


def pages_of(recording, folder, **options):
    write_report(recording, folder / "report.pdf", **options)
    command = [program("pdftotext"), "-layout", folder / "report.pdf", "-"]
    return subprocess.check_output(command, text=True).split("\f")[:-1]


def test_a_second_is_25_mm_and_a_millivolt_10_whatever_the_users_style(tmp_path):
    wave_mv = made(np.arange(0.5, 10), 10, waves=[(0, 0.012, 1.0)], rate_hz=1000)
    spikes = heartbeat(10, 1000, samples=np.round(200 * wave_mv[None]).astype(np.int16))
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        write_report(spikes, tmp_path / "report.pdf", findings=Findings(notes=("Test pulses.",)))
    options = ["-r", str(25.4 * PIXELS_PER_MM), "-png", "-singlefile"]
    subprocess.run([program("pdftoppm"), *options, "report.pdf", "page"], cwd=tmp_path, check=True)
    page = imread(tmp_path / "page.png")
    assert np.array(page.shape[:2]) / PIXELS_PER_MM == pytest.approx([210, 297], abs=0.2)

    top = ((page[..., 0] - page[..., 1] > 0.05).mean(axis=1) > 0.5).argmax()  # of the pink paper
    ink = page[top + 40 : top + 340, 320:2750, 0] < 0.4  # the strip, without its label
    baseline = ink.sum(axis=1).argmax()
    spikes_px = spans(ink[baseline - 5 * PIXELS_PER_MM : baseline - 3 * PIXELS_PER_MM].any(axis=0))
    left_edges = spikes_px[np.diff(spikes_px[:, 0], prepend=-100) > 50, 0]
    assert np.diff(left_edges) / PIXELS_PER_MM == pytest.approx([25] * 9, abs=0.2)
    assert (baseline - ink.any(axis=1).argmax()) / PIXELS_PER_MM == pytest.approx(10, abs=0.5)


def test_every_page_names_the_patient_as_spelled_and_episodes_get_strips(tmp_path):
    recording = heartbeat(200, patient=Patient("P1", AWKWARD_NAME))
    episodes = Episode("vt", 100, 104), Episode("af", 140, 180), Episode("vt", 50, 52)
    pages = pages_of(recording, tmp_path, findings=Findings(episodes=episodes))
    assert len(pages) > 1
    assert all(AWKWARD_NAME in page for page in pages)
    assert re.search(r"Ventricular tachycardia +2 +6 ?s +4 ?s +09:31:40", pages[0])
    assert re.search(r"09:32:18 +Atrial fibrillation", "".join(pages))


def test_twelve_leads_are_laid_out_as_on_a_cart_beside_its_own_reading(tmp_path):
    whole, rows = resting(rate_hz=250), [0, 1, *range(6, 12)]
    eight = replace(
        whole,
        samples=whole.samples[rows],
        leads=tuple(whole.leads[row] for row in rows),
        reading=Reading("Cart 9", ("RITMO SINUSALE",), {"rr_ms": 845, "qrs_ms": 77}),
    )
    first, second = pages_of(eight, tmp_path)
    assert re.search(r"III +aVF +V3 +V6", first)
    assert re.search(r"bpm +70 +71 +Normal ECG", first)
    assert all(each in first for each in ("RITMO SINUSALE", "25 mm/s · 10 mm/mV", "unconfirmed"))
    assert re.search(r"R, mV +0\.7\d +1\.\d\d", second)


def test_a_signed_report_holds_all_of_the_clinicians_words_and_never_changes(tmp_path):
    said = [f"$x^{n}$<b>" for n in range(250)] + ["W" * 150]
    review = Review((Statement("", "Mine"),), " ".join(said), "Dr Example", None, 2, "amended")
    recording = resting(rate_hz=100)
    pages = pages_of(recording, tmp_path, review=review)
    text = "".join(pages)
    assert re.findall(r"\$x\S+", text) == said[:-1] and text.count("W") == 150
    assert all("version 2, signed by Dr Example" in page for page in pages)
    assert "Mine" in text and "Normal ECG" not in text and "unconfirmed" not in text
    assert report_bytes(recording, review=review) == (tmp_path / "report.pdf").read_bytes()


def test_a_long_recording_gets_its_hours_and_a_strip_for_each_symptom(tmp_path):
    marks = tuple(Annotation(250 * at_s, SYMPTOM, f"Felt {at_s}") for at_s in (100, 104, 398))
    beats = tuple(Beat(250 * n, "V" if n in (101, 102) else "N") for n in range(400))
    findings = Findings(beats, (), Measurements(60))
    text = "".join(pages_of(heartbeat(400, annotations=marks), tmp_path, findings=findings))
    assert re.search(r"09:30 +7 +400 +60 +60 +60 +2 +1 +0 +0 +0 +0 +0 +0 +3", text)
    assert all(f"Symptom: {mark.text}" in text for mark in marks)
    assert "Felt 100 60 bpm, 2 ventricular beats" in " ".join(text.split())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"leads": (Lead("adc"),), "start": None}, "adc (no scale)"),
        ({"leads": (Lead("II", 20.0),)}, "1.25 mm/mV"),
        ({"gaps": (Gap(0, 750),)}, "Missing signal, left blank: 3 s"),
        ({"kind": "eeg", "leads": (Lead("Cz", 4.0, unit="uV"),)}, "10 µV/mm"),
    ],
)
def test_the_report_says_what_is_unusual(tmp_path, changes, words):
    (page,) = pages_of(heartbeat(3, **changes), tmp_path)
    assert words in page


def test_a_failure_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken.pdf").mkdir()
    with pytest.raises(LeadwireError, match=r"cannot write .*taken\.pdf"):
        write_report(heartbeat(1), tmp_path / "taken.pdf")
    assert [path.name for path in tmp_path.rglob("*")] == ["taken.pdf"]
