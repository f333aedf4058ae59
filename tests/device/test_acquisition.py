"""The reader in simulated time."""

import logging

import numpy as np
import pytest

from leadwire.device.frames import Frame, first_sample
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.virtual import Simulator
from support.boards import heartbeat, lines, runs

T0 = 1_800_000_000.0


class Sketch:
    """A third-party board, and a host that hears it a little late."""

    def __init__(self, **options):
        self.reader, self.now_s = Acquisition(**options), T0
        self.sent, self.chunks = [], []
        self._random, self._due = np.random.default_rng(0), 0.0

    def say(self, data, after_s=0.0):
        self.now_s += after_s
        self.chunks += self.reader.feed(data, self.now_s + self._random.uniform(0, 0.02))

    def play(self, seconds, rate_hz, every_s=0.1, line=None):
        for _ in range(round(seconds / every_s)):
            count, self._due = divmod(self._due + rate_hz * every_s, 1)
            values = [] if line else self._random.integers(300, 700, int(count)).tolist()
            self.sent += values
            self.say(line * int(count) if line else lines(values), every_s)
        return self

    def runs(self):
        """The runs, checked to hold every value that was sent."""
        found = runs(self.chunks + self.reader.flush())
        assert [n for run in found for n in run.samples[0][~run.missing(0)]] == self.sent
        return found


def start_s(recording):
    return recording.start.timestamp() - T0


@pytest.mark.parametrize("rate_hz", [50, 125, 192, 250, 360, 500, 862, 1000])
@pytest.mark.parametrize("every_s", [0.1, 0.37, 1.0, 2.0])
def test_the_rate_is_measured_and_nothing_read_meanwhile_is_lost(rate_hz, every_s):
    (run,) = Sketch().play(20, rate_hz, every_s).runs()
    assert run.rate_hz == pytest.approx(rate_hz, rel=0.007)
    assert start_s(run) == pytest.approx(0, abs=0.06)


def test_a_1_khz_board_that_runs_fast_is_not_decimated():
    assert [run.rate_hz for run in Sketch().play(120, 1008).runs()] == [1000]


def test_a_board_that_is_not_ours_is_sent_nothing():
    sketch = Sketch(rate_hz=250).play(5, 250)
    assert sketch.reader.command(sketch.now_s) == b""


@pytest.mark.parametrize("real_hz", [200, 250, 5000])
def test_a_stated_rate_holds_however_fast_the_samples_come(real_hz, caplog):
    sketch = Sketch(rate_hz=250).play(20, real_hz)
    (run,) = sketch.runs()
    last = sketch.chunks[-1]
    assert run.rate_hz == 250
    assert start_s(last.recording) - start_s(run) == pytest.approx(last.first / 250, abs=0.05)
    assert caplog.text.count("not the 250 stated") == (real_hz != 250)


@pytest.mark.parametrize("stated", [None, 250])
@pytest.mark.parametrize("ppm", [-3000, 200])
def test_times_stay_right_although_the_clock_drifts(stated, ppm):
    real_hz = 250 * (1 + ppm / 1e6)
    sketch = Sketch(rate_hz=stated).play(900, real_hz, every_s=0.5)
    assert len(sketch.runs()) == 1
    errors_s = [start_s(chunk.recording) - chunk.first / real_hz for chunk in sketch.chunks]
    assert np.abs(errors_s[100:]).max() < 0.015


@pytest.mark.parametrize("stated", [None, 250])
def test_a_stall_that_catches_up_is_no_break(stated):
    sketch = Sketch(rate_hz=stated).play(6, 250).play(3, 250, every_s=3).play(6, 250)
    assert len(sketch.runs()) == 1


