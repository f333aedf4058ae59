import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.device.frames import SYNC, Frame, FrameParser, first_sample
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.reader.lines import LineParser
from support.boards import damaged, lines

SIGNAL = list(range(1840, 1850))
BOOT = b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nmode:DIO, div:1\r\n"
CUTS = st.lists(st.integers(0, 3000), max_size=20)


def in_pieces(parser, data, cuts):
    edges = [0, *sorted(cuts), None]
    return [item for n in range(len(cuts) + 1) for item in parser.feed(data[slice(*edges[n:][:2])])]


def slots(data, cuts=()):
    """The text's samples, with the reason in place of a missing one, and "reset" at a restart."""
    found = []
    for block in in_pieces(LineParser(), data, cuts):
        if block is None:
            found.append("reset")
        else:
            found += [block.missing or n / 10**block.decimals for n in block.samples.tolist()]
    return found


@st.composite
def frames(draw):
    rate_hz, sequence = draw(st.integers(125, 4000)), draw(st.integers(0, 2**32 - 9))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    counts = np.diff([first_sample(sequence + n, rate_hz) for n in range(9)])
    return [
        Frame(sequence + n, rate_hz, random.integers(0, 4096, count), leads_off=n == 3)
        for n, count in enumerate(counts)
    ]


@given(frames(), st.lists(st.binary() | st.just(SYNC), min_size=8, max_size=8), CUTS)
def test_frames_are_found_amid_any_garbage_however_it_is_cut(sent, garbage, cuts):
    wire = b"".join(junk + frame.encode() for junk, frame in zip(garbage, sent, strict=True))
    got = in_pieces(FrameParser(), wire + bytes(1000), cuts)
    assert [*map(Frame.encode, got)] == [*map(Frame.encode, sent)]


@given(frames(), st.integers(0, 2**32), st.floats(0, 0.05))
def test_just_the_frames_that_came_intact_are_accepted(sent, seed, share):
    sent = [*map(Frame.encode, sent)]
    wire = damaged(b"".join(sent), np.random.default_rng(seed), share)
    got = FrameParser().feed(wire + bytes(1000))
    assert [*map(Frame.encode, got)] == [frame for frame in sent if frame in wire]


def test_samples_that_spell_lines_of_text_are_not_read_as_text():
    frame = Frame(0, 20_000, np.full(400, int.from_bytes(b"5\n", "little")))
    assert slots(frame.encode()[5:]) == []


@given(
    st.lists(st.integers(-9999, 32767), max_size=200),
    st.sampled_from([b"\n", b"\r\n", b"\r", b"\n\n", b" \r\n", b",\n"]),
    CUTS,
)
def test_any_numbers_come_through_unaltered_however_they_are_cut(values, end, cuts):
    assert slots(lines(SIGNAL + values, end), cuts) == SIGNAL + values


PIECES = st.sampled_from([lines(SIGNAL), b"!\n" * 9, BOOT, b"1.5\n" * 9, b"9" * 300, b"a:1\n" * 9])
PIECES |= st.just(b"".join(b"%d,%d\n" % (4 * n, n * n % 97) for n in range(70)))
ODD_LINES = st.from_regex(rb"-?\d{1,11}(\.\d{1,8})?\n", fullmatch=True)


@given(
    st.lists(st.tuples(st.binary() | PIECES | ODD_LINES | frames(), st.floats(-2, 12))),
    st.none() | st.floats(0.5, 30_000),
)
def test_no_stream_or_clock_breaks_the_reader(stream, rate_hz):
    reader, now_s, chunks = Acquisition(rate_hz=rate_hz), 1e9, []
    for data, step_s in stream:
        now_s += step_s
        data = data if isinstance(data, bytes) else b"".join(map(Frame.encode, data))
        chunks += reader.feed(data, now_s)
        reader.command(now_s)
    for chunk in chunks + reader.flush():
        assert chunk.recording.length
        assert 0 < chunk.recording.rate_hz <= 1000


@pytest.mark.parametrize(
    "start", [b"", b"46\r\n", b"\n", BOOT, BOOT + b"7\r\n", b"\xfe\n5\n\x80x\n"]
)
def test_boot_text_and_a_cut_first_line_are_skipped(start):
    assert slots(start + lines(SIGNAL)) == SIGNAL


@pytest.mark.parametrize(
    ("between", "read"),
    [
        (b"WiFi connected\n", []),
        (b"HR:100\n", []),
        (b"18.6\n", ["lost"]),
        (b"\xff\x00\xfe\n", []),
        (b"18\xff46\n", ["lost"]),
        (b"\xff\xfe1846\n", ["lost"]),
        (b"18x6\n", ["lost"]),
        (b"18461847\n", ["lost"]),
        (b"18W (99) task slow\n46\n", ["lost"]),
        (b"nan\n", ["lost"]),
        (b"!\r\n!\r\n", ["leads_off"] * 2),
        (BOOT + b"7\n", ["reset"]),
    ],
)
@pytest.mark.parametrize("cuts", [(), (60,)])
def test_a_damaged_number_is_a_gap_and_a_message_is_not(between, read, cuts):
    assert slots(lines(SIGNAL) + between + lines(SIGNAL), cuts) == SIGNAL + read + SIGNAL


