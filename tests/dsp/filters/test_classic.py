"""The filters that go by a name of their own."""

import numpy as np
import pytest
import pywt

from leadwire.dsp import measures, signals
from leadwire.dsp.errors import SignalError
from leadwire.dsp.filters import classic, moving_average, optimal_average
from leadwire.dsp.filters.classic.methods import HIGH_PASSES, RULES, SMOOTHERS
from support.ecgs import noisy, recorded, synthetic


@pytest.mark.parametrize("width", [1, 4, 7])
def test_the_average_is_centred(width):
    ramp = np.arange(30.0)
    assert np.allclose(moving_average(ramp, width)[4:-4], ramp[4:-4])


@pytest.mark.parametrize("snr_db", [-5, 5, 20])
@pytest.mark.parametrize("rate_hz", [360, 1000])
def test_the_blind_width_is_nearly_the_best(rate_hz, snr_db):
    clean = recorded("mitdb/122", rate_hz=rate_hz)
    heard = noisy(clean, rate_hz, snr_db=snr_db)
    best_db = max(measures.snr_db(clean, moving_average(heard, width)) for width in range(1, 60))
    assert measures.snr_db(clean, optimal_average(heard)) > best_db - 0.5


@pytest.mark.parametrize("method", [*SMOOTHERS, *RULES])
def test_each_smoother_gains_on_white_noise(method):
    clean = synthetic(10, 1000)
    assert measures.snr_db(clean, classic.apply(method, noisy(clean, 1000), 1000).samples) > 12.5


@pytest.mark.parametrize("hard", [False, True])
def test_the_universal_threshold_is_the_textbook_one(hard):
    heard = noisy(synthetic(10, 1000), 1000)
    rough, *details = pywt.wavedec(heard, "db2", level=4)
    limit = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(heard)))
    kept = [pywt.threshold(detail, limit, "hard" if hard else "soft") for detail in details]
    ours = classic.apply("wavelet-universal", heard, 1000, wavelet="db2", hard=hard)
    assert np.allclose(ours.samples, pywt.waverec([rough, *kept], "db2"), atol=1e-4)


@pytest.mark.parametrize("method", HIGH_PASSES)
def test_each_high_pass_stops_wander_and_delays_nothing(method):
    kept = signals.sine(60, 250, 10)
    filtered = classic.apply(method, kept + signals.sine(60, 250, 0.1) + 5, 250).samples
    assert np.abs(filtered - kept)[5000:-5000].max() < 0.03


@pytest.mark.parametrize("method", classic.METHODS)
def test_awkward_input_gives_numbers_and_gaps_stay(method):
    gapped = noisy(synthetic(), 360)
    gapped[500:900] = np.nan
    for samples in (gapped, [2.0], [1.0, 3.0, 2.0], np.ones(500), np.zeros(500)):
        assert np.array_equal(
            np.isnan(classic.apply(method, samples, 360).samples), np.isnan(samples)
        )
    with pytest.raises(SignalError, match="no measured samples"):
        classic.apply(method, [], 360)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(SignalError, match="savitzky-golay"):
        classic.apply("best", [1, 2], 360)
