from dataclasses import replace

import numpy as np
import pytest

from leadwire.dsp.breath.rate import breathing_rate
from leadwire.dsp.breath.simulation import PRESETS, Breathing, simulate
from leadwire.dsp.breath.sound import RATE_HZ
from leadwire.dsp.errors import SignalError

NEARLY_EVEN = Breathing(amplitudes=(1, 0.8, 0.05), shares=(0.4, 0.45, 0.15))


@pytest.mark.parametrize("rate_per_min", [8, 13, 22, 31, 40])
@pytest.mark.parametrize("breathing", [*PRESETS.values(), NEARLY_EVEN], ids=[*PRESETS, "even"])
def test_the_rate_is_within_one_a_minute(breathing, rate_per_min):
    rng = np.random.default_rng(rate_per_min)
    breaths = simulate(replace(breathing, rate_per_min=rate_per_min), 30, RATE_HZ, rng)
    assert breathing_rate(breaths.sound) == pytest.approx(breaths.rate_per_min, abs=1)


def test_one_breath_gives_no_rate():
    breaths = simulate(PRESETS["normal"], 5, RATE_HZ, np.random.default_rng(0))
    assert breathing_rate(breaths.sound) is None


def test_heart_sounds_are_not_breaths():
    times_s = np.arange(30 * RATE_HZ) / RATE_HZ
    sound = np.random.default_rng(0).normal(0, 1 + 20 * (times_s % 0.9 < 0.04))
    assert breathing_rate(sound) is None


def test_the_simulator_follows_its_parameters():
    steady = Breathing(12, (2, 0.5, 0), (1, 2, 2), (0, 0, 0), 0, wheeze_db=0, background=0)
    breaths = simulate(steady, 10, 16000, np.random.default_rng(0))
    powers = [np.mean(part**2) for part in np.split(breaths.sound[:80000], [16000, 48000])]
    assert powers == pytest.approx([2**2 / 2, 2 * 0.5**2 / 2, 0], rel=0.05)
    assert breaths.out_s == pytest.approx(np.array([[1, 3], [6, 8]]))


@pytest.mark.parametrize("bad", [{"variation": 1}, {"shares": (1, 0, 1)}, {"pitch_hz": np.nan}])
def test_impossible_breathing_is_refused(bad):
    with pytest.raises(SignalError):
        Breathing(**bad)
