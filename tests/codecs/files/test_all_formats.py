"""What holds for every format: exact round trips, safe writing, and refusal of damage."""

import csv
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.files import SUFFIXES, blocks, hl7, read, write
from leadwire.codecs.recording import Annotation, Gap, Lead, Patient, Recording, gaps_in, merge_gaps
from leadwire.dsp.errors import FormatError, LeadwireError

OWN_PARSERS = [suffix for suffix in SUFFIXES if suffix not in (".dcm", ".hl7")]
FULL = Recording(
    np.random.default_rng(0).integers(-2000, 2000, (2, 720), np.int16),
    360.0,
    (Lead("MLII", 200.0, 1024.0), Lead("V1", 0.8, 0.0, "uV")),
    datetime(2025, 3, 14, 9, 26, 53, 589_000, timezone(timedelta(hours=-3.5))),
    Patient("P_1", "Test^Name", date(1951, 5, 2), "F"),
    (Gap(0, 5), Gap(100, 200, "leads_off"), Gap(300, 310, lead=1)),
    annotations=(Annotation(7, "+", "(N"), Annotation(83, "V"), Annotation(90, "", "Übel")),
)


@st.composite
def recordings(draw):
    gains = st.sampled_from([None, 1.0, 200.0, 0.8, -1716.0, 30061.276794035417])
    names = st.sampled_from(["II", "ECG 1", "a,b", '"q"', "=1+2", "-aVR", "time", "x (y)", "7"])
    lead = st.builds(Lead, names, gains, st.sampled_from([0.0, 1024.0, -0.5]))
    leads = tuple(draw(st.lists(lead, min_size=1, max_size=3)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    shape = len(leads), draw(st.sampled_from([1, 2, 7, 500, 1001]))
    peak = draw(st.sampled_from([1, 300, 2**15]))
    samples = rng.integers(-peak, peak, shape)
    samples[0, 0] = -peak
    missing = rng.random(shape) < draw(st.sampled_from([0, 0.02, 0.9, 1]))
    rate_hz = draw(st.sampled_from([0.5, 128.0, 360.0, 249.87, 1000 / 3, 44100.0]))
    kind = draw(st.sampled_from(["ecg", "eeg", "breath"]))
    return Recording(samples * ~missing, rate_hz, leads, gaps=gaps_in(missing), kind=kind)


@pytest.mark.parametrize("suffix", OWN_PARSERS)
@settings(max_examples=40)
@given(recording=recordings())
def test_any_recording_reads_back_exactly(suffix, recording, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 600)
    write(recording, tmp_path / f"r{suffix}")
    again = read(tmp_path / f"r{suffix}")
    assert (again.rate_hz, again.leads, again.kind) == (
        recording.rate_hz,
        recording.leads,
        recording.kind,
    )
    assert again.samples.tolist() == recording.samples.tolist()
    assert again.same_signal(recording)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_whatever_is_not_kept_is_said(suffix, tmp_path):
    said = " ".join(write(FULL, tmp_path / f"r{suffix}"))
    again = read(tmp_path / f"r{suffix}")
    assert again.same_signal(FULL)
    assert again.start.isoformat() == FULL.start.isoformat()
    assert (again.patient != FULL.patient) == ("patient" in said)
    assert (again.annotations != FULL.annotations) == ("annotations" in said)
    assert (merge_gaps(again.gaps) != FULL.gaps) == ("leads-off" in said)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_content_decides_the_format_and_a_lead_can_be_picked(suffix, tmp_path):
    write(FULL, tmp_path / f"r{suffix}")
    misleading = (tmp_path / f"r{suffix}").rename(
        tmp_path / ("r.edf" if suffix == ".csv" else "r.csv")
    )
    assert read(misleading).same_signal(FULL)
    picked = read(misleading, columns=["V1"])
    assert picked.leads == FULL.leads[1:]
    np.testing.assert_array_equal(picked.physical(0), FULL.physical(1))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(suffix, tmp_path):
    def fill_the_disk(share):
        raise OSError(28, os.strerror(28))

    (tmp_path / f"r{suffix}").write_text("old")
    with pytest.raises(LeadwireError, match=f"r{suffix}: No space"):
        write(FULL, tmp_path / f"r{suffix}", progress=fill_the_disk)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".dcm", ".edf", ".bdf", ".mat", ".wav", ".hea"])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7, 0.99])
def test_a_truncated_file_is_refused(suffix, share, tmp_path):
    write(FULL, tmp_path / f"r{suffix}")
    cut = tmp_path / ("r.dat" if suffix == ".hea" else f"r{suffix}")
    os.truncate(cut, int(cut.stat().st_size * share))
    with pytest.raises(FormatError):
        read(tmp_path / f"r{suffix}")


