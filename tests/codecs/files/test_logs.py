"""Serial logs and tables of many kinds, each made from the same samples at 250 Hz."""

import csv
import json
import logging
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.codecs.files import read
from leadwire.codecs.files.table import gathering
from leadwire.codecs.files.text import tables
from leadwire.codecs.recording import Gap
from leadwire.dsp import signals
from leadwire.dsp.errors import FormatError
from support import CASES

RNG = np.random.default_rng(4)
ADC = np.rint(1850 + 900 * signals.ecg(6, 250, RNG) + RNG.normal(0, 6, 1500)).astype(int).tolist()
T0 = datetime(2025, 3, 14, 23, 59, 57, tzinfo=UTC)
BOOT = "ets Jul 29 2019 12:21:46\n\nrst:0x1 (POWERON_RESET),boot:0x13\nentry 0x400805e4\n"
PUTTY = "=~=~=~=~=~=~= PuTTY log 2025.03.14 09:26:53 =~=~=~=~=~=~=\n"


def at(row, burst=1):
    return T0 + timedelta(milliseconds=4 * (row // burst * burst))


def clock(row, burst=1):
    return f"{at(row, burst):%H:%M:%S.%f}"[:-3]


def table(line, above=""):
    return above + "".join(line(row, value) + "\n" for row, value in enumerate(ADC))


@pytest.fixture
def load(tmp_path):
    def load(content, name="log.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


UNTIMED = {
    "boot text": table(lambda i, v: f"{v}", BOOT),
    "boot noise": b"\xfe\x00r\x9c\x81l\xec\x00\x12\n" * 40 + table(lambda i, v: f"{v}").encode(),
    "cut first line": table(lambda i, v: f"{v}", PUTTY + "47\n"),
    "cut last line": table(lambda i, v: f"{v}") + "18",
    "double spaced": table(lambda i, v: f"{v}\r\r"),
    "spaced wider": table(lambda i, v: f"{v}\n\n\n"),
    "empty rows": table(lambda i, v: f"{v}" + "\n" * {300: 1, 600: 2, 1499: 9}.get(i, 0)),
    "line ends in quotes": table(lambda i, v: f'"{v}\r\n"\r'),
    "counts and their volts": table(lambda i, v: f"{v},{v / 1241:.2f}", "raw,voltage\n"),
    "a list in JSON": f'{{"id":7,"ecg":{ADC}}}',
    "an array in C": f"int ecg[1500] = {{{str(ADC)[1:-1]}}};",
    "trailing comma": table(lambda i, v: f"{v},"),
    "colours": table(lambda i, v: f"\x1b[0;32m{v}\x1b[0m"),
    "plotter": table(lambda i, v: f"ECG:{v}", BOOT),
    "plotter with limits": table(lambda i, v: f"Min:0,Max:4095,Signal:{v}"),
    "plotter with bare limits": table(lambda i, v: f"0 4095 {v}"),
    "plotter with rate": table(lambda i, v: f"ECG: {v}\tBPM: {60 + i // 200}"),
    "bare rate": table(lambda i, v: f"{v},{60 + i // 200}"),
    "teleplot": table(lambda i, v: f">ecg:{v}\n>lo:0"),
    "sentence": table(lambda i, v: f"Analog value = {v}"),
    "word": table(lambda i, v: f"ECG {v}"),
    "pin": table(lambda i, v: f"A0={v}"),
    "tag": table(lambda i, v: f"ECG,{v}"),
    "messages between": table(lambda i, v: f"{v}" + "\nBPM: 67" * (i % 250 == 249)),
    "flags": table(lambda i, v: f"{v},0,0", "ecg,lo+,lo-\n"),
    "pandas index": table(lambda i, v: f"{i},{v}", ",0\n"),
    "counter that wraps": table(lambda i, v: f"{i % 256},{v}"),
    "quoted thousands": table(lambda i, v: f'{i},"{v:,}"', "n,adc\n"),
    "scientific": table(lambda i, v: f"{v:.18e}"),
    "packets": "".join(",".join(map(str, ADC[i : i + 20])) + ",\n" for i in range(0, 1500, 20)),
    "python list": str(ADC),
    "C array": "const int ecg[] = {" + ", ".join(map(str, ADC)) + "};\n",
    "row with a name": "ecg;" + ";".join(map(str, ADC)),
    "UTF-16 with no mark": table(lambda i, v: f"{v}\r").encode("utf-16-le"),
}
TIMED = {
    "monitor": table(lambda i, v: f"{clock(i, 8)} -> {v}", f"{clock(0)} -> entry 0x400805e4\n"),
    "monitor and plotter": table(lambda i, v: f"{clock(i, 8)} -> ECG:{v}"),
    "monitor and millis": table(lambda i, v: f"{clock(i, 8)} -> {900 + 4 * i},{v}"),
    "monitor and header": table(lambda i, v: f"{clock(i, 8)} -> {v},0", f"{clock(0)} -> ecg,lo\n"),
    "platformio": table(lambda i, v: f"{clock(i, 4)} > {v}"),
    "teraterm": table(lambda i, v: f"[{at(i, 4):%Y-%m-%d} {clock(i, 4)}] {v}"),
    "coolterm seconds": table(lambda i, v: f"{at(i):%Y-%m-%d %H:%M:%S}\t{v}"),
    "python logging": table(lambda i, v: f"{at(i):%Y-%m-%d} {clock(i).replace('.', ',')} {v}"),
    "iso": table(lambda i, v: f"{at(i).isoformat()},{v}", "timestamp,ecg\n"),
    "iso last": table(lambda i, v: f"{v},{at(i):%Y-%m-%dT%H:%M:%S.%fZ}", "ecg,when\n"),
    "german": table(lambda i, v: f"{at(i):%d.%m.%Y} {clock(i).replace('.', ',')};{v}"),
    "american": table(lambda i, v: f'"{at(i):%m/%d/%Y %I:%M:%S.%f %p}",{v}', "Time,Value\n"),
    "month name": table(lambda i, v: f"{at(i):%d-%b-%Y} {clock(i)},{v}"),
    "date column": table(lambda i, v: f"{at(i):%Y-%m-%d},{clock(i)},{v}", "date,time,ecg\n"),
    "physionet": table(
        lambda i, v: f"'0:{i / 250:06.3f}',{v}", "'Elapsed time','II'\n'hh:mm:ss.mmm','uV'\n"
    ),
    "millis": table(lambda i, v: f"{48211 + 4 * i} {v}", BOOT),
    "millis cut": table(lambda i, v: f"{48211 + 4 * i if i else 211},{v}"),
    "micros that wrap": table(lambda i, v: f"{(2**32 - 10**6 + 4000 * i) % 2**32},{v}"),
    "signed micros": table(lambda i, v: f"{(2**32 - 10**6 + 4000 * i) % 2**32 - 2**31},{v}"),
    "16-bit millis": table(lambda i, v: f"{(64000 + 4 * i) % 2**16}\t{v}", "ms\tadc\n"),
    "unix seconds": table(lambda i, v: f"{at(i).timestamp()!r},{v}", "t,value\n"),
    "index and time": table(lambda i, v: f"{i},{i / 250},{v}", "n,Time (s),ECG\n"),
    "spaced header": table(lambda i, v: f"{i * 4:8} {v:8}", "Time (ms) ECG (raw)\n"),
    "json lines": table(lambda i, v: f'{{"t": {4 * i}, "ecg": {v}}}'),
    "esp-idf log": table(lambda i, v: f"I ({(310 + 4 * i) // 10 * 10}) ECG: {v}"),
    "text column": table(lambda i, v: f"{i / 250},{v},fine", "time,ecg,note\n"),
    "sparse text column": table(lambda i, v: f"{i / 250},{v},{'cough' * (i == 9)}", "t,ecg,note\n"),
    "rate in a title": table(lambda i, v: f"{v}", "Name,X\nSample Rate,250 hertz\nUnit,µV\n\n"),
    "rate in a comment": table(lambda i, v: f"{v}", "# Sampling Rate (Hz):= 250.00\n"),
    "footer under stamps": table(lambda i, v: f"{clock(i)},{v}", "time,ecg\n") + "Total,1500\n",
    "zone last": table(lambda i, v: f"{v},{at(i):%F %T.%f %z}"),
    "units in cells": table(lambda i, v: f"{4 * i} ms;{v} uV", "t;II\n"),
    "full-width digits": table(lambda i, v: f"{4 * i}，{v}".replace("1", "１"), "t（ms），ecg\n"),
    "markdown": table(lambda i, v: f"| {4 * i} | {v} |", "```\n| ms | ecg |\n|---|---|\n") + "```",
    "host clock": table(lambda i, v: f"{i // 50 * 0.2 + i % 50 * 1e-4:.4f},{v}", "time,ecg\n"),
    "footer": table(lambda i, v: f"{i / 250},{v}", "time,ecg\n") + "Total,1500\n",
}


@pytest.mark.parametrize("kind", [*UNTIMED, *TIMED])
def test_every_kind_of_log_gives_the_samples_and_the_rate(kind, load):
    recording = load(TIMED[kind]) if kind in TIMED else load(UNTIMED[kind], rate_hz=250)
    assert (recording.rate_hz, recording.gaps) == (250, ())
    assert recording.samples.tolist() == [ADC]


@pytest.mark.parametrize("kind", UNTIMED)
def test_without_times_the_message_names_the_flag(kind, load):
    with pytest.raises(FormatError, match="--rate"):
        load(UNTIMED[kind])


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        (table(lambda i, v: f"{v / 1000:.3f}"), "NU"),
        (table(lambda i, v: f"{v / 1000:.3f}".replace(".", ",")), "NU"),
        (table(lambda i, v: f"{v / 1000:.3f}".replace(".", ","), "U, V\n"), "V"),
        (table(lambda i, v: f"{v / 1000:.3f} V"), "V"),
        (table(lambda i, v: f"Voltage: {v / 1000:.3f}V"), "V"),
        (table(lambda i, v: f"{i / 250:.3f} {v / 1000}".replace(".", ","), "t ecg_mv\n"), "mV"),
        (table(lambda i, v: f'"{i / 250}","{v / 1000}"'.replace(".", ","), "t,II [µV]\n"), "uV"),
        (table(lambda i, v: f"{np.float32(v / 1000):.18e}"), "NU"),
    ],
    ids=range(8),
)
def test_decimals_keep_their_value_and_unit(content, unit, load):
    recording = load(content, rate_hz=250)
    assert recording.leads[0].unit == unit
    assert recording.physical(0) == pytest.approx(np.array(ADC) / 1000, abs=1e-12)


def test_values_too_fine_to_keep_are_rounded_with_a_warning(load, caplog):
    values = np.random.default_rng(1).normal(size=500)
    recording = load("\n".join(map(str, values)), rate_hz=250)
    assert recording.physical(0) == pytest.approx(values, abs=5e-7)
    assert "rounded" in caplog.text


@pytest.mark.parametrize("kind", ["millis", "iso", "index and time", "counter that wraps"])
@pytest.mark.parametrize("missing", [1, 30])
def test_a_hole_in_exact_times_is_a_gap_of_its_length(kind, missing, load):
    lines = (TIMED | UNTIMED)[kind].splitlines()
    first = len(lines) - len(ADC) + 250
    recording = load("\n".join(lines[:first] + lines[first + missing :]), rate_hz=250)
    assert recording.gaps == (Gap(250, 250 + missing),)
    assert recording.samples[0, 250 + missing :].tolist() == ADC[250 + missing :]


def test_a_hole_in_arrival_times_is_a_gap_and_a_late_burst_is_not(load):
    lines = [f"{clock(1120 if 1000 <= i < 1120 else i, 8)} -> {v}" for i, v in enumerate(ADC)]
    recording = load("\n".join(lines[:400] + lines[640:]))
    assert recording.rate_hz == pytest.approx(250, rel=0.003)
    assert recording.gaps == (Gap(400, 640),)


@pytest.mark.parametrize("rate_hz", [97.3, 128, 333.3, 360, 512, 700, 960, 1000, 2000])
def test_times_rounded_to_milliseconds_give_the_rate_and_no_gap(rate_hz, load):
    recording = load(table(lambda i, v: f"{int(1000 * i / rate_hz)},{v}", "millis,ecg\n"))
    assert recording.rate_hz == pytest.approx(rate_hz, rel=2e-4)
    assert recording.gaps == ()


@pytest.mark.parametrize("jitter_ms", [0.3, 1, 3])
def test_jitter_is_not_loss(jitter_ms, load):
    late = np.sort(4 * np.arange(1500) + np.random.default_rng(2).normal(0, jitter_ms, 1500))
    recording = load(table(lambda i, v: f"{5000 + late[i]:.0f},{v}", "millis,ecg\n"))
    assert (recording.rate_hz, recording.gaps) == (250, ())


@pytest.mark.parametrize("seed", range(5))
def test_short_holes_show_through_jitter(seed, load):
    times = 5 * np.arange(1500) + np.random.default_rng(seed).integers(-1, 2, 1500)
    lines = [f"{5000 + times[i]},{v}" for i, v in enumerate(ADC)]
    recording = load("\n".join(lines[:400] + lines[402:900] + lines[905:]))
    assert (recording.rate_hz, recording.gaps) == (200, (Gap(400, 402), Gap(900, 905)))


@pytest.mark.parametrize("period_ms", [1.1, 2.3, 5.2])
def test_a_loop_with_no_timer_has_a_rate_and_no_gaps(period_ms, load):
    times = np.cumsum(np.random.default_rng(0).normal(period_ms, 0.05, 1500)).astype(int)
    recording = load(table(lambda i, v: f"{times[i]},{v}", "millis,ecg\n"))
    assert (recording.rate_hz, recording.gaps) == (pytest.approx(1000 / period_ms, 0.003), ())


def test_rows_lost_here_and_there_all_become_gaps(load):
    kept = np.r_[True, np.random.default_rng(0).random(1498) > 0.08, True]
    recording = load("\n".join(f"{i / 100},{ADC[i]}" for i in np.flatnonzero(kept)))
    assert (recording.rate_hz, recording.missing(0).tolist()) == (100, (~kept).tolist())


@pytest.mark.parametrize("line", [lambda i: f"{4 * i},", lambda i: f"{clock(i, 8)} -> "])
def test_a_long_log_is_read_in_blocks_with_its_holes_in_place(line, load, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(gathering, "UNTHINNED_ROWS", 1000)
    rows = [*range(5200), *range(5440, 9000)]
    recording = load("\n".join(f"{line(i)}{ADC[i % 1500]}" for i in rows))
    assert (recording.rate_hz, recording.gaps) == (250, (Gap(5200, 5440),))
    assert recording.samples[0, 7500:].tolist() == ADC


def test_a_reset_is_marked_and_said(load, caplog):
    recording = load(table(lambda i, v: BOOT * (i == 700) + f"{300 + 4 * (i % 700)},{v}"))
    assert [(gap.start, gap.stop) for gap in recording.gaps] == [(700, 950), (1650, 1900)]
    assert "starts again at row 701" in caplog.text


@pytest.mark.parametrize(
    "line",
    [
        lambda i, v, off: "!" if off else f"{v}",
        lambda i, v, off: "Leads off!" if off else f"ECG:{v}",
        lambda i, v, off: "!" if off else f"{4 * i},{v}",
        lambda i, v, off: f"{4 * i},{'!' if off else v}",
        lambda i, v, off: f"{clock(i, 8)} -> {'!' if off else v}",
        lambda i, v, off: f"ecg:{4095 if off else v},leads_off:{int(off)}",
    ],
)
def test_leads_off_is_a_gap_with_that_reason(line, load):
    recording = load(table(lambda i, v: line(i, v, 500 <= i < 750)), rate_hz=250)
    assert recording.gaps == (Gap(500, 750, "leads_off"),)
    assert recording.samples[0, 750:].tolist() == ADC[750:]


@pytest.mark.parametrize(
    "content",
    [
        table(lambda i, v: f"{v},{500 <= i < 750}", "ecg,leads_off\n"),
        table(lambda i, v: f"{v};{str(500 <= i < 750).upper()}", "ECG;LO+\n"),
        table(lambda i, v: json.dumps({"ecg": v, "leads_off": 500 <= i < 750})),
    ],
    ids=["python", "spreadsheet", "json"],
)
def test_a_flag_may_be_true_or_false(content, load):
    recording = load(content, rate_hz=250)
    assert recording.gaps == (Gap(500, 750, "leads_off"),)
    assert recording.samples[:, :500].tolist() == [ADC[:500]]


def test_the_first_sample_is_kept_when_the_leads_then_come_off(load):
    recording = load(table(lambda i, v: "Leads off" if 1 <= i < 9 else f"{v}"), rate_hz=250)
    assert (recording.length, recording.gaps) == (1500, (Gap(1, 9, "leads_off"),))
    assert recording.samples[0, 0] == ADC[0]


def test_times_and_samples_on_lines_of_their_own_are_not_read_as_one_signal(load):
    with pytest.raises(FormatError, match="take turns"):
        load(table(lambda i, v: f"{1500 + 4 * i}\n{v}"), rate_hz=250)


def test_a_log_that_is_mostly_leads_off_keeps_its_length(load):
    recording = load(table(lambda i, v: "!" if i < 1300 else f"{v}"), rate_hz=250)
    assert (recording.length, recording.gaps) == (1500, (Gap(0, 1300, "leads_off"),))


@pytest.mark.parametrize("cell", ["", '""', "NaN", "#N/A", "-", "error", "18\ufffd4"])
@pytest.mark.parametrize("row", [0, 1, 700, 1499])
def test_a_cell_without_a_number_is_a_gap(cell, row, load):
    recording = load(table(lambda i, v: f"{i / 250},{cell if i == row else v}", "time,ecg\n"))
    assert (recording.length, recording.gaps) == (1500, (Gap(row, row + 1),))
    assert recording.leads[0].name == "ecg"


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "about 0.1"])
@pytest.mark.parametrize("row", [0, 700])
def test_a_row_without_a_time_keeps_its_sample(cell, row, load):
    recording = load(table(lambda i, v: f"{cell if i == row else i / 250},{v}", "time,ecg\n"))
    assert (recording.rate_hz, recording.samples.tolist()) == (250, [ADC])


