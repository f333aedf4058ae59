"""What the receiver's analysis costs for each segment, database included.

    python benchmarks/ecg_stream.py [--patients 500] [--db URL]

Every patient sends one lead, a different stretch of the public records, in 5 s segments. Only the
CPU time of the analysis counts here; `node_load.py ward` runs the whole receiver in real time.
"""

import argparse
import base64
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from node_rig import dated, first_lead

from leadwire.node.receiver.analysis import Analyst
from leadwire.node.store.database import open_store
from support.bench import PairedDevice

RECORDS = ("101", "106", "112", "115", "119", "122", "201", "230")  # one of them in AF
ROUNDS, WARM = 24, 16  # the first rounds fill each stream's memory


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, default=200)
    parser.add_argument("--db", help="an empty database, in place of SQLite")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, open_store(Path(folder), args.db) as store:
        signals = [dated(first_lead(f"mitdb/{name}", 0, 1500)) for name in RECORDS]
        sent = []
        for number in range(args.patients):
            name = base64.b32encode(os.urandom(10)).decode().lower()
            start, device = number * 997 % 400_000, PairedDevice(store, name)
            signal = signals[number % len(signals)].cut(start, start + 5 * 360 * ROUNDS)
            sent.append((device, device.segments(replace(signal, annotations=()))))
        analyst = Analyst(store)
        for each, rounds in (
            (WARM, [0]),
            (1, range(WARM, WARM + 4)),
            (2, range(WARM + 4, ROUNDS, 2)),
        ):
            spent_s = 0
            for first in rounds:
                for device, segments in sent:
                    device.deliver(*segments[first : first + each])
                began_s = time.process_time()
                while analyst.turn():
                    pass
                spent_s += time.process_time() - began_s
            each_ms = 1000 * spent_s / len(rounds) / each / args.patients
            cores = f"{each_ms / 5:.2f} cores a thousand patients"
            print(f"{each} segments a turn: {each_ms:.2f} ms each, {cores}")


if __name__ == "__main__":
    main()
