"""CPU time of the ECG analysis beside its peers, and its time and memory on a whole day.

python benchmarks/ecg_speed.py [--day]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from public_data import DATA

from leadwire.codecs import files
from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg

RECORDS = ("101", "119", "208")
RATE_HZ = 360


def cpu_s(job, signals, repeats):
    """The least of several tries: a busy machine only ever adds."""
    tries = []
    for _ in range(repeats):
        start = time.process_time()
        for signal in signals:
            job(signal)
        tries.append(time.process_time() - start)
    return min(tries)


def beside_peers(signals):
    import neurokit2 as nk
    import sleepecg

    def neurokit_peaks(signal):
        clean = nk.ecg_clean(signal, RATE_HZ)
        return clean, nk.ecg_peaks(clean, RATE_HZ)[1]["ECG_R_Peaks"]

    def neurokit_waves(signal):
        nk.ecg_delineate(*neurokit_peaks(signal), RATE_HZ, method="prominence")

    jobs = {
        "beats: leadwire": (lambda signal: ecg.detect_beats(signal, RATE_HZ), 5),
        "beats: NeuroKit2": (neurokit_peaks, 5),
        "beats: SleepECG": (lambda signal: sleepecg.detect_heartbeats(signal, RATE_HZ), 5),
        "everything: leadwire": (lambda signal: ecg.analyze(signal, RATE_HZ), 3),
        "beats and waves: NeuroKit2": (neurokit_waves, 2),
    }
    hours = sum(map(len, signals)) / RATE_HZ / 3600
    for name, (job, repeats) in jobs.items():
        print(f"{name}: {cpu_s(job, signals, repeats) / hours:.3f} s for each hour of signal")


def whole_day(source):
    """The whole command, reading and printing included, on two leads."""
    # A child inherits its parent's peak memory, so the command reports its own.
    script = (
        "import sys; from leadwire.node.cli.app import run; run(sys.argv[1:]);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], file=sys.stderr)"
    )
    for hours in (2.4, 24):
        length = round(hours * 3600 * RATE_HZ)
        samples = np.array([np.resize(lead, length) for lead in source.samples])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "day.hea")
            files.write(Recording(samples, RATE_HZ, source.leads), path)
            before_s = sum(os.times()[2:4])
            done = subprocess.run(
                [sys.executable, "-P", "-c", script, "analyze", "--json", path],
                stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True,
            )  # fmt: skip
        peak_mb = int(done.stderr.split()[-1]) / 1024
        print(f"{hours:g} h: {sum(os.times()[2:4]) - before_s:.1f} s, at most {peak_mb:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--day", action="store_true", help="measure 2.4 and 24 hours instead")
    recordings = [files.read(DATA / "mitdb" / f"{name}.hea") for name in RECORDS]
    if parser.parse_args().day:
        whole_day(recordings[0])
    else:
        signals = [recording.signal(0) for recording in recordings]
        print("half an hour at a time")
        beside_peers(signals)
        print("an hour at a time")
        beside_peers([np.concatenate(signals[:2])])
