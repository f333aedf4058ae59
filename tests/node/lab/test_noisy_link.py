import numpy as np
import pytest

from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.dsp.errors import SignalError
from leadwire.node.lab.noisy_link import NoisyLink

FRAME = np.random.default_rng(0).bytes(2500)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_frames_cross_at_minus_6_db_with_their_errors_repaired(scheme):
    link = NoisyLink(scheme, -6)
    assert link.carry(FRAME) == FRAME
    stats = link.stats.as_dict()
    assert (stats["frames"], stats["repaired"], stats["lost"]) == (1, 1, 0)
    assert stats["raw_bits"] == 2 * 16 * (1250 + 18)
    assert 0.07 < stats["raw_bit_errors"] / stats["raw_bits"] < 0.10


def test_the_link_slows_down_for_the_noise():
    fast, slow = NoisyLink("psk", -6), NoisyLink("psk", -24)
    assert fast.describe().startswith("psk at 3000 bit/s")
    assert fast.describe().endswith("Eb/N0 3.0 dB")
    assert fast.carry(FRAME[:40]) == slow.carry(FRAME[:40]) == FRAME[:40]
    assert slow.stats.air_time_s == pytest.approx(fast.stats.air_time_s * 450 / 8)


def test_a_clean_link_repairs_nothing():
    link = NoisyLink("psk", 1e6)
    assert link.carry(b"") == b""
    assert (link.stats.raw_bit_errors, link.stats.repaired) == (0, 0)


def test_a_frame_beyond_repair_is_lost_and_counted():
    link = NoisyLink("psk", -6)
    link.snr_db = -10
    assert link.carry(FRAME[:500]) is None
    assert (link.stats.lost, link.stats.repaired) == (1, 0)
    assert link.stats.raw_bit_errors / link.stats.raw_bits == pytest.approx(0.185, abs=0.015)


@pytest.mark.parametrize(
    ("scheme", "snr_db", "cure"),
    [("psk", -25, "give -24.6 dB or more"), ("psk", np.nan, "number of dB"), ("am", 0, "one of")],
)
def test_a_link_that_cannot_work_is_refused(scheme, snr_db, cure):
    with pytest.raises(SignalError, match=cure):
        NoisyLink(scheme, snr_db)
