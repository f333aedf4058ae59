from dataclasses import replace

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Lead, join
from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.node.edge import watch
from leadwire.node.edge.cutter import IDLE_READS, Piece, cut
from leadwire.node.edge.documents import Stream
from support import data
from support.bench import heartbeat


def pieces(signal, step_s=0.5, run=b"run00001"):
    step = round(step_s * signal.rate_hz)
    for at in range(0, signal.length, step):
        yield Piece(signal.cut(at, at + step), run, at, (at + step) / signal.rate_hz, Flags.LIVE)


def alarms(signal):
    """The kinds that each alarm segment reports, by the second at which it is cut."""
    cuts = list(cut(pieces(signal), Limits()))
    assert join([piece.recording for piece, _ in cuts]).same_signal(signal)
    return [
        (piece.acquired_s, {episode.kind for episode in report.findings.episodes})
        for piece, report in cuts
        if report.alarm
    ]


@pytest.mark.parametrize("step_s", [0.3, 5, 11])
def test_every_sample_goes_into_one_segment_of_five_seconds(step_s):
    signal = heartbeat(22)
    cuts = list(cut(pieces(signal, step_s), Limits()))
    assert [piece.first_sample for piece, _ in cuts] == [0, 1250, 2500, 3750, 5000]
    assert join([piece.recording for piece, _ in cuts]).same_signal(signal)
    report = cuts[2][1]
    assert report.findings.measurements.heart_rate_bpm == pytest.approx(70, abs=4)
    assert report.filter_choice.snr_out_db > 15
    assert not any(report.alarm for _, report in cuts)


def test_a_new_run_or_a_silent_board_ends_the_segment():
    def source():
        yield from pieces(heartbeat(2))
        yield from pieces(heartbeat(1, rate_hz=500), run=b"run00002")
        yield from [None] * IDLE_READS
        pytest.fail("the signal was still held")

    cuts = cut(source(), Limits())
    assert [next(cuts)[0].recording.duration_s for _ in range(2)] == [2, 1]


def test_asystole_cuts_the_segment_short_and_is_new_only_once():
    signal = heartbeat(45)
    signal.samples[0, 16 * 250 :] = np.random.default_rng(0).integers(-1, 2, 29 * 250)
    (at_s,) = [at_s for at_s, kinds in alarms(signal) if "asystole" in kinds]
    assert 16 < at_s < 24


def test_fibrillation_raises_an_alarm_within_seconds():
    onset_s = 214.2  # the "[" of the reference annotations
    signal = files.read(data("cudb/cu01.hea")).cut(round((onset_s - 20) * 250), 235 * 250)
    raised = [at_s for at_s, kinds in alarms(replace(signal, annotations=())) if "vf" in kinds]
    assert 20 < raised[0] < 29


@pytest.mark.parametrize(("reason", "expected"), [("leads_off", [{"leads_off"}]), ("lost", [])])
def test_a_fallen_lead_is_not_asystole_and_a_gap_is_not_a_pause(reason, expected):
    signal = heartbeat(45, gaps=(Gap(4000, 8000, reason),))
    assert [kinds for _, kinds in alarms(signal)] == expected


def test_a_fault_in_analysis_costs_no_signal(monkeypatch, caplog):
    monkeypatch.setattr(watch, "Follower", None)
    assert alarms(heartbeat(12)) == []
    assert caplog.text.count("analysis failed") == 1


def test_the_densest_signal_still_fits_a_frame():
    noise = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 48_000), np.int32)
    sound = heartbeat(1, samples=noise, leads=(Lead("L"), Lead("R")), kind="breath")
    stream = Stream("a" * 16)
    cuts = cut(pieces(replace(sound, rate_hz=48_000)), Limits())
    assert max(len(stream.compose(*each).encode()) for each in cuts) < MAX_FRAME_BYTES - 100


def test_an_asystole_is_reported_for_as_long_as_it_lasts():
    signal = heartbeat(100)
    signal.samples[0, 12 * 250 : 80 * 250] = np.random.default_rng(0).integers(-1, 2, 68 * 250)
    reported = [
        piece.first_sample // 250
        for piece, report in cut(pieces(signal, 5), Limits())
        if any(each.kind == "asystole" and each.end_s > 3 for each in report.findings.episodes)
    ]
    assert reported == list(range(15, 80, 5))
