"""A choice travels as text, and gives the same view at the other end."""

import subprocess
import sys

import numpy as np
import pytest

from leadwire.dsp import denoise, measures, signals
from leadwire.dsp.errors import FormatError
from leadwire.dsp.filters import FilterChoice, choose_filter, filtered_view
from support.ecgs import noisy, synthetic


def as_the_edge_chooses(samples, rate_hz):
    step = 5 * rate_hz
    return [
        (
            at,
            FilterChoice.decode(
                choose_filter(samples[max(at - step, 0) : at + step], rate_hz).encode()
            ),
        )
        for at in range(0, len(samples), step)
    ]


def test_the_text_of_version_1_stays_as_it_is():
    choice = FilterChoice("wavelet", True, 50.02, (1, 3, 12), 0.67, True, -29.9, -10.5)
    assert choice.encode() == "f1wip m50.02x805 b0.67 s-29.9/-10.5"
    assert FilterChoice.decode(choice.encode()) == choice
    assert FilterChoice.decode("f1n") == FilterChoice()


@pytest.mark.parametrize("text", ["", "f2w", "f1q", "f1w m0x1", "f1w b0", "f1w snan/1", "f1w\n"])
def test_other_text_is_refused(text):
    with pytest.raises(FormatError, match="not a filter choice"):
        FilterChoice.decode(text)


@pytest.mark.parametrize("kinds", ["white", "impulsive", "white impulsive mains60 wander"])
def test_the_receiver_reproduces_what_the_edge_saw(kinds):
    heard = noisy(synthetic(), 360, kinds)
    choice = FilterChoice.decode(choose_filter(heard, 360).encode())
    expected = denoise(heard, 360, pool=False)
    assert choice == expected.choice
    assert np.allclose(filtered_view(heard, 360, [(0, choice)]), expected.samples)


def test_neither_choice_nor_view_pools():
    assert not choose_filter(noisy(signals.sine(5, 360, 3), 360), 360).pooled
    heard = noisy(synthetic(), 360)
    pooled = denoise(heard, 360).choice
    assert pooled.pooled
    view = filtered_view(heard, 360, [(0, pooled)])
    assert np.allclose(view, denoise(heard, 360, pool=False).samples)


def test_segments_join_without_a_seam():
    heard = noisy(synthetic(40), 360, "white mains50 wander")
    choices = as_the_edge_chooses(heard, 360)
    same = [
        (at, FilterChoice("wavelet", n % 2 == 0, 50, (1, 3), 0.5))
        for n, (at, _) in enumerate(choices)
    ]
    in_one = filtered_view(heard, 360, same[:1])
    assert measures.snr_db(in_one, filtered_view(heard, 360, same)) > 30
    assert measures.correlation(synthetic(40), filtered_view(heard, 360, choices)) > 0.97


def test_the_level_does_not_jump_when_wander_removal_sets_in():
    counts = synthetic(30) * 200 + 2048
    choices = [(0, FilterChoice()), (3600, FilterChoice(low_hz=0.5)), (7200, FilterChoice())]
    assert np.abs(filtered_view(counts, 360, choices) - counts).max() < 6


def test_choices_that_change_at_once_leave_an_unfiltered_signal_whole():
    samples = synthetic(3)
    choices = [(at, FilterChoice(impulses=at % 2 == 1)) for at in (900, -5, 7, 8, 9, 20, 5000)]
    assert np.allclose(filtered_view(samples, 360, choices), samples)
    assert np.allclose(filtered_view(samples, 360, []), samples)


def test_gaps_stay_gaps():
    heard = noisy(synthetic(30), 360, "white mains50")
    heard[1000:6000] = np.nan
    view = filtered_view(heard, 360, as_the_edge_chooses(heard, 360))
    assert np.array_equal(np.isnan(view), np.isnan(heard))
    assert measures.snr_db(synthetic(30), view) > 13
    assert choose_filter([], 360) == choose_filter([np.nan], 360) == FilterChoice()
    assert np.isnan(filtered_view([np.nan] * 3, 360, [])).all()


def test_the_edge_loads_nothing_heavy():
    code = (
        "import sys; from leadwire.dsp import filters; filters.choose_filter(range(999), 360);"
        "sys.exit(sorted({'scipy.signal', 'scipy.stats', 'pywt'} & set(sys.modules)) or 0)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
