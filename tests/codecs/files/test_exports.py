"""What watches and lab kits export, and which of a file's channels is the ECG."""

import json
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from leadwire.codecs.files import read
from leadwire.codecs.files.names import with_ecg_named
from leadwire.codecs.recording import Gap, Lead, Recording
from leadwire.dsp.errors import FormatError, SignalError
from leadwire.dsp.leads import best_lead
from support import CASES

FILES = CASES / "files"
ECG = read(FILES / "time_column_fs.mat").samples[0].astype(int)  # 250 Hz, µV
SECONDS = np.arange(len(ECG)) / 250
NOISE = np.random.default_rng(0).normal(0, 5, len(ECG)).round().astype(int)
PULSE = (900 * np.sin(7 * SECONDS) + 400 * np.sin(14 * SECONDS + 1)).astype(int) + NOISE
BREATH = (2000 * np.sin(1.5 * SECONDS)).astype(int) + NOISE
EXPORTS = sorted(path.name for path in FILES.iterdir() if path.suffix in (".csv", ".txt"))


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "ecg").write_text(text, "utf-8")
        return read(tmp_path / "ecg", **options)

    return load


def rows(*columns, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("names", "units", "expected"),
    [
        ("Resp|ECG", "mV|mV", (1,)),
        ("ABP|PLETH|V|II", "mmHg|NU|mV|mV", (2, 3)),
        ("ECG HR|ECG_Resp|EKG 1", "bpm|mV|mV", (2,)),
        ("P1|II", "mmHg|mV", (1,)),
        ("II|V5", "mmHg|mV", (1,)),
        ("EEG C3-A2|EOG left|Chin EMG", "uV|uV|uV", ()),
        ("RSP100C|SpO2|AccX", "V|%|g", ()),
    ],
)
def test_names_and_units_decide_whatever_the_content(names, units, expected):
    leads = tuple(Lead(n, 1, 0, u) for n, u in zip(names.split("|"), units.split("|"), strict=True))
    for signal in (ECG, 0 * ECG):
        assert Recording(np.array([signal] * len(leads)), 250, leads).ecg_leads == expected


def test_content_decides_where_names_are_silent():
    def channels(*signals):
        leads = tuple(Lead(f"ch{at}") for at in range(len(signals)))
        return Recording(np.array(signals), 250, leads)

    mixed = channels(np.arange(len(ECG)), PULSE, BREATH, NOISE, -ECG)
    assert (mixed.ecg_leads, mixed.main_lead) == ((4,), 4)
    assert best_lead([lead.name for lead in with_ecg_named(mixed).leads]) == 4
    fibrillation = (400 * np.sin(30 * SECONDS + 3 * np.sin(5 * SECONDS)) + 9 * NOISE).astype(int)
    for arrest in (fibrillation, NOISE, 0 * ECG):
        assert channels(PULSE, arrest).ecg_leads == (1,)
    with pytest.raises(SignalError, match=r"ch0, ch1.*--lead-name"):
        with_ecg_named(channels(PULSE, BREATH))


def test_nameless_columns_are_told_by_content_and_the_others_named(load, caplog, tmp_path):
    assert load(rows(PULSE, ECG, BREATH), rate_hz=250).samples.tolist() == [ECG.tolist()]
    assert "read column 1; left out column 0, column 2" in caplog.text
    assert load(rows(PULSE), rate_hz=250).ecg_leads == ()
    assert load(rows(PULSE), rate_hz=250, lead_names=["ECG"]).ecg_leads == (0,)
    savemat(tmp_path / "m.mat", {"data": np.c_[SECONDS, PULSE, ECG]})
    matrix = read(tmp_path / "m.mat")
    assert (matrix.rate_hz, matrix.ecg_leads) == (250, (1,))
    assert best_lead([lead.name for lead in matrix.leads]) == 1


@pytest.mark.parametrize(
    ("born", "rate", "unit", "day"),
    [
        ('"Mar 2, 1971"', "512 hertz", "µV", date(1971, 3, 2)),
        ('"2 марта 1971 г."', '"512,0 герц"', "мкВ", date(1971, 3, 2)),
        ("1971年3月2日", "512赫兹", "微伏", date(1971, 3, 2)),
        ('"2 de ago. de 1971"', "512 hercios", "µV", date(1971, 8, 2)),
        ("02/03/1971", "512 Hz", "µV", None),
    ],
)
def test_an_apple_watch_in_any_language(born, rate, unit, day, load, caplog):
    header = f"a,Robin Example\nb,{born}\nc,2025-05-06 07:08:09 +0200\nd,Sinus\ne,Dizzy\nf,2\n"
    got = load(header + f'g,"Watch7,1"\nh,{rate}\n\n\ni,x I\nj,{unit}\n\n' + '"-0,5"\n12\n3,25\n')
    assert (got.rate_hz, got.leads[0].name, got.patient.birth_date) == (512, "I", day)
    assert got.signal(0).tolist() == pytest.approx([-0.0005, 0.012, 0.00325])
    assert (got.patient.name, got.reading.statements) == ("Example^Robin", ("Sinus", "e: Dizzy"))
    assert ("not kept: the date of birth" in caplog.text) == (day is None)