@pytest.mark.parametrize("stated", [None, 250])
@pytest.mark.parametrize(("before_s", "pause_s"), [(6, 0.8), (6, 3), (6, 30), (1, 1.5)])
def test_a_pause_is_not_closed_up(stated, before_s, pause_s):
    sketch = Sketch(rate_hz=stated).play(before_s, 250)
    sketch.say(b"", pause_s)
    first, second = sketch.play(8, 250).runs()
    assert (first.rate_hz, second.rate_hz, first.duration_s) == (250, 250, before_s)
    assert start_s(second) == pytest.approx(before_s + pause_s, abs=0.05)


def test_a_sketch_that_changes_its_rate_is_measured_again():
    found = Sketch().play(20, 250).play(20, 500).runs()
    assert [run.rate_hz for run in found] == [250, 500]
    assert found[0].duration_s < 21.5


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_times_follow_a_host_clock_that_is_set(step_s):
    sketch = Sketch().play(10, 250)
    sketch.now_s += step_s
    _, after = sketch.play(10, 250).runs()
    assert start_s(after) == pytest.approx(10 + step_s, abs=0.05)


@pytest.mark.parametrize("stated", [None, 192])
@pytest.mark.parametrize("off_hz", [20, 192, 320])
def test_leads_off_lasts_as_long_as_it_did(stated, off_hz, caplog):
    """SparkFun's sketch is paced by its 9600 baud, so the shorter `!` comes faster."""
    caplog.set_level(logging.INFO)
    sketch = Sketch(rate_hz=stated).play(12, 192).play(10, off_hz, line=b"!\r\n").play(10, 192)
    (run,) = sketch.runs()
    (gap,) = run.gaps
    assert gap.reason == "leads_off"
    assert (gap.stop - gap.start) / run.rate_hz == pytest.approx(10, abs=0.25)
    assert caplog.text.count("Leads off") == caplog.text.count("leads are on again") == 1


@pytest.mark.parametrize("off_s", [1, 20])
@pytest.mark.parametrize("stated", [None, 192])
def test_the_rate_is_not_taken_from_before_the_leads_went_on(off_s, stated):
    found = Sketch(rate_hz=stated).play(off_s, 320, line=b"!\r\n").play(10, 192).runs()
    assert found[-1].rate_hz == pytest.approx(192, rel=0.007)
    assert found[0].gaps[0].reason == "leads_off"
    assert start_s(found[-1]) + found[-1].duration_s == pytest.approx(off_s + 10, abs=0.3)


def test_clipping_is_said_once(caplog):
    sketch = Sketch().play(4, 250)
    assert "clipping" not in caplog.text
    for _ in range(5):
        sketch.say(lines([1023] * 3))
        sketch.play(1, 247)
    assert caplog.text.count("clipping") == 1


def test_a_fast_sketch_is_decimated_without_aliasing():
    reader, chunks = Acquisition(), []
    times_s = np.arange(20_000) / 2000
    wanted = 2000 + 500 * np.sin(2 * np.pi * 10 * times_s)
    values = np.rint(wanted + 500 * np.sin(2 * np.pi * 980 * times_s))
    for tenth, batch in enumerate(values.reshape(100, -1), 1):
        chunks += reader.feed(lines(batch), T0 + tenth / 10)
    (run,) = runs(chunks + reader.flush())
    assert (run.rate_hz, chunks[0].board_rate_hz) == (1000, 2000)
    assert np.abs(run.samples[0] - wanted[::2])[20:-20].max() < 2


def test_wide_numbers_are_kept():
    reader, values = Acquisition(rate_hz=250), list(range(8_000_000, 8_000_020))
    (run,) = runs(reader.feed(lines(values), T0) + reader.flush())
    assert run.samples[0].tolist() == values


@pytest.mark.parametrize("baud", [9600, 57_600, 921_600])
def test_the_baud_rate_is_found_and_kept(baud):
    reader, garbage = Acquisition(), np.random.default_rng(0).bytes
    for tenth in range(60):
        noisy = reader.baud != baud or 40 < tenth < 50
        reader.feed(garbage(100) if noisy else lines([512] * 20), T0 + tenth / 10)
        assert tenth < 15 or reader.baud == baud


