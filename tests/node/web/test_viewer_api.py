"""Looking through a recording, taking it away, and bringing one."""

import io
import zipfile
from dataclasses import replace
from datetime import timedelta
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Lead, Patient, Recording
from leadwire.dsp import signals
from leadwire.node.store.database import open_store
from leadwire.node.web.viewer.traces import extremes
from support.bench import PATIENT, START, PairedDevice, heartbeat, stored_runs
from support.web import AWKWARD_NAME, USER, serving


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One server for the tests that need its second process, which is costly to start."""
    with open_store(tmp_path_factory.mktemp("state")) as store, serving(store) as served:
        yield served


def values(window, lead=0):
    return np.array(window["traces"][lead]["values"], float)


def tone(frequency_hz, seconds, rate_hz, kind):
    samples = np.round(1000 * signals.sine(seconds, rate_hz, frequency_hz)).astype(np.int16)
    return Recording(samples[None], rate_hz, (Lead("A", 1000.0),), START, PATIENT, kind=kind)


def test_a_window_holds_the_samples_beats_and_gaps_of_its_place(web_on_each_database):
    web, source = web_on_each_database, heartbeat(40, gaps=(Gap(6000, 6250),))
    path = web.holding(source)
    window = web.get(f"{path}/signal", start_s=20, end_s=30)
    np.testing.assert_allclose(values(window), source.signal(0)[5000:7500], atol=1e-4)
    assert window["start_at"].startswith("2026-03-14T09:30:20")
    assert window["gaps"] == [{"start_s": 24, "end_s": 25, "reason": "lost"}]
    assert len(window["beats"]) >= 9
    assert all(source.signal(0)[beat["sample"]] > 0.8 for beat in window["beats"])
    assert web.get(f"{path}/position", at=(START + timedelta(seconds=7)).isoformat()) == {
        "position_s": 7
    }
    assert web.log() == [(USER, "view", PATIENT.id)]


def test_zooming_out_keeps_every_qrs_at_its_full_height(web):
    source = heartbeat(300)
    window = web.get(f"{web.holding(source)}/signal", start_s=0, end_s=300, columns=700)
    thinned, bucket = values(window), round(2 * window["step_s"] * source.rate_hz)
    assert len(thinned) <= 1400
    assert len(window["beats"]) > 340
    for beat in window["beats"]:
        column = beat["sample"] // bucket
        assert thinned[2 * column : 2 * column + 2].max() >= source.signal(0)[beat["sample"]] - 1e-4


def test_extremes_keep_their_order_and_leave_gaps_open():
    nan = np.nan
    kept = extremes(np.array([0, 5, -3, nan, nan, nan, nan, -1, 2, 7]), 3)
    np.testing.assert_array_equal(kept, [5, -3, nan, nan, -1, 2, 7, 7])


def test_the_filtered_view_takes_out_hum_and_says_so(web):
    clean = heartbeat(20)
    hum = np.round(80 * signals.sine(20, 250, 50)).astype(np.int16)
    path = web.holding(replace(clean, samples=clean.samples + hum))
    window = web.get(f"{path}/signal", start_s=5, view="filtered")
    assert np.std(values(window) - clean.signal(0)[1250:3750]) < 0.04
    assert "mains removal at 50" in window["filter"]["description"]
    assert not window["filter"]["chosen_by_edge"]


def test_the_timeline_shows_rate_episodes_and_both_kinds_of_gap(web_on_each_database):
    web = web_on_each_database
    device = PairedDevice(web.store)
    segments = device.segments(heartbeat(60, gaps=(Gap(10_000, 12_000, "leads_off"),)))
    device.deliver(*segments[1:4], *segments[5:])
    web.analyse()
    timeline = web.get(f"recordings/{stored_runs(web.store)[0].id}/timeline")
    assert (timeline["start_s"], timeline["end_s"]) == (5, 60)
    assert timeline["gaps_s"] == [[20, 25], [40, 48]]
    off = [(e["start_s"], e["end_s"]) for e in timeline["episodes"] if e["kind"] == "leads_off"]
    assert off == [(40, 48)]
    assert timeline["highest_bpm"][1] == pytest.approx(70, abs=4)


def test_each_view_in_frequency_finds_a_tone(web):
    eeg = web.holding(tone(10, 10, 500, "eeg"), "eeg")
    spectrum = web.get(f"{eeg}/spectrum")
    assert spectrum["frequencies_hz"][np.argmax(spectrum["power_db"])] == 10
    sound = web.holding(tone(400, 4, 44_100, "breath"), "sound")
    for path, tone_hz in ((f"{eeg}/scalogram", 10), (f"{sound}/spectrogram", 400)):
        heatmap = web.get(path, columns=50)
        row = np.argmax(np.mean(heatmap["levels_db"], axis=1))
        assert heatmap["frequencies_hz"][row] == pytest.approx(tone_hz, rel=0.05)
    heard, rate_hz = soundfile.read(io.BytesIO(web.api.get(f"{sound}/sound?start_s=1").content))
    assert len(heard) == 3 * rate_hz
    assert np.argmax(np.abs(np.fft.rfft(heard))) / 3 == 400


def test_nothing_to_show_and_nonsense_get_plain_answers(web):
    path = web.holding(heartbeat(20, gaps=(Gap(0, 2500),)))
    for view in ("signal", "spectrum", "scalogram", "spectrogram", "sound"):
        for query in ("end_s=10&view=filtered", "start_s=19.996&view=filtered"):
            assert web.api.get(f"{path}/{view}?{query}").status_code == 200, (view, query)
    for query, status, words in (
        ("start_s=1e300", 400, "runs from 0 to 20 s"),
        ("start_s=9&end_s=3", 400, "holds no signal"),
        ("lead=1", 400, "numbered 0 to 0"),
        ("lead=-1", 400, "numbered 0 to 0"),
        ("start_s=nan", 422, "start_s"),
        ("columns=0", 422, "columns"),
    ):
        answer = web.api.get(f"{path}/signal?{query}")
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), query
    for absent in ("2", "9" * 18, "²", "u00"):
        assert web.api.get(f"recordings/{absent}").status_code == 404


def test_search_ignores_case_in_any_alphabet(web_on_each_database):
    web = web_on_each_database
    web.holding(heartbeat(1, patient=Patient("P7", "Щукина^Анна")), "one")
    web.holding(heartbeat(1), "other")
    for search, found in (("анна ЩУК", ["P7"]), ("p", ["P1", "P7"]), ("%", [])):
        assert [about["patient"]["id"] for about in web.get("recordings", search=search)] == found


@pytest.mark.parametrize("format", ["dicom", "hl7", "edf", "wfdb", "csv"])
def test_a_downloaded_range_equals_the_source(shared, tmp_path, format):
    source = heartbeat(30, patient=Patient("../P1", AWKWARD_NAME), gaps=(Gap(3000, 3250),))
    query = {"format": format, "start_s": 10, "end_s": 20}
    answer = shared.api.get(f"{shared.holding(source)}/download", params=query)
    name = unquote(answer.headers["Content-Disposition"].partition("filename*=utf-8''")[2])
    assert name.startswith(AWKWARD_NAME.replace("/", "_") + "_.._P1_20260314_093010.")
    (path := tmp_path / name).write_bytes(answer.content)
    if format == "wfdb":
        zipfile.ZipFile(path).extractall(tmp_path)
        (path,) = tmp_path.glob("*.hea")
    assert files.read(path).same_signal(source.cut(2500, 5000))
    assert shared.log()[-1] == (USER, "export", "../P1")


def test_an_upload_is_analysed_for_its_owner_alone_and_not_stored(shared, tmp_path):
    source = heartbeat(30)
    files.write(source, tmp_path / "holter.hea")
    before = stored_runs(shared.store)
    parts = [("file", (f"../{path.name}", path.read_bytes())) for path in tmp_path.iterdir()]
    path = f"recordings/{shared.api.post('uploads', files=parts).json()['id']}"
    window = shared.get(f"{path}/signal", start_s=10)
    assert window["measurements"]["heart_rate_bpm"] == pytest.approx(70, abs=3)
    assert all(source.signal(0)[beat["sample"]] > 0.8 for beat in window["beats"])
    assert shared.get(f"{path}/timeline")["lowest_bpm"][2] == pytest.approx(70, abs=3)
    assert shared.api.get(f"{path}/download?format=pdf").content.startswith(b"%PDF")
    assert shared.client(shared.add_user("other")).get(path).status_code == 404
    assert stored_runs(shared.store) == before


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"log.txt": b"1\n2\n3\n" * 100}, "sampling rate"),
        ({"empty.dcm": b""}, "empty.dcm: it is empty"),
        ({"lone.hea": b"lone 1 360 100\nlone.dat 16\n"}, "lone.dat is missing"),
        ({"a.csv": b"1", "b.csv": b"2"}, "one recording at a time"),
        ({"..": b"1"}, "no usable name"),
    ],
)
def test_an_unusable_upload_gets_one_line_without_our_paths(shared, parts, words):
    answer = shared.api.post("uploads", files=[("file", part) for part in parts.items()])
    assert answer.status_code == 400
    assert words in answer.json()["detail"]
    assert "leadwire-" not in answer.text
