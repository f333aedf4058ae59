"""What DICOM and HL7 both promise: the recording comes back exactly."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.dicom import read_waveform, write_waveform
from leadwire.codecs.hl7 import read_oru, write_oru
from leadwire.codecs.recording import Gap, Lead, Patient
from leadwire.dsp.errors import FormatError
from support.hospital import TWELVE, recording

FORMATS = {
    "dicom": (write_waveform, lambda data: read_waveform(data).recording),
    "hl7": (lambda r: write_oru(r, "1", waveform=True), lambda data: read_oru(data).recording),
}
GAPS = (Gap(0, 10), Gap(40, 90, "leads_off", 1), Gap(60, 70, "lost", 0), Gap(1790, 1800))
TWO = ("MLII", "V5")
FULL_SCALE = np.arange(-(2**15), 2**15, dtype=np.int16)[None].repeat(2, axis=0)
FULL_SCALE[:, 2**15 : 2**15 + 1] = 0
RECORDINGS = {
    "plain": recording(),
    "one sample": recording(1),
    "twelve leads": recording(5000, 500.0, TWELVE),
    "gaps": recording(names=TWO, gaps=GAPS),
    "lost on all": recording(gaps=(Gap(5, 9),)),
    "nothing but a gap": recording(gaps=(Gap(0, 1800, "leads_off"),)),
    "every value and a gap": replace(
        recording(names=TWO), samples=FULL_SCALE, gaps=(Gap(2**15, 2**15 + 1),)
    ),
    "unknown gain": recording(leads=(Lead("ECG", None, 2048.0),)),
    "awkward scale": recording(rate_hz=1000 / 3, leads=(Lead("I", -1241.2121212121212, 0.1),)),
    "odd unit and name": recording(leads=(Lead(" a\\long name | of ^ a lead", 3.0, -7.0, "l/s²"),)),
    "too fast": recording(rate_hz=10_000.0, names=TWO, gaps=GAPS),
    "too slow": recording(rate_hz=7.5, names=TWO, gaps=GAPS),
    "24 bits": recording(peak=2**23, names=TWO, gaps=GAPS),
    "too many leads": recording(names=tuple(map(str, range(30))), gaps=(Gap(1, 2, lead=29),)),
    "undated and nameless": recording(start=None, patient=Patient()),
    "whole patient": recording(patient=Patient("7", "O'Brien^A^B^Dr^Jr", date(1950, 1, 2), "F")),
    "audio": recording(rate_hz=48_000.0, leads=(Lead("audio", 32768.0, unit=""),), kind="breath"),
    "eeg": recording(rate_hz=160.0, leads=(Lead("Fc5.", 1.0, unit="uV"),), kind="eeg"),
}


def assert_same(back, source):
    assert np.array_equal(back.samples, source.samples)
    for name in ("rate_hz", "leads", "gaps", "start", "patient", "kind"):
        assert getattr(back, name) == getattr(source, name), name
    assert not source.start or back.start.utcoffset() == source.start.utcoffset()


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_comes_back_exactly(form, name):
    write, read = FORMATS[form]
    data = write(RECORDINGS[name])
    assert_same(read(data), RECORDINGS[name])
    assert write(RECORDINGS[name]) == data


@pytest.mark.parametrize("form", FORMATS)
def test_a_recording_longer_than_one_chunk_of_text(form):
    write, read = FORMATS[form]
    source = recording(300_000, gaps=(Gap(50_000, 270_000),))
    assert_same(read(write(source)), source)


TEXTS = st.text("|^~\\&\r\n\x0b\x1c\0 =\"'aЖ山", min_size=1, max_size=80)


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=60)
@given(id_=TEXTS, name=TEXTS.filter(lambda text: not text.endswith("^")), lead=TEXTS)
def test_any_text_survives(form, id_, name, lead):
    write, read = FORMATS[form]
    source = recording(4, patient=Patient(id_, name), leads=(Lead(lead, 1.0, unit=lead),))
    assert_same(read(write(source)), source)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_gives_a_format_error_and_nothing_else(form):
    write, read = FORMATS[form]
    rng = np.random.default_rng(1)
    good = write(recording(20, 2000.0, TWO, gaps=(Gap(1, 3, "leads_off", 1),)))
    refused = 0
    for _ in range(400):
        data = bytearray(good[: len(good) - rng.choice([0, 0, 0, rng.integers(len(good))])])
        for at in rng.integers(len(data), size=3):
            data[at] = rng.choice([0, 255, *b"^|9-.e", rng.integers(256)])
        try:
            read(bytes(data))
        except FormatError:
            refused += 1
    assert refused > 40


@pytest.mark.parametrize("form", FORMATS)
def test_no_samples_is_refused(form):
    with pytest.raises(FormatError, match="at least one sample"):
        FORMATS[form][0](recording(0))