def test_boot_text_is_no_reason_to_try_another_baud_rate():
    reader = Acquisition()
    for tenth in range(20):
        reader.feed(b"I (31) boot: ESP-IDF 2nd stage bootloader\r\n", T0 + tenth / 10)
    assert reader.baud == 115_200


def read_frames(frames, pace=1.0, **options):
    reader, chunks = Acquisition(adaptive=False, **options), []
    for at, frame in enumerate(frames, 1):
        chunks += reader.feed(frame.encode() if frame else b"", T0 + at / 50 / pace)
    return chunks + reader.flush()


def wave(sequence, rate_hz, **fields):
    numbers = np.arange(first_sample(sequence, rate_hz), first_sample(sequence + 1, rate_hz))
    return Frame(sequence, rate_hz, np.rint(wave_at(numbers / rate_hz)), **fields)


def wave_at(times_s):
    return 2000 + 1000 * np.sin(2 * np.pi * 7 * times_s)


def test_a_change_of_rate_loses_no_time_and_shifts_nothing():
    rates_hz = np.repeat([1000, 4000, 20_000, 2000, 1000, 250, 10_000], 41).tolist()
    found = runs(read_frames(map(wave, range(len(rates_hz)), rates_hz)))
    assert [(run.rate_hz, run.length) for run in found] == [(1000, 4100), (250, 205), (1000, 820)]
    assert [start_s(run) for run in found] == pytest.approx([0, 4.1, 4.92], abs=1e-5)
    for run in found:
        error = np.abs(run.samples[0] - wave_at(start_s(run) + np.arange(run.length) / run.rate_hz))
        assert np.percentile(error, 98) <= 1
        assert error.max() < 12  # at a seam; a shift of 1 ms would give 44


@pytest.mark.parametrize("rate_hz", [125, 360, 4000])
def test_lost_frames_are_a_gap_of_their_length(rate_hz):
    (run,) = runs(read_frames(None if 100 <= n < 250 else wave(n, rate_hz) for n in range(400)))
    assert [(gap.start / run.rate_hz, gap.stop / run.rate_hz) for gap in run.gaps] == [(2, 5)]
    assert run.duration_s == 8


def test_a_reset_begins_a_new_run(caplog):
    frames = [wave(n, 500, boot=1) for n in range(100)] + [None] * 50
    _, after = runs(read_frames(frames + [wave(n, 500, boot=2) for n in range(101, 200)]))
    assert start_s(after) == pytest.approx(3, abs=1e-3)
    assert caplog.text.count("restarted") == 1


def test_a_converter_at_82_percent_is_labelled_with_its_true_rate(caplog):
    (run,) = runs(read_frames((wave(n, 1000) for n in range(1000)), pace=0.82))
    assert run.rate_hz == 820
    assert caplog.text.count("82.0 %") == 1


def test_a_rate_that_is_asked_for_is_waited_for_but_not_for_ever():
    obedient = (wave(n, 500 if n > 20 else 1000) for n in range(200))
    assert [run.rate_hz for run in runs(read_frames(obedient, rate_hz=500))] == [500]
    (deaf,) = runs(read_frames((wave(n, 1000) for n in range(400)), rate_hz=500))
    assert deaf.duration_s >= 4.9


def test_a_command_that_was_lost_is_sent_again_and_kept_within_the_link(caplog):
    board, reader = Simulator(heartbeat(2), baud=115_200), Acquisition(rate_hz=10_000)
    commands = []
    for step in range(150):
        reader.feed(board.step().encode(), T0 + step / 50)
        if command := reader.command(T0 + step / 50):
            board.receive(command if commands else b"\nra\xffe 4")
            commands.append(command)
    assert commands == [b"\nrate 4634\n"] * 2
    assert caplog.text.count("cannot send 10000 Hz") == 1
