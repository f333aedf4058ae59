import numpy as np
import pytest
from scipy.signal import hilbert
from scipy.stats import kurtosis

from leadwire.dsp.channel import CHANNELS, transmit
from leadwire.dsp.errors import SignalError

RATE_HZ = 1000
TONE = np.cos(2 * np.pi * 200 * np.arange(200 * RATE_HZ) / RATE_HZ)


def through(channel, snr_db, seed=0):
    return transmit(TONE, RATE_HZ, channel, snr_db, np.random.default_rng(seed))


@pytest.mark.parametrize(("channel", "excess"), [("gaussian", 0), ("impulsive", 9)])
def test_noise_has_the_stated_power_and_its_own_tails(channel, excess):
    noise = through(channel, -6) - TONE
    assert 10 * np.log10(0.5 / np.mean(noise**2)) == pytest.approx(-6, abs=0.05)
    assert kurtosis(noise) == pytest.approx(excess, abs=0.3)


def test_hum_stands_20_db_over_the_noise_at_50_hz():
    noise = through("mains", 0) - TONE
    assert np.mean(noise**2) == pytest.approx(0.5 * 101, rel=0.01)
    assert np.abs(np.fft.rfft(noise)).argmax() * RATE_HZ / len(noise) == 50


def test_fading_keeps_the_mean_power_and_fades_as_rayleigh_says():
    power = np.abs(hilbert(through("fading", 80))) ** 2
    assert power.mean() == pytest.approx(1, abs=0.15)
    assert np.mean(power < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.025)


def test_dropouts_take_a_tenth_of_the_time():
    assert np.mean(np.abs(through("dropouts", 80)) < 0.01) == pytest.approx(0.095, abs=0.015)


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_seed_fixes_the_draw(channel):
    assert (through(channel, 0) == through(channel, 0)).all()
    assert (through(channel, 0) != through(channel, 0, seed=1)).any()


def test_what_has_no_meaning_is_refused():
    with pytest.raises(SignalError, match="use one of gaussian"):
        through("rain", 0)
    with pytest.raises(SignalError, match="number of dB"):
        through("gaussian", np.nan)
    with pytest.raises(SignalError, match="silent"):
        transmit(np.zeros(9), RATE_HZ, "gaussian", 0, np.random.default_rng(0))
