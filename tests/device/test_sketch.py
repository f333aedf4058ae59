"""The Arduino sketch, built as the IDE builds it for an Uno and run in simavr."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from leadwire.codecs.recording import SYMPTOM
from leadwire.device.reader.acquisition import Acquisition
from support import program
from support.boards import DRIVERS, SKETCH, heartbeat, runs

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
LEADS_OFF, BUTTON = 0x8000, 0x4000
MILLIVOLTS = (1650 + 1.1 * heartbeat(7, 1000).samples[0]).astype(np.uint16)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not ARDUINO.exists():
        pytest.skip("needs arduino-core-avr")
    folder, core = tmp_path_factory.mktemp("uno"), ARDUINO / "cores" / "arduino"
    flags = "-mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_ARCH_AVR -Os"
    flags += f" -ffunction-sections -fdata-sections -I{core} -I{ARDUINO}/variants/standard"
    cpp = "-x c++ -std=gnu++11 -fno-exceptions -fno-threadsafe-statics -include Arduino.h"

    def gcc(options, *files):
        command = [program("avr-gcc"), *f"{flags} {options}".split(), *files]
        subprocess.run(command, check=True, cwd=folder)

    gcc("-c -w", *(core / f"{name}.c" for name in ("hooks", "wiring_digital", "wiring_analog")))
    gcc("-c -w", core / "wiring.c")
    needed = ("main", "abi", "HardwareSerial", "HardwareSerial0", "Print")
    gcc(f"-c -w {cpp} -DDECIMAL_DIG=9", *(core / f"{name}.cpp" for name in needed))
    gcc("-c -Wall -Wextra -Werror -std=gnu11", SKETCH / "leadwire.c")
    gcc(f"-c -Wall -Wextra -Werror {cpp}", SKETCH / "leadwire_ecg.ino")
    gcc("-Wl,--gc-sections -o sketch.elf", *folder.glob("*.o"))
    subprocess.run(
        [program("gcc"), DRIVERS / "uno.c", "-lsimavr", "-o", folder / "uno"], check=True
    )
    return folder


def read_uno(built, pins, typed="", **options):
    command = [built / "uno", built / "sketch.elf", typed]
    sent = subprocess.run(command, input=pins.tobytes(), capture_output=True, check=True).stdout
    reader, chunks, data, at = Acquisition(adaptive=False, **options), [], b"", 0
    for ms in range(1, len(pins) + 1):
        data, at = data + sent[at + 1 : at + 1 + sent[at]], at + 1 + sent[at]
        if ms % 50 == 0:
            chunks, data = chunks + reader.feed(data, 1000 + ms / 1000), b""
    return runs(chunks + reader.flush())[-1]


def test_it_leaves_an_uno_room_for_its_stack(built):
    sizes = subprocess.check_output([program("avr-size"), built / "sketch.elf"], text=True)
    code, data, zeroed = map(int, sizes.split()[6:9])
    assert code + data < 32_256
    assert data + zeroed < 1536


def test_an_ecg_leads_off_and_the_button_reach_the_reader(built):
    pins = MILLIVOLTS.copy()
    pins[3000:3600] |= LEADS_OFF
    pins[4500:4520:3] |= BUTTON  # it bounces
    pins[4520:5200] |= BUTTON
    got = read_uno(built, pins)
    assert (got.rate_hz, round(got.duration_s, 1)) == (500, 7)
    ((gap,), (note,)) = got.gaps, got.annotations
    assert (gap.reason, gap.start, gap.stop) == (
        "leads_off",
        pytest.approx(1500, abs=12),
        pytest.approx(1800, abs=12),
    )
    assert (note.symbol, note.sample / 500) == (SYMPTOM, pytest.approx(4.55, abs=0.15))
    errors = got.physical(0) * 5000 / 4096 - MILLIVOLTS[: 2 * got.length : 2]
    assert np.nanstd(errors) < 0.06 * np.std(MILLIVOLTS)


@pytest.mark.parametrize("typed", ["rate 20000\n", "text\nrate 1000\n"])
def test_it_keeps_up_at_its_highest_rate(built, typed):
    got = read_uno(built, MILLIVOLTS[:4000], typed)
    assert (got.rate_hz, got.gaps) == (pytest.approx(1000, rel=0.005), ())
    assert got.duration_s > 3.3