@pytest.mark.parametrize("suffix", OWN_PARSERS)
@settings(max_examples=60)
@given(
    victim=st.integers(0, 2),
    edits=st.lists(
        st.tuples(
            st.integers(0, 1100) | st.integers(-400, -1),
            st.binary(max_size=4)
            | st.sampled_from([b"9" * 9, b"-", b"e99", b"\n", b"0 ", b"\xff" * 4]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damage_gives_a_recording_or_one_line(suffix, victim, edits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    write(FULL.cut(0, 360), folder / f"r{suffix}")
    files = sorted(folder.iterdir())
    content = bytearray((path := files[victim % len(files)]).read_bytes())
    for at, new in edits:
        content[at % len(content) : at % len(content) + len(new)] = new
    path.write_bytes(content)
    try:
        assert read(folder / f"r{suffix}").length > 0
    except FormatError as error:
        assert len(str(error).splitlines()) == 1


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'0159,;.\t\n\n\n -:"!#e', "12:00:01.5", "ecg", "time", "nan"])))
def test_any_text_gives_a_recording_or_a_refusal(tmp_path, parts):
    (tmp_path / "t.txt").write_text("".join(parts) * 3)
    with suppress(FormatError):
        assert read(tmp_path / "t.txt", rate_hz=100).length > 0


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"PK\x03\x04" + bytes(99), "save it as CSV"),
        (np.random.default_rng(0).bytes(5000), "not WFDB, EDF"),
        (bytes(5000), "not WFDB, EDF"),
        (b"Dear reader,\nthis is a letter.\n", "no numbers"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400), "-v7"),
    ],
    ids=range(6),
)
def test_other_files_are_refused_by_name(content, words, tmp_path):
    (tmp_path / "x.csv").write_bytes(content)
    with pytest.raises(FormatError, match=f"x.csv: .*{words}"):
        read(tmp_path / "x.csv", rate_hz=250)


def test_csv_is_a_plain_table_in_which_text_stays_text(tmp_path):
    recording = replace(FULL, leads=(replace(FULL.leads[0], name="=a();@b"), FULL.leads[1]))
    write(recording, tmp_path / "r.csv")
    with (tmp_path / "r.csv").open() as file:
        header, *rows = csv.reader(file)
    assert (header[0], header[1][:14]) == ("time_s", "'=a();'@b (mV)")
    assert read(tmp_path / "r.csv").leads == recording.leads
    values = np.array([[cell or "nan" for cell in row] for row in rows], float).T
    np.testing.assert_allclose(values[0], np.arange(720) / 360, atol=1e-7)
    np.testing.assert_array_equal(values[1:], [recording.physical(0), recording.physical(1)])


def test_csv_that_was_edited_is_read_by_its_values(tmp_path, caplog):
    write(FULL.cut(400, 720), tmp_path / "r.csv")
    lines = (tmp_path / "r.csv").read_text().splitlines()
    lines[1] = "0,0.1234,5"
    (tmp_path / "r.csv").write_text("\n".join(lines[:51] + lines[61:]))
    edited = read(tmp_path / "r.csv")
    assert (edited.rate_hz, edited.gaps, edited.physical(0)[0]) == (360, (Gap(50, 60),), 0.1234)
    assert edited.physical(0)[60:].tolist() == FULL.physical(0)[460:].tolist()
    assert "no longer fits" in caplog.text


def test_a_long_recording_is_a_series_of_hl7_messages(tmp_path, monkeypatch):
    monkeypatch.setattr(hl7, "MESSAGE_SAMPLES", 360)
    monkeypatch.setattr(hl7, "READ_BYTES", 700)
    path = tmp_path / "r.hl7"
    write(FULL, path)
    assert read(path).same_signal(FULL)
    first, second, _, last = (b"MSH" + part for part in path.read_bytes().split(b"MSH")[1:])
    path.write_bytes(first + second + last)
    assert read(path).same_signal(replace(FULL, gaps=(*FULL.gaps, Gap(360, 540))))
    for wrong in (second + first, first + second.replace(b"P_1", b"P_2")):
        path.write_bytes(wrong)
        with pytest.raises(FormatError, match="separately"):
            read(path)


def test_a_time_without_a_zone_is_local(tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(20))
    (tmp_path / "r.hea").write_text("r 1 360 10 10:59:19 25/01/2013\nr.dat 16\n")
    paths = [tmp_path / "r.hea", pydicom.examples.get_path("waveform")]
    script = "import sys; from leadwire.codecs.files import read;"
    script += "print(*{read(path).start.isoformat() for path in sys.argv[1:]})"
    shown = subprocess.check_output([sys.executable, "-c", script, *paths], env={"TZ": "EST5"})
    assert shown.strip() == b"2013-01-25T10:59:19-05:00"


def test_a_later_version_of_the_description_is_not_guessed_at(tmp_path):
    (tmp_path / "r.txt").write_text('# {"leadwire":2}\n1\n2\n')
    with pytest.raises(FormatError, match="update leadwire"):
        read(tmp_path / "r.txt")


def test_reading_imports_nothing_that_the_edge_cannot_afford(tmp_path):
    paths = [tmp_path / f"r{suffix}" for suffix in (".hea", ".edf", ".csv", ".wav")]
    for path in paths:
        write(FULL, path)
    script = "import sys; from leadwire.codecs.files import read; list(map(read, sys.argv[1:]));"
    script += "print({'wfdb', 'pandas', 'scipy', 'pydicom'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script, *paths]).strip() == b"set()"


def test_dicom_reports_progress_before_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr("leadwire.codecs.files.dicom.BLOCK_BYTES", 500)
    written, got = [], []
    write(FULL, tmp_path / "r.dcm", progress=written.append)
    read(tmp_path / "r.dcm", progress=got.append)
    for shares in written, got:
        assert shares == sorted(shares) and shares[-1] == 1
        assert 0 < shares[0] < shares[1] < 1
