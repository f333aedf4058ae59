"""CPU time and memory of `denoise` from a minute to a day, beside NeuroKit2's `ecg_clean`."""

import argparse
import time
import tracemalloc

import neurokit2
import numpy as np

from leadwire.dsp import denoise, signals
from leadwire.dsp.filters import choose_filter
from leadwire.node.lab.filter_sweep import NOISES, noisy

RATE_HZ = 1000
MIXES = ("white", "white mains50", "white mains50 wander impulsive")


def heard(seconds, rate_hz, kinds):
    rng = np.random.default_rng(0)
    models = [NOISES[kind] for kind in kinds.split()]
    piece = noisy(signals.ecg(min(seconds, 600), rate_hz, rng), rate_hz, models, 5, rng)
    return np.resize(piece, round(seconds * rate_hz))


def cpu_s(function, *arguments, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        function(*arguments)
    return (time.process_time() - start) / repeats


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="*", default=[0.1, 1, 24])
    hours = parser.parse_args().hours
    for kinds in MIXES:
        samples = heard(300, RATE_HZ, kinds)
        ours, peer = (cpu_s(clean, samples, RATE_HZ) for clean in (denoise, neurokit2.ecg_clean))
        choice_ms = 1000 * cpu_s(choose_filter, heard(10, 360, kinds), 360, repeats=50)
        print(
            f"{kinds}: {300 / ours:.0f} times real time (NeuroKit2 {300 / peer:.0f}); "
            f"choose_filter on 10 s at 360 Hz {choice_ms:.1f} ms"
        )
    for length_h in hours:
        samples = heard(3600 * length_h, RATE_HZ, "white")
        tracemalloc.start()
        seconds = cpu_s(denoise, samples, RATE_HZ)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{length_h:g} h: {seconds:.1f} s, {peak_mb:.0f} MB beside the input", flush=True)
