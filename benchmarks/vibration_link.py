"""The vibration channel: keys, bit rates, phones' logs, and hours in which nothing is sent.

python benchmarks/vibration_link.py keys|rates|phones|idle [TRIALS]
"""

import sys
import time

import numpy as np

from leadwire.codecs.pairing_code import DIGITS, PairingCode
from leadwire.device.vibration import pattern
from leadwire.device.vibration.code import find_codes
from leadwire.node.lab import vibration as lab
from leadwire.node.lab.vibration_phones import PHONES, record

SEED = 2024


def show(setting, receivers, trials):
    for point in lab.measure(setting, receivers, trials, SEED):
        low, high = (100 * end for end in point.interval)
        print(
            f"{point.receiver:10} {point.bit_rate:3g} bit/s  {point.arrived}/{trials} arrived "
            f"({low:.1f} to {high:.1f} %)  {point.wrong} wrong",
            flush=True,
        )


def keys(trials=500):
    show(lab.Setting(), list(lab.RECEIVERS), trials)


def rates(trials=40):
    for bit_rate in (25, 30, 35, 40):
        show(lab.Setting(bit_rate), ["default"], trials)


def phones(trials=10):
    for number, (name, pair) in enumerate(PHONES.items()):
        cells = []
        for rate_hz in (100, 200):
            right = wrong = 0
            for trial in range(trials):
                rng = np.random.default_rng([SEED, number, rate_hz, trial])
                code = str(PairingCode.from_number(int(rng.integers(10**DIGITS))))
                found = find_codes(record(pattern(code), pair, rate_hz, rng))
                right += found == [code]
                wrong += any(each != code for each in found)
            cells.append(f"{rate_hz} Hz: {right:3}/{trials}, {wrong} wrong")
        print(f"{name:28}", *cells, sep="   ", flush=True)


def idle(hours=1):
    for activity in (lab.walk, lab.drive):
        motion = activity(3600 * hours, 200, np.random.default_rng(SEED))
        started = time.process_time()
        codes = find_codes(motion)
        cpu_s = time.process_time() - started
        print(f"{activity.__name__}: {len(codes)} codes in {hours} h, {cpu_s:.0f} s of CPU")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (keys, rates, phones, idle)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
