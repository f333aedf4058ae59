import pytest
from scipy.stats import binomtest

from leadwire.node.lab.confidence import binomial_interval


@pytest.mark.parametrize(("events", "trials"), [(0, 300), (1, 10), (95, 100), (500, 500)])
def test_interval_is_the_exact_one(events, trials):
    exact = binomtest(events, trials).proportion_ci(0.95, method="exact")
    assert binomial_interval(events, trials) == pytest.approx(tuple(exact), abs=1e-9)


def test_no_trials_say_nothing():
    assert binomial_interval(0, 0) == (0, 1)


def test_more_events_than_trials_are_refused():
    with pytest.raises(ValueError, match="cannot come from"):
        binomial_interval(3, 2)
