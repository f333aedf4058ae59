from collections import deque

import pytest

from leadwire.node.gateway.trial import Tally, Trial


class SlowLink:
    """Carries 500 bytes a second behind a delay, does not say so, and loses every tenth frame."""

    frame_bytes, queued_bytes, bit_per_s = 100, 0, None

    def __init__(self):
        self.now_s, self.free_s, self.count, self.flying = 0.0, 0.0, 0, deque()

    def send(self, device_id, frame):
        self.free_s, self.count = max(self.free_s, self.now_s) + len(frame) / 500, self.count + 1
        if self.count % 10:
            self.flying.append((self.free_s + 1.5, frame))


def test_a_trial_finds_the_speed_delay_and_loss_of_a_link_that_states_none():
    link, tally = SlowLink(), Tally()
    trial = Trial(link)
    for step in range(2400):
        link.now_s = step / 20
        while link.flying and link.flying[0][0] <= link.now_s:
            trial.hear(tally.answer(link.flying.popleft()[1]), link.now_s)
        trial.hear(b"junk", link.now_s)
        trial.speak(link.now_s)
    assert trial.bit_per_s == pytest.approx(3600, rel=0.05)
    assert trial.round_trip_s == pytest.approx(1.5, abs=0.1)
    assert trial.lost_share == pytest.approx(0.1, abs=0.01)
    assert link.free_s - link.now_s < 10  # it has not flooded the link
