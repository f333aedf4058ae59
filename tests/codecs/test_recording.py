from datetime import UTC, datetime

import numpy as np
import pytest

from leadwire.codecs.recording import Gap, Lead, Recording, gaps_in, join, merge_gaps
from leadwire.dsp.errors import FormatError

LEADS = Lead("I", 200, 10), Lead("II", 2, 0, "uV")
WHOLE = Recording(
    np.arange(20, dtype=np.int16).reshape(2, 10),
    5,
    LEADS,
    datetime(2026, 1, 1, tzinfo=UTC),
    gaps=(Gap(3, 7, "leads_off", lead=1),),
)


def test_cutting_and_joining_restores_a_gap_across_the_seam():
    head, tail = WHOLE.cut(0, 5), WHOLE.cut(5, 99)
    assert tail.gaps == (Gap(0, 2, "leads_off", 1),)
    assert tail.start == datetime(2026, 1, 1, 0, 0, 1, tzinfo=UTC)
    assert join([head, tail]).gaps == WHOLE.gaps
    assert join([head, tail]).same_signal(WHOLE)
    assert not join([tail, head]).same_signal(WHOLE)


def test_a_signal_is_in_millivolts_with_nan_in_its_gaps():
    assert WHOLE.signal(0)[0] == -0.05
    assert WHOLE.signal(1)[0] == 0.005
    assert np.flatnonzero(np.isnan(WHOLE.signal(1))).tolist() == [3, 4, 5, 6]


def test_gaps_of_different_reasons_stay_apart():
    gaps = Gap(2, 4), Gap(0, 2), Gap(4, 5, "leads_off")
    assert merge_gaps(gaps) == (Gap(0, 4), Gap(4, 5, "leads_off"))
    assert gaps_in(np.array([[False, True], [False, True]])) == (Gap(1, 2),)
    assert gaps_in(np.array([[False, False], [True, True]])) == (Gap(0, 2, lead=1),)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"samples": np.zeros((2, 10))}, "integers"),
        ({"rate_hz": float("nan")}, "rate"),
        ({"leads": LEADS[:1]}, "leads"),
        ({"leads": (Lead("I", 0), Lead("II"))}, "gain"),
        ({"start": datetime.min}, "zone"),  # noqa: DTZ901
        ({"gaps": (Gap(9, 11),)}, "outside"),
    ],
)
def test_an_impossible_recording_is_refused(change, cause):
    with pytest.raises(FormatError, match=cause):
        Recording(**vars(WHOLE) | change)