def test_a_spoiled_first_row_is_not_taken_for_the_header(load):
    recording = load(table(lambda i, v: f"{clock(i)},{v if i else 'about 9'},ok", "t,ecg,note\n"))
    assert (recording.leads[0].name, recording.gaps) == ("ecg", (Gap(0, 1),))


def test_an_accountants_minus_is_a_minus(load):
    assert load("ecg\n5\n(3)\n4-\n-2\n", rate_hz=250).samples.tolist() == [[5, -3, -4, -2]]


def test_times_that_belie_their_unit_need_the_rate(load):
    content = table(lambda i, v: f"{4 * i},{v}", "time (s),ecg\n")
    with pytest.raises(FormatError, match=r"4 apart.*--rate"):
        load(content)
    assert load(content, rate_hz=250).rate_hz == 250


def test_a_garbled_line_keeps_its_place(load, caplog):
    recording = load(table(lambda i, v: "18x4" if i == 9 else f"{v}"), rate_hz=250)
    assert (recording.length, recording.gaps) == (1500, (Gap(9, 10),))
    assert "18x4" in caplog.text


def test_two_plausible_columns_need_heartbeats_or_the_flag(load):
    content = table(lambda i, v: f"{4 * i},{v},{v // 2}", "ms,raw,filtered\n")
    assert [lead.name for lead in load(content).leads] == ["raw", "filtered"]
    with pytest.raises(FormatError, match=r"1 a, 2 b.*--column"):
        load(table(lambda i, v: f"{4 * i},{i * i % 97},{i * i % 89}", "ms,a,b\n"))
    assert load(content, columns=["RAW"]).samples.tolist() == [ADC]
    assert load(content, columns=["2", "1"]).samples[1].tolist() == ADC
    assert [lead.name for lead in load(content, lead_names=["I", "II"]).leads] == ["I", "II"]
    with pytest.raises(FormatError, match="no column 'ecg'"):
        load(content, columns=["ecg"])