@pytest.mark.parametrize("form", [b"ecg:%d\n", b">ECG:%d\r\n", b"Value = %d\n", b"%d.00\r\n"])
@pytest.mark.parametrize("off", [0, 9])
def test_labels_and_idle_decimals_are_seen_through(form, off):
    text = b"!\n" * off + b"".join(form % value for value in SIGNAL)
    assert slots(text) == ["leads_off"] * off + SIGNAL


@pytest.mark.parametrize("start", [[], [2] * 9, [1.5] * 9])
def test_decimals_are_kept_whenever_they_first_come(start):
    volts = [*start, 1.5, 1.62, 1.7, 1.65, 1.6, 1.5, 1.4, 1.5, 1.655, 1.6]
    assert slots(b"".join(b"%g\n" % value for value in volts)) == volts


WAVE = np.random.default_rng(0).integers(1700, 2000, 200).tolist()


def rows(form, values=WAVE):
    return "".join(
        form.format(n=n, ms=48_000 + 4 * n, v=v, volts=v / 1241, other=values[-n]) + "\r\n"
        for n, v in enumerate(values)
    ).encode()


@pytest.mark.parametrize(
    "form",
    [
        "{ms},{v}",
        "{v}\t{ms}",
        "{n}; {v}; 72",
        "0 4095 {v}",
        "ECG:{v},BPM:72",
        "Time: {ms} ms, Raw: {v}, Voltage: {volts:.3f} V",
        '{{"t":{ms},"ecg":{v}}}',
        '{{"ecg":{v}}}',
        ">ecg:{v}\n>bpm:72",
        "\x1b[0;32mI ({ms}) adc: value {v}\x1b[0m",
    ],
)
@pytest.mark.parametrize("start", [b"", BOOT, b"time,ecg\n", b"46\n"])
def test_the_ecg_is_found_among_several_numbers_a_line(form, start):
    assert slots(start + rows(form), range(0, 3000, 170)) == WAVE


@pytest.mark.parametrize("before", [20, 200])
@pytest.mark.parametrize(
    ("between", "read"),
    [
        (b"482111852\n", ["lost"]),
        (b"1852\n", ["lost"]),
        (b"48211,185248215,1853\n", ["lost"]),
        (b"48211,18\xff2\n", ["lost"]),
        (b"WiFi connected in 3 s\n", []),
        (b"48211,!\n", ["leads_off"]),
        (b"!\n" * 9 + b"Leads off! Check electrodes.\n", ["leads_off"] * 10),
    ],
)
def test_a_damaged_row_is_a_gap_and_a_message_is_not(before, between, read):
    sent = rows("{ms},{v}").splitlines(keepends=True)
    text = b"".join([*sent[:before], between, *sent[before:], sent[-1]])
    assert slots(text) == WAVE[:before] + read + WAVE[before:] + WAVE[-1:]


def test_rows_may_follow_leads_off_and_may_flag_it():
    text = b"!\n" * 20 + rows("ecg:{v},lo:0") + b"ecg:4095,lo:1\n"
    assert slots(text) == ["leads_off"] * 20 + WAVE + ["leads_off"]
    assert slots(b"!\n" * 20 + rows("{ms},{v}")) == ["leads_off"] * 20 + WAVE


def test_a_leap_after_another_label_is_not_taken_for_a_cut_number():
    beats = [500] * 9 + [700, 1300, 600] * 5
    assert slots(rows("ecg:{v}\nbpm:72", beats)) == beats


def test_a_first_row_that_was_cut_in_its_sample_is_skipped():
    assert slots(rows("{v},{ms}")[2:]) == WAVE[1:]


def test_a_wave_that_starts_by_rising_is_not_taken_for_a_clock():
    rising = [*range(1000, 1100), *WAVE]
    assert slots(rows("{ms},{v},72", rising)) == rising


def test_two_signals_are_not_guessed_at_but_can_be_picked(caplog):
    unsure, told, chunks = Acquisition(), Acquisition(columns=["1"], rate_hz=200), []
    for second in range(10):
        assert unsure.feed(rows("{other},{v}"), second) == []
        chunks += told.feed(rows("{other},{v}"), second)
    assert caplog.text.count("2 columns could be the signal (0, 1); pick with --column") == 1
    assert unsure.baud == 115_200
    assert [n for chunk in chunks + told.flush() for n in chunk.recording.samples[0]] == WAVE * 10