@pytest.mark.parametrize(
    "spelling", ["", ",.|.,", ",.|\u202f,", ",|’", "0123456789,.|٠١٢٣٤٥٦٧٨٩٬٫"], ids=ascii
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_an_apple_watchs_tall_waves_keep_their_thousands(spelling, quote, load):
    header = (FILES / "apple_en.csv").read_text("utf-8").partition("µV")[0] + "µV\n\n"
    values = [-345.233, 1.234, 1234.567, -1020.5, 1500, 0.25, 12.125]
    local = str.maketrans(*spelling.partition("|")[::2])
    lines = [f"{value:,}".translate(local) for value in values]
    got = load(header + "".join(f"{quote}{line}{quote}\n" for line in lines))
    assert (got.signal(0) * 1000).tolist() == pytest.approx(values)


def test_a_garbled_first_row_under_a_makers_header_is_said(load, caplog):
    text = (FILES / "opensignals.txt").read_text().replace("Header\n", "Header\nabout ")
    assert load(text).length == 9999
    assert "skipped rows under its header: 1, like 'about 0" in caplog.text


def test_a_recording_in_one_cell(load, caplog):
    names, row = "date,frequency,signal\n", f'2025-05-06 07:08:09,250,"{ECG.tolist()}"\n'
    got = load(names + row)
    assert (got.rate_hz, got.samples.tolist()) == (250, [ECG.tolist()])
    assert "not kept: date" in caplog.text
    spaced = f"id,time,samples\n7,Tue May 06 07:08:09 UTC 2025,[{' '.join(map(str, ECG))}]"
    assert load(spaced, rate_hz=250).samples.tolist() == [ECG.tolist()]
    with pytest.raises(FormatError, match="several recordings"):
        load(names + row + row)


def test_a_monitors_chest_lead_is_read_beside_other_leads(load):
    got = load("Time [s],PLETH,V,II\n" + rows(SECONDS, PULSE, -ECG, ECG))
    assert [lead.name for lead in got.leads] == ["V", "II"]


def test_biopacs_matlab_file_and_variables_that_are_left_out(tmp_path, caplog):
    stated = {"isi": 4, "isi_units": "ms", "labels": ["RSP100C", "ECG"], "units": ["Volts", "µV"]}
    savemat(tmp_path / "a.mat", {"data": np.c_[BREATH, ECG], "ppg": PULSE, **stated})
    got = read(tmp_path / "a.mat")
    assert (got.rate_hz, got.leads[0].name, got.ecg_leads) == (250, "RSP100C", (1,))
    np.testing.assert_allclose(got.signal(1), ECG / 1000)
    assert "read the variable data, and left out ppg" in caplog.text


def test_opensignals_takes_the_ecg_sensor_and_its_counter_shows_loss(load, caplog):
    device = {"sensor": ["EDA", "ECGBIT"], "column": ["nSeq", "I1", "A1", "A3"]}
    device |= {"device": "bitalino_rev", "sampling rate": 250, "resolution": [4, 1, 10, 10]}
    body = rows(np.arange(len(ECG)) % 16, 0 * ECG, BREATH, ECG // 3 + 512, mark="\t").split("\n")
    del body[100:105]
    text = f"# OpenSignals Text File Format\n# {json.dumps({'m': device})}\n# EndOfHeader\n"
    got = load(text := text + "\n".join(body))
    assert (got.leads[0].name, got.length, got.gaps) == ("ECG A3", len(ECG), (Gap(100, 105),))
    assert np.nanmax(np.abs(got.signal(0) - ECG / 1000)) < 0.04
    assert "left out EDA A1" in caplog.text
    assert load(text, columns=["A1"]).leads[0].name == "EDA A1"


def test_openbci_keeps_the_channels_with_heartbeats(load):
    def gui(*channels):
        header = "%OpenBCI Raw EXG Data\n%Number of channels = 3\n%Sample Rate = 250 Hz\n"
        header += "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel, Timestamp, F\n"
        arrivals, stamps = 1746508089 + SECONDS // 0.5 / 2, ["2025-05-06 07:08:09.000"] * len(ECG)
        counter = np.arange(len(ECG)) % 256 * 1.0
        return load(header + rows(counter, *channels, ECG, arrivals, stamps, mark=", "))

    got = gui(0 * ECG - 187500.02, ECG + 45000.5 + BREATH / 9, NOISE)
    assert ([lead.name for lead in got.leads], got.rate_hz) == (["EXG Channel 1"], 250)
    assert (got.kind, got.gaps, got.start.timestamp()) == ("ecg", (), 1746508089)
    assert gui(NOISE, NOISE[::-1], -NOISE).kind == "eeg"


def test_polar_sensor_logger_is_timed_by_the_sensor(load):
    ns = 599636646177065964 + np.arange(len(ECG)) * 7692308
    phone = [f"2025-05-06T07:08:{9 + at // 73 * 73 / 130:06.3f}" for at in range(len(ECG))]
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
    got = load(header + rows(phone, ns, (ns - ns[0]) / 1e6, ECG, mark=";"))
    assert (round(got.rate_hz, 3), got.gaps, f"{got.start:%T}") == (130, (), "07:08:09")
    np.testing.assert_allclose(got.signal(0), ECG / 1000)


def test_shimmer_with_four_rows_of_header(load):
    header = (
        "S\tS\tS\nTimestamp\tECG_LL-RA_24BIT\tECG_LL-RA_24BIT\nCAL\tUNCAL\tCAL\nmSecs\tno\tmVolts\n"
    )
    got = load(header + rows(4000 * SECONDS / 4, 7 * ECG, ECG / 1000, mark="\t"))
    assert ([lead.name for lead in got.leads], got.rate_hz) == (["LL-RA"], 250)
    np.testing.assert_allclose(got.signal(0), ECG / 1000)


def test_shimmer_with_dates_and_the_heart_rates_of_its_leads(load):
    names = ["Timestamp_FormattedUnix", "ECGtoHR_LL_RA", "ECG_RESP_24BIT", "ECG_LL-RA_24BIT"]
    header = '"sep=,"\n' + "".join(f"id95_{name}_CAL," for name in names)
    header += "\nyyyy/mm/dd hh:mm:ss.000,BPM,mV,mV,\n"
    stamps = [f"2025/05/06 07:08:{9 + second:06.3f}" for second in SECONDS]
    got = load(header + rows(stamps, NOISE + 70, BREATH / 1000, ECG / 1000, [""] * len(ECG)))
    assert ([lead.name for lead in got.leads], got.rate_hz) == (["LL-RA"], 250)
    assert f"{got.start:%F %T}" == "2025-05-06 07:08:09"


def test_biopac_with_no_times_or_with_too_few_rows(load):
    header = "a.acq\n4 msec/sample\n2 channels\nPulse\nVolts\nECG (.5 - 35 Hz)\nmV\nCH1,CH2,\n"
    got = load(header + "2500,2500,\n" + rows(PULSE, ECG / 1000))
    assert (got.rate_hz, got.length, got.leads[0].name) == (250, 2500, "ECG (.5 - 35 Hz)")
    newer = header.replace("acq\n", "acq\nRecording on: 2025-02-21 11:05:38.634\n")
    timed = rows(SECONDS, PULSE, ECG / 1000)
    got = load(newer.replace("CH1", "sec,CH1") + ",2500 samples,2500 samples,\n" + timed)
    assert f"{got.start:%F %T.%f}" == "2025-02-21 11:05:38.634000"
    assert got.same_signal(load(header.removesuffix("CH1,CH2,\n") + timed))
    np.testing.assert_allclose(got.signal(0), ECG / 1000)
    with pytest.raises(FormatError, match="cut short"):
        load(header + "2600,2600,\n" + rows(PULSE, ECG / 1000))
    with pytest.raises(FormatError, match="one rate"):
        load(header + "2500,1250,\n" + rows(PULSE, ECG / 1000))
    assert read(FILES / "biopac_min.txt", columns=["CH2"]).same_signal(
        read(FILES / "biopac_millisec.txt")
    )


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        {"id": 4711, "fs": 250, "beats": [1, 2, 3], "ecg": ECG.tolist(), "ppg": PULSE.tolist()},
        [{"t": 4 * at, "ecg": value} for at, value in enumerate(ECG.tolist())],
        {"rate": 250, "data": [{"n": 7, "samples": part} for part in ECG.reshape(25, -1).tolist()]},
        {"rows": np.c_[SECONDS, ECG].tolist()},
        np.c_[SECONDS, ECG].tolist(),
    ],
    ids=["lists", "rows", "packets", "pairs", "bare pairs"],
)
def test_json_is_read_by_its_structure(document, indent, load):
    got = load(json.dumps(document, indent=indent))
    assert (got.rate_hz, got.samples.tolist()) == (250, [ECG.tolist()])


def test_what_titles_state_is_used_or_named(load, caplog):
    got = load("Patient: R. Example\nRecorded: 2025-05-06 07:08:09\nfs: 250\n\n" + rows(ECG))
    assert (f"{got.start:%F %T}", got.rate_hz) == ("2025-05-06 07:08:09", 250)
    assert "not kept, of the lines above the table: Patient" in caplog.text


@settings(max_examples=250)
@given(
    name=st.sampled_from(EXPORTS),
    at=st.integers(0, 330),
    new=st.text(max_size=3) | st.sampled_from(["\n", "9" * 9, "-", "0", '"', ",", "\t", "e99"]),
    dropped=st.sampled_from([0, 1, 4, 40, 10**6]),
)
def test_a_damaged_header_gives_a_recording_or_one_line(name, at, new, dropped, load):
    text = (FILES / name).read_text("utf-8")[:2500]
    try:
        assert load(text[:at] + new + text[at + dropped :]).length
    except FormatError as error:
        assert "\n" not in str(error)
