from dataclasses import replace

import numpy as np
import pytest

from leadwire.device.vibration import carry_code, pattern, published
from leadwire.device.vibration.code import find_codes
from leadwire.device.vibration.frame import chips_for, run_lengths
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.receiver import receive
from leadwire.device.vibration.simulation import Scene, simulate
from leadwire.node.lab.vibration import Setting, drive, measure, walk
from leadwire.node.lab.vibration_phones import PHONES, Phones, record

CODE = "0042-0000-7310"


def sent(key, bit_rate, scene):
    return simulate(run_lengths(chips_for(key)) / bit_rate, scene, np.random.default_rng(0))


def logged(code=CODE, phones=PHONES["rotating mass"], rate_hz=100):
    return record(pattern(code), phones, rate_hz, np.random.default_rng(3))


def test_a_code_keeps_its_leading_zeros():
    assert carry_code(CODE, seed=1) == CODE


def test_keys_arrive_in_random_scenes():
    (point,) = measure(Setting(), ["default"], trials=10, seed=0)
    assert (point.arrived, point.wrong) == (10, 0)


@pytest.mark.parametrize(("size", "bit_rate"), [(5, 9), (16, 31), (32, 17)])
def test_neither_the_size_nor_the_bit_rate_is_told(size, bit_rate):
    assert receive(sent(bytes(range(size)), bit_rate, Scene(walking=3))) == bytes(range(size))


def test_the_published_receiver_works_in_an_easy_scene():
    easy = Scene(rate_hz=1600, spin_up_s=0.01, spin_down_s=0.01, snr_db=20)
    assert published.receive(sent(bytes(range(32)), 20, easy)) == bytes(range(32))


def test_the_simulation_has_the_snr_that_it_states():
    motion = simulate(np.array([20.0]), Scene(snr_db=6, distance_cm=0), np.random.default_rng(0))
    rest, running = (motion.between(*span).axes.var(axis=1).sum() for span in ((0, 0.5), (4, 19)))
    impulses = 1.5  # they add half as much again to the Gaussian noise
    assert 10 * np.log10((running - rest) / (rest / impulses)) == pytest.approx(6, abs=2)


@pytest.mark.parametrize("rate_hz", [100, 200])
@pytest.mark.parametrize("name", PHONES)
def test_other_physical_models(name, rate_hz):
    phones = PHONES[name]
    if phones.low_pass:  # the filter leaves a twentieth of the hum, so it takes firm contact
        phones = replace(phones, strength=(4, 6))
    assert find_codes(logged(CODE, phones, rate_hz)) == [CODE]


@pytest.mark.parametrize("motor_hz", [150, 175, 200, 200.4, 249])
def test_a_bare_sine_with_no_lead_in(motor_hz):
    times_s = np.arange(1500) / 100
    on = np.searchsorted(np.cumsum(pattern(CODE)) / 1000, times_s, side="right") % 2 == 0
    axes = np.outer([0.3, -1, 0.5], on * np.sin(2 * np.pi * motor_hz * times_s + 1))
    axes += np.random.default_rng(0).normal([[0], [0], [9.81]], 0.02, axes.shape)
    assert find_codes(Motion(times_s, axes)) == [CODE]


def test_a_hole_and_a_missing_end_are_made_up_for():
    motion = logged(phones=Phones(latency_ms=(0, 0)))
    kept = (np.abs(motion.times_s - 8) > 0.4) & (motion.times_s < 15.2)
    assert find_codes(Motion(motion.times_s[kept], motion.axes[:, kept])) == [CODE]


def test_codes_are_found_anywhere_in_a_long_log():
    parts = [walk(37, 100, np.random.default_rng(0)), logged(), logged("9999-9999-9999")]
    starts_s = np.cumsum([0, *(part.times_s[-1] + 0.01 for part in parts[:-1])])
    times_s = np.concatenate([part.times_s + at for part, at in zip(parts, starts_s, strict=True)])
    motion = Motion(times_s, np.hstack([part.axes for part in parts]))
    assert find_codes(motion) == [CODE, "9999-9999-9999"]


@pytest.mark.parametrize("activity", [walk, drive])
def test_everyday_motion_holds_no_code(activity):
    assert find_codes(activity(300, 200, np.random.default_rng(0))) == []


def test_a_damaged_pattern_gives_no_code():
    times_ms = pattern(CODE)
    shuffled = times_ms[:17] + np.random.default_rng(0).permutation(times_ms[17:]).tolist()
    assert find_codes(record(shuffled, Phones(), 200, np.random.default_rng(0))) == []


@pytest.mark.parametrize("count", [0, 1, 5, 3000])
def test_stillness_holds_nothing(count):
    assert receive(Motion(np.arange(count) / 100, np.full((3, count), 9.81))) is None
