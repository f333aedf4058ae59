from dataclasses import astuple

import numpy as np
import pytest

from leadwire.dsp import ecg
from support.ecg import RATE_HZ, excerpt, made, public, steady

LIMITS = ecg.Limits()


def last_words(stream, signal, sizes):
    """Each beat's label as it stood when the stream last revised it."""
    labels, sizes = {}, iter(sizes)
    while stream.stop < signal.shape[1]:
        since = stream.stop - 30 * stream.rate_hz
        stream.feed(signal[:, stream.stop : stream.stop + next(sizes)])
        ecg.advance([stream])
        labels = {at: label for at, label in labels.items() if at < since}
        labels |= {beat.sample: beat.label for beat in stream.read(LIMITS).beats(since)}
    return set(labels.items())


@pytest.mark.parametrize("name", ["mitdb/203", "mitdb/207", "nstdb/118e06"])
def test_a_stream_in_pieces_of_any_size_finds_what_the_whole_file_does(name):
    signal = public(name).signal(0)[None, : 600 * 360]
    whole = {(beat.sample, beat.label) for beat in ecg.analyze(signal[0], 360).beats}
    sizes = np.random.default_rng(3).integers(1, 10 * 360, 10_000)
    found = last_words(ecg.Stream(360, [True]), signal, sizes)
    assert len(found & whole) >= 0.995 * len(found | whole) > 500


def test_a_stream_that_joins_late_agrees_once_it_has_its_context():
    signal, start = public("mitdb/203").signal(0)[None, : 400 * 360], 12_345
    whole = {(beat.sample, beat.label) for beat in ecg.analyze(signal[0], 360).beats}
    found = last_words(ecg.Stream(360, [True], start=start), signal, [20_000] * 10)
    whole, found = (
        {b for b in each if b[0] > start + ecg.CONTEXT_S * 360} for each in (whole, found)
    )
    assert len(found & whole) >= 0.995 * len(found | whole) > 400


def test_patients_analysed_together_do_not_sway_each_other():
    signals = [excerpt("mitdb/208", 40 * at, 40 * at + 30)[0] * 3**at for at in range(9)]
    signals += [np.zeros(30 * 360), np.full(30 * 360, np.nan), steady(30, 150)]
    together, alone = ([ecg.Stream(360, [False]) for _ in signals] for _ in range(2))
    for start in range(0, 30 * 360, 10 * 360):
        for streams in together, alone:
            for stream, signal in zip(streams, signals, strict=True):
                stream.feed(signal[None, start : start + 10 * 360])
        ecg.advance(together)
        for stream in alone:
            ecg.advance([stream])
    for pair in zip(together, alone, strict=True):
        one, other = (stream.read(LIMITS) for stream in pair)
        assert one.episodes() == other.episodes()
        assert [astuple(b)[:2] for b in one.beats()] == [astuple(b)[:2] for b in other.beats()]
        np.testing.assert_allclose(one.marks, other.marks, atol=1)


def test_a_stream_holds_an_asystole_for_as_long_as_it_lasts_in_bounded_memory():
    signal, stream = made(np.arange(0.4, 20, 0.8), 600)[None], ecg.Stream(RATE_HZ, [True])
    for stop_s in range(30, 601, 10):
        stream.feed(signal[:, stream.stop : stop_s * RATE_HZ])
        ecg.advance([stream])
        found = stream.read(LIMITS)
        assert [(each.kind, each.end_s) for each in found.episodes()] == [("asystole", stop_s)]
    assert found.seen.stop - found.seen.start < (ecg.CONTEXT_S + 15) * RATE_HZ
