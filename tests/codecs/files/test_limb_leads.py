from itertools import combinations

import numpy as np
import pytest

from leadwire.codecs.files import with_limb_leads
from leadwire.codecs.recording import Gap, Lead, Recording
from leadwire.dsp.errors import SignalError

RIGHT_ARM, LEFT_ARM, FOOT = 2 * np.random.default_rng(0).integers(-4000, 4000, (3, 200))
COUNTS = {
    "I": LEFT_ARM - RIGHT_ARM,
    "II": FOOT - RIGHT_ARM,
    "III": FOOT - LEFT_ARM,
    "aVR": RIGHT_ARM - (LEFT_ARM + FOOT) // 2,
    "aVL": LEFT_ARM - (RIGHT_ARM + FOOT) // 2,
    "aVF": FOOT - (RIGHT_ARM + LEFT_ARM) // 2,
}


@pytest.mark.parametrize("pair", list(combinations(COUNTS, 2)), ids="+".join)
def test_any_two_give_all_six_exactly(pair):
    samples = np.array([FOOT, *(COUNTS[name] + 100 for name in pair)], np.int16)
    leads = (Lead("V1", 200), *(Lead(name, 200, 100) for name in pair))
    derived = with_limb_leads(Recording(samples, 500, leads))
    assert [lead.name for lead in derived.leads] == [*COUNTS, "V1"]
    for row, counts in enumerate([*COUNTS.values(), FOOT]):
        assert derived.signal(row).tolist() == (counts / 200).tolist()


def test_sources_in_different_scales_and_a_gap_in_one():
    samples = np.array([COUNTS["I"], np.rint(COUNTS["II"] * 1.3) + 7], np.int32)
    leads = (Lead("Lead I", 1000), Lead("MLII", 1.3, 7, "uV"))
    derived = with_limb_leads(Recording(samples, 500, leads, gaps=(Gap(0, 9, lead=1),)))
    assert [int(derived.missing(lead).sum()) for lead in range(6)] == [0, 9, 9, 9, 9, 9]
    assert derived.signal(5)[9:] == pytest.approx(COUNTS["aVF"][9:] / 1000, abs=1e-3)
    assert derived.leads[5].baseline % 1 == 0


def test_one_limb_lead_is_not_enough():
    with pytest.raises(SignalError, match="--lead-name"):
        with_limb_leads(Recording(np.zeros((2, 9), int), 360, (Lead("MLII"), Lead("V1"))))