def test_named_leads_are_all_read_and_scalp_names_mean_eeg(load):
    ecg = load(table(lambda i, v: f"{i},{v},{-v}", "'sample #','MLII','V5'\n"), rate_hz=360)
    eeg = load(table(lambda i, v: f"{v},{-v}", "Fp1,Cz\n"), rate_hz=160)
    assert ([lead.name for lead in ecg.leads], ecg.kind, eeg.kind) == (["MLII", "V5"], "ecg", "eeg")


def test_the_start_comes_from_dates_that_are_beyond_doubt(load, caplog):
    assert load(TIMED["iso"]).start == load(TIMED["unix seconds"]).start == T0
    for kind in ("german", "american", "month name", "date column"):
        assert load(TIMED[kind]).start.replace(tzinfo=UTC) == T0
    zoned = load(TIMED["iso"].replace("+00:00", "+05:30")).start
    assert zoned.tzinfo == timezone(timedelta(hours=5.5))
    assert load(TIMED["micros that wrap"]).start is None
    assert load(table(lambda i, v: f"01/02/2025 {clock(i)},{v}")).start is None
    assert "day or the month first" in caplog.text


def test_flags_fill_in_but_do_not_overrule(load, caplog):
    bare = load(UNTIMED["boot text"], rate_hz=250, gain=1365, lead_names=["II"])
    assert (bare.leads[0].name, bare.signal(0)[0], caplog.text) == ("II", ADC[0] / 1365, "")
    stated = load(TIMED["physionet"], rate_hz=500, gain=1365, lead_names=["V1"])
    assert (stated.rate_hz, stated.leads[0].name, stated.leads[0].gain) == (250, "II", 1)
    assert all(flag in caplog.text for flag in ("--rate 500", "--gain 1365", "--lead-name V1"))


