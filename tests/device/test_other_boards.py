"""Other people's sketches and packets, in simulated time."""

import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.device.capture import Capture
from leadwire.device.frames import Frame
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.reader.identity import Identity
from leadwire.device.reader.packets import FRAMINGS, PacketParser
from leadwire.node.clinical.analysis import analyze_recording
from support import CASES
from support.boards import BOARD_CASES, arrivals, heartbeat, identity, lines, runs

T0 = 1_800_000_000.0
ECG = heartbeat(30, 250).samples[0] // 4 + 500
NOISE = np.random.default_rng(0).integers(490, 510, (6, len(ECG)))


def play(data, due_s, step_s=0.2, **options):
    """The reader, and the runs that it makes of bytes that each come at their time."""
    reader, chunks, late = Acquisition(**options), [], np.random.default_rng(0).uniform
    times_s = np.arange(0, due_s[-1] + step_s, step_s)
    for now_s, (start, stop) in zip(
        times_s[1:], pairwise(np.searchsorted(due_s, times_s, "right")), strict=True
    ):
        chunks += reader.feed(data[start * (now_s > step_s) : stop], T0 + now_s + late(0, 0.01))
    return reader, chunks + reader.flush()


def evenly(data, seconds, **options):
    return play(data, np.linspace(0, seconds, len(data)), **options)


def chords(*channels):
    return b"".join(
        struct.pack(f">HB{len(row)}HB", 0xC77C, at % 256, *row, 1)
        for at, row in enumerate(np.array(channels).T.tolist())
    )


@pytest.mark.parametrize("step_s", [0.05, 0.2])
@pytest.mark.parametrize("name", BOARD_CASES)
def test_each_capture_is_one_recording_at_68_bpm(name, step_s):
    rate_hz, off_s = BOARD_CASES[name]
    capture = Capture()
    for chunk in play(*arrivals(name), step_s)[1]:
        capture.add(chunk)
    (got,) = capture.recordings()
    assert (len(got.leads), got.duration_s) == (1, pytest.approx(20, abs=0.15))
    assert got.rate_hz == pytest.approx(rate_hz, rel=16 / 176 if "sparkfun" in name else 0.005)
    assert [gap.reason for gap in got.gaps] == ["leads_off"] * bool(off_s)
    edges_s = [at / got.rate_hz for gap in got.gaps for at in (gap.start, gap.stop)]
    assert edges_s == pytest.approx(off_s, abs=0.1)
    if step_s == 0.2:
        found = analyze_recording(got, waves=False)
        assert found.measurements.heart_rate_bpm == pytest.approx(68, abs=2)


@pytest.mark.parametrize("skipped_s", [0, 3, 6.5])
def test_lines_that_the_wire_paces_are_put_at_their_true_times(skipped_s):
    data, due_s = arrivals("sparkfun_esp32_9600_low")
    data = data[data.index(b"\n", int(960 * skipped_s)) + 1 :]
    (got,) = runs(play(data, due_s[: len(data)])[1])
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    sent = np.array(data.split()[: len(ends)], int)

    def peaks_s(values, times_s):
        tall = np.flatnonzero(np.diff(values, 2) < -150) + 1
        return times_s[tall[np.diff(tall, prepend=-99) > 40]]

    true_s = peaks_s(sent, ends / 960)
    read_s = peaks_s(got.samples[0].astype(int), np.arange(got.length) / got.rate_hz)
    assert len(true_s) > 10
    assert np.abs(np.diff(read_s) / np.diff(true_s) - 1).max() < 0.07  # 0.15 if taken as even


def test_a_timer_keeps_lines_of_any_length_even():
    values = (ECG + 500 + 150 * np.sin(np.arange(len(ECG)) / 500)).astype(int)
    due_s = np.repeat(np.arange(len(values)) / 250, [len(b"%d\r\n" % value) for value in values])
    (got,) = runs(play(lines(values), due_s)[1])
    assert got.samples[0].tolist() == values.tolist()


