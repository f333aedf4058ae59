from itertools import pairwise

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.device.rate import RateController
from leadwire.device.virtual import Simulator, example_ecg
from leadwire.node.lab.rate import experiment
from support import data
from support.boards import heartbeat


def steer(board, levels_db, controller=None):
    """The board's rate at the end of each second."""
    controller, rates_hz = controller or RateController(), []
    for board.snr_db in levels_db:
        for _ in range(50):
            frame = board.step()
            controller.feed(frame.samples, frame.rate_hz, frame.top_rate_hz)
            board.receive(b"rate %d\n" % controller.rate_hz)
        rates_hz.append(frame.rate_hz)
    return rates_hz


def changes(rates_hz):
    return sum(a != b for a, b in pairwise(rates_hz))


@pytest.mark.parametrize("source", ["example", "mitdb/101.hea", "mitdb/119.hea"])
def test_from_clean_to_0_db_and_back(source):
    recording = example_ecg() if source == "example" else files.read(data(source)).cut(0, 40_000)
    clean, noisy, again = experiment(recording, [None, 0, None], step_s=30).steps
    assert max(clean.settled_s, noisy.settled_s, again.settled_s) <= 15
    assert min(clean.snr_out_db, noisy.snr_out_db, again.snr_out_db) >= 12
    assert clean.rate_hz == again.rate_hz == 250
    assert 1000 <= noisy.rate_hz <= 4000


@pytest.mark.parametrize("snr_db", [-5, 3, 8])
def test_it_does_not_hunt(snr_db):
    assert changes(steer(Simulator(example_ecg(), seed=snr_db + 5), [snr_db] * 120)[15:]) == 0


@pytest.mark.parametrize("kind", ["in_band", "averaging"])
@pytest.mark.parametrize("snr_db", [0, -8, -14])
@pytest.mark.parametrize("clean_s", [0, 12])
def test_it_stays_low_where_a_higher_rate_buys_nothing(kind, snr_db, clean_s):
    rates_hz = steer(Simulator(heartbeat(), **{kind: True}), [None] * clean_s + [snr_db] * 40)
    one_trial_s = 4
    assert sum(rate_hz > 250 for rate_hz in rates_hz[8:]) <= one_trial_s
    assert rates_hz[-1] == 250


def test_it_stays_within_the_link():
    assert steer(Simulator(heartbeat(), baud=115_200), [-10] * 20)[-5:] == [4000] * 5


def test_it_rises_into_a_choking_link_only_where_that_costs_no_bytes():
    board, controller = Simulator(heartbeat()), RateController()
    assert steer(board, [None] * 15, controller)[-1] == 250
    controller.rises_from_hz = 1000
    assert set(steer(board, [5] * 20, controller)) == {250}
    controller.rises_from_hz = 0
    assert steer(board, [5] * 15, controller)[-1] == 1000
    controller.rises_from_hz = 1000
    assert steer(board, [-5] * 15, controller)[-1] > 1000


@pytest.mark.parametrize("level", [0, 2048, 4095])
def test_a_flat_line_asks_for_the_lowest_rate(level):
    controller = RateController()
    controller.feed(np.full(20_000, level), 1000, 20_000)
    assert controller.rate_hz == 250