@settings(max_examples=60)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.lists(st.sampled_from(["", "Ward 7, bed 2", "2025", "Gerät: AD8232"]), max_size=3),
    case=st.sampled_from([str, str.upper, str.lower]),
    quote=st.sampled_from(["", '"']),
    empty_rows=st.sets(st.integers(1, 200), max_size=3),
    filled_out=st.booleans(),
)
def test_how_a_table_was_saved_does_not_matter(
    tmp_path, encoding, marks, line_end, titles, case, quote, empty_rows, filled_out
):
    rows = [[case("Time (s)"), case("ECG (mV)")]]
    rows += [[f"{i / 250:.3f}", f"{(v - 1850) / 1000:.3f}"] for i, v in enumerate(ADC[:200])]
    lines = [marks[0].join(quote + c.replace(".", marks[1]) + quote for c in row) for row in rows]
    for row in empty_rows:
        lines.insert(row, marks[0] * filled_out)
    (tmp_path / "t.csv").write_bytes(line_end.join(titles + lines).encode(encoding))
    recording = read(tmp_path / "t.csv")
    assert (recording.rate_hz, recording.gaps, recording.leads[0].unit) == (250, (), "mV")
    assert (recording.samples + 1850).tolist() == [ADC[:200]]


@pytest.mark.parametrize(("cell", "count"), [('""', 1), ("", 3), ("", 400)])
@pytest.mark.parametrize("block", [2**19, 1000])
def test_empty_cells_in_a_single_column_are_a_gap(load, monkeypatch, cell, count, block):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", block)
    text = table(lambda i, v: cell if 590 <= i < 590 + count else f"{v}", "ecg\n")
    recording = load(text, rate_hz=250)
    assert (recording.length, recording.gaps) == (1500, (Gap(590, 590 + count),))


