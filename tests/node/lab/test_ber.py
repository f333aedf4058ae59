import pytest

from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.node.lab import ber, ber_theory
from leadwire.node.lab.ber import Level

PSK = SCHEMES["psk"]


@pytest.mark.parametrize(
    ("scheme", "channel", "ebn0_db", "rate"),
    [
        ("psk", "gaussian", 8.398, 1e-4),
        ("qpsk", "gaussian", 9.588, 1e-5),
        ("ask", "gaussian", 11.408, 1e-4),
        ("fsk", "gaussian", 11.408, 1e-4),
        ("psk", "fading", 10, 0.02327),
    ],
)
def test_theory_gives_the_textbook_figures(scheme, channel, ebn0_db, rate):
    theory = ber_theory.theoretical_rate(SCHEMES[scheme], channel, ebn0_db)
    assert theory == pytest.approx(rate, rel=0.01)


def test_loss_is_the_distance_from_the_curve():
    assert ber_theory.loss_db(PSK, 9.398, 1e-4) == pytest.approx(1, abs=0.01)
    assert ber_theory.loss_db(PSK, 9.398, 0) is None


@pytest.mark.parametrize(("scheme", "ebn0_db"), [("psk", 8.4), ("ask", 11.4), ("fsk", 11.4)])
def test_uncoded_schemes_keep_to_theory_down_to_one_in_ten_thousand(scheme, ebn0_db):
    for db in (0, ebn0_db):
        point = ber.uncoded(SCHEMES[scheme], Level(db, per_sample=False), samples_per_bit=6)
        assert point.errors > 50
        assert abs(point.loss_db) < 0.3


@pytest.mark.parametrize("scheme", ber_theory.PUBLISHED)
def test_64_samples_per_bit_beat_every_published_cell(scheme):
    for snr_db in ber_theory.PUBLISHED_SNR_DB:
        level = Level(snr_db, per_sample=True)
        point = ber.uncoded(SCHEMES[scheme], level, samples_per_bit=64, most_bits=1)
        assert point.interval[1] < point.published


def test_a_burst_that_is_not_found_counts_as_guessed():
    point = ber.uncoded(PSK, Level(-30, per_sample=False), most_bits=1)
    assert (point.error_rate, point.missed_bursts) == (0.5, 1)


def test_clustered_errors_widen_the_interval():
    point = ber.uncoded(PSK, Level(10, per_sample=False), channel="fading", samples_per_bit=4)
    low, high = point.interval
    assert low < point.theory < high
    assert high - low > 10 * point.errors**0.5 / point.trials


def test_coded_points_count_the_whole_sound():
    good, bad = (ber.coded(PSK, Level(db, per_sample=False), payloads=3) for db in (2, 0.5))
    assert (good.errors, bad.errors, bad.wrong_payloads) == (0, 3, 0)
    assert good.samples_per_bit == 6 * (16_288 + 526 + 1024 + 32) / 8000
