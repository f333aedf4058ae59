"""Two or more modems on a simulated line, in simulated time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from leadwire.dsp.channel import LineFaults
from leadwire.node.lab.line import TELEPHONE_LINE, Simulation
from leadwire.transport.packets import Packer
from leadwire.transport.sound.station import ModemSettings, Station

DEVICE = "b" * 16
RADIO = ModemSettings(half_duplex=True, key_up_s=0.3)


def line(snr_db=25, settings=ModemSettings(), **options):  # noqa: B008
    return Simulation(replace(TELEPHONE_LINE, snr_db=snr_db), settings, rate_hz=8000, **options)


def test_the_speed_follows_the_line_and_is_what_the_link_says_it_is():
    simulation = line()
    for snr_db, least_bit_per_s, settle_s in ((25, 9000, 8), (3, 1700, 15), (25, 9000, 10)):
        simulation.set_snr(snr_db)
        # Frames that were cut for a faster line take many seconds, and would be counted whole.
        simulation.edge.station.packer = Packer(upward=True)
        carried = simulation.goodput_bit_per_s(8, settle_s)
        assert carried > least_bit_per_s
        assert simulation.edge.station.bit_per_s(simulation.now_s) == pytest.approx(carried, 0.2)


def test_a_sound_card_that_drops_samples_costs_a_burst_and_not_the_speed():
    simulation = line()
    simulation.goodput_bit_per_s(1, settle_s=6)
    edge = simulation.edge
    while len(edge.playing) < 6000:
        simulation.goodput_bit_per_s(0.05, settle_s=0)
    edge.playing = np.delete(edge.playing, np.s_[1500:1580])
    assert simulation.goodput_bit_per_s(4, settle_s=2) > 8000
    assert simulation.gateway.station.bursts_lost == 1


@pytest.mark.parametrize(("settings", "within_s"), [(ModemSettings(), 3), (RADIO, 7)])
def test_an_alarm_passes_a_long_queue_at_3_db(settings, within_s):
    simulation = line(3, settings)
    packer = simulation.edge.station.packer
    packer.add(DEVICE, bytes(20_000), False, 0)
    simulation.run(11)
    packer.add(DEVICE, b"alarm" * 14, True, simulation.now_s)
    simulation.run(within_s)
    assert [message.frame for _, message in simulation.gateway.arrived] == [b"alarm" * 14]


def test_ends_on_one_channel_take_turns_and_ignore_their_echoes():
    simulation = line(settings=RADIO)
    up, down = ([bytes([mark, n]) * 600 for n in range(5)] for mark in (1, 2))
    simulation.run(7)
    for end, frames in ((simulation.edge, up), (simulation.gateway, down)):
        for frame in frames:
            end.station.packer.add(DEVICE, frame, False, simulation.now_s)

    def one_at_a_time():
        assert not (len(simulation.edge.playing) and len(simulation.gateway.playing))

    simulation.run(16, one_at_a_time)
    assert [message.frame for _, message in simulation.gateway.arrived] == up
    assert [message.frame for _, message in simulation.edge.arrived] == down


def test_a_transmitter_may_swallow_the_time_that_it_takes_to_key_up():
    simulation = line(settings=RADIO)
    sound = simulation.edge.station.speak(0)
    (*_, burst) = simulation.gateway.listener.hear(sound[round(0.3 * 8000) :])
    assert burst.payload is not None


def test_two_edges_that_start_together_under_one_number_come_to_share_the_channel():
    simulation = Simulation(LineFaults(), RADIO, edges=2, rate_hz=8000, seed=3)
    assert len({end.station._number for end in simulation.ends[1:]}) == 1

    def fill():
        for name, end in zip("bc", simulation.ends[1:], strict=True):
            if not end.station.packer.queued_bytes:
                end.station.packer.add(name * 16, bytes(1000), False, simulation.now_s)

    simulation.run(55, fill)
    shares = Counter(message.device_id for _, message in simulation.gateway.arrived)
    assert min(shares["b" * 16], shares["c" * 16]) >= 6


def test_an_edge_that_hears_nothing_still_gets_an_alarm_through():
    simulation = line()
    simulation.edge.line.snr_db = -30
    simulation.edge.station.packer.add(DEVICE, b"alarm", True, 0)
    simulation.run(3)
    assert simulation.edge.station.asked_mode(simulation.now_s) is None
    assert [message.frame for _, message in simulation.gateway.arrived] == [b"alarm"]


@pytest.mark.parametrize("settings", [ModemSettings(), RADIO])
def test_a_gateway_that_nobody_calls_keeps_quiet(settings):
    gateway = Station(settings, 8000, upward=False)
    assert all(gateway.speak(now_s) is None for now_s in range(100))


def test_queued_bytes_count_what_is_still_on_the_air():
    station = Station(ModemSettings(level_db=-26), 8000, upward=True)
    station.packer.add(DEVICE, bytes(140), False, 0)
    sound = station.speak(0)
    assert 20 * np.log10(sound.std()) == pytest.approx(-26, abs=0.3)
    half_s = len(sound) / 8000 / 2
    assert station.queued_bytes(half_s) == pytest.approx(75, abs=5)
    assert station.queued_bytes(2 * half_s) == 0
