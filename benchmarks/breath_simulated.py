"""The breath analysis on the simulator: the rate, wheezes at 0 dB, and false alarms."""

from dataclasses import replace

import numpy as np

from leadwire.dsp.breath import METHODS
from leadwire.dsp.breath.rate import breathing_rate
from leadwire.dsp.breath.simulation import PRESETS, simulate
from leadwire.dsp.breath.sound import RATE_HZ
from leadwire.node.lab.breath import Setting, trial

SEED, DRAWS = 2024, 200


def main():
    for name, preset in PRESETS.items():
        errors = []
        for rate_per_min in range(8, 41):
            rng = np.random.default_rng([SEED, rate_per_min])
            breaths = simulate(replace(preset, rate_per_min=rate_per_min), 30, RATE_HZ, rng)
            errors.append(abs((breathing_rate(breaths.sound) or np.inf) - breaths.rate_per_min))
        within = sum(error <= 1 for error in errors)
        print(f"{name}: {within}/{len(errors)} rates within 1 a minute, worst {max(errors):.2f}")
    for method in METHODS:
        for point in trial(Setting(PRESETS["wheezing"]), method, [-10, 0], DRAWS, SEED):
            print(
                f"{method} at {point.tone_db} dB: {100 * point.hit_rate:.1f} % hits, "
                f"{100 * point.false_alarm_rate:.1f} % false alarms in {DRAWS} draws"
            )


if __name__ == "__main__":
    main()