def test_a_heart_rate_is_no_ecg(caplog):
    labelled = (CASES / "boards" / "bioamp_bpm.bin").read_bytes()
    for data in (labelled, labelled.replace(b"BPM: ", b"") * 2):
        reader, chunks = play(data, np.arange(len(data)) // (data.index(b"\n") + 1) * 0.88)
        assert not chunks
        assert "no ECG" in reader.trouble


def test_unknown_binary_data_is_called_that(caplog):
    packets = b"".join(struct.pack("<Hi", 0xBEEF, value) for value in ECG.tolist())
    assert evenly(packets, 30)[1] == []
    assert "binary data" in caplog.text
    assert "power" not in caplog.text


def test_zeros_are_signal_where_they_are_brief_or_the_baseline():
    clipped, arrest = np.maximum(ECG - 400, 0), np.r_[ECG[:2000] - 500, [0] * 5500]
    clipped[1000:1050] = 0
    for values in (clipped, arrest):
        due_s = np.repeat(np.arange(len(values)) / 250, [len(b"%d\r\n" % v) for v in values])
        (got,) = runs(play(lines(values), due_s)[1])
        assert (got.gaps, got.samples[0].tolist()) == ((), values.tolist())


def test_every_channel_with_heartbeats_is_read_and_kept_through_an_arrest():
    arrest = np.r_[ECG[:2500], NOISE[0, 2500:]]
    data = chords(NOISE[1], arrest, NOISE[2], 1023 - arrest)
    (got,) = runs(evenly(data, 30, lead_names=["II"])[1])
    assert [lead.name for lead in got.leads] == ["II", "ECG4"]
    assert got.samples.tolist() == [arrest[:-1].tolist(), (1023 - arrest[:-1]).tolist()]
    (picked,) = runs(evenly(data, 30, columns=["2"])[1])
    assert picked.samples[0].tolist() == NOISE[2, :-1].tolist()


def test_a_channel_whose_electrodes_go_on_later_takes_over():
    late = np.r_[NOISE[0, :2500], ECG[2500:]]
    got = runs(evenly(chords(NOISE[1], late), 30)[1])[-1]
    assert got.samples[0, -2000:].tolist() == ECG[-2001:-1].tolist()


def test_a_counter_shows_gaps_and_a_damaged_one_makes_none():
    data, due_s = arrivals("olimex")
    kept = np.ones(len(data), bool)
    kept[17 * 1000 : 17 * 1020] = kept[17 * 2000 + 7] = False
    spoiled = np.frombuffer(data, np.uint8).copy()
    spoiled[17 * 3000 + 3] ^= 0x40
    (got,) = runs(play(spoiled[kept].tobytes(), due_s[kept])[1])
    assert [(gap.start, gap.stop) for gap in got.gaps] == [(1000, 1020), (2000, 2001)]
    sent = np.frombuffer(data, np.uint8).reshape(-1, 17)[:-1, 4:6].copy().view(">u2").ravel()
    assert np.array_equal(got.samples[0], sent * ~got.missing(0))


@pytest.mark.parametrize("baud", [230_400, 115_200])
def test_a_silent_chords_board_is_started(baud):
    reader, data, started, chunks = Acquisition(), chords(ECG), None, []
    for tenth in range(100):
        sent = b"" if started is None else data[150 * (tenth - started - 1) :][:150]
        chunks += reader.feed(sent, T0 + tenth / 10)
        if b"START" in reader.command(T0 + tenth / 10):
            assert started is None
            started = tenth if reader.baud == baud else None
    (got,) = runs(chunks)
    assert (reader.baud, got.rate_hz) == (baud, 250)
    assert got.samples[0].tolist() == ECG[: got.length].tolist()


@settings(max_examples=60)
@given(
    framing=st.sampled_from(FRAMINGS),
    junk=st.binary(max_size=30),
    step=st.integers(1, 300),
    dropped=st.integers(0, 16),
    seed=st.integers(0, 99),
)
def test_packets_however_cut_up_give_their_values_or_a_gap(framing, junk, step, dropped, seed):
    sent = np.random.default_rng(seed).integers(2, 9, (40, framing.samples, framing.channels))
    packets = []
    for number, values in enumerate(sent):
        packet = bytearray(framing.head.ljust(framing.at, bytes([number])))
        packet += values.astype(framing.dtype).tobytes()
        packets.append(packet.ljust(framing.size - len(framing.tail), b"\0") + framing.tail)
    del packets[20][dropped % framing.size]
    data, parser = junk + b"".join(packets), PacketParser()
    blocks = [b for at in range(0, len(data), step) for b in parser.feed(data[at : at + step])]
    got = np.concatenate([block.samples for block in blocks]).reshape(-1, *sent.shape[1:])
    lost = [at for at, values in enumerate(got) if not values.any()]
    assert (parser.framing, len(got)) == (framing, 39)
    assert lost in ([20], [19, 20])
    assert np.array_equal(np.delete(got, lost, 0), np.delete(sent[:39], lost, 0))


def test_only_the_board_that_first_named_itself_is_read(caplog):
    reader, now_s = Acquisition(rate_hz=250, identity=Identity(pin=True)), T0

    def connect(board, value, text=False):
        nonlocal now_s
        chunks = reader.unplugged() + reader.feed(identity(board, value) if board else b"", now_s)
        for at in range(200):
            now_s += 0.02
            frame = Frame(at, 250, np.full(5, value), boot=value).encode()
            chunks += reader.feed(lines([value] * 5) if text else frame, now_s)
        return {n for c in chunks + reader.flush() for n in c.recording.samples[0].tolist()}

    assert connect("aa" * 6, 1) == {1}
    for other in [("bb" * 6, 2), ("", 3), ("", 4, True)]:
        assert (connect(*other), "--board" in reader.identity.wrong) == (set(), True)
        assert (connect("aa" * 6, 5), reader.identity.wrong) == ({5}, "")
    assert "board bbbbbbbbbbbb answers in place of aaaaaaaaaaaa" in caplog.text