@pytest.mark.parametrize("label", ["", "ECG Value: "])
@pytest.mark.parametrize(
    "words", ["Lead off detected!", "Leads off! Check electrodes.", "Electrodes disconnected"]
)
def test_leads_off_in_a_sentence_keeps_its_time(load, label, words):
    recording = load(table(lambda i, v: words if 300 <= i < 400 else f"{label}{v}"), rate_hz=250)
    assert (recording.length, recording.gaps) == (1500, (Gap(300, 400, "leads_off"),))


@pytest.mark.parametrize("waited_s", [0.5, 2])
def test_rows_that_waited_for_the_logger_do_not_raise_the_rate(load, waited_s):
    text = table(
        lambda i, v: f"{1.7e9 + max(i / 250, waited_s + i / 20_000):.6f},{v}", "time,ecg\n"
    )
    recording = load(text)
    assert (recording.rate_hz, recording.samples.tolist()) == (250, [ADC])


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_list_of_rows(load, indent, caplog):
    recording = load(json.dumps([{"t": 4 * i, "v": v} for i, v in enumerate(ADC)], indent=indent))
    assert (recording.rate_hz, recording.samples.tolist(), caplog.text) == (250, [ADC], "")


def test_the_captures_of_the_test_data(caplog):
    caplog.set_level(logging.ERROR)
    with (CASES / "captures" / "expected.csv").open() as file:
        for row in csv.DictReader(file):
            rate_hz = None if row["rate_is_in_file"] == "yes" else float(row["rate_hz"])
            recording = read(CASES / "captures" / row["file"], rate_hz=rate_hz)
            assert (recording.rate_hz, recording.duration_s) == (float(row["rate_hz"]), 20)
