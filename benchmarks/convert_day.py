"""Peak memory and CPU time of `leadwire convert` on 24 hours of two leads at 360 Hz.

The day is MIT-BIH record 101 with its annotations, 48 times over. It goes from WFDB to each format
and back, and must come back byte for byte. The usual Python reader of a format runs beside it.
"""

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from public_data import DATA

SUFFIXES = (".hea", ".edf", ".bdf", ".mat", ".wav", ".dcm", ".hl7", ".txt", ".csv")
MAKE_DAY = """
from leadwire.codecs.files import read, write
from leadwire.codecs.recording import join
write(join([read(sys.argv[1]).cut(0, 1800 * 360)] * 48), sys.argv[2])
"""
PEERS = {
    ".hea": ("wfdb", "import wfdb; wfdb.rdrecord(sys.argv[1][:-4], physical=False, return_res=16)"),
    ".edf": ("edfio", "import edfio; [s.digital for s in edfio.read_edf(sys.argv[1]).signals]"),
    ".csv": ("pandas", "import pandas; pandas.read_csv(sys.argv[1])"),
}


def cost(*arguments):
    """Run Python in a process of its own: this one stays small, so the peak is the child's."""
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    errors = child.stderr.read().decode()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(errors)
    return f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB, {usage.ru_utime + usage.ru_stime:.1f} s"


def convert(source, target):
    return cost("-m", "leadwire.node.cli.app", "convert", source, target)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suffixes", nargs="*", default=SUFFIXES, help="formats to try")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cost("-c", f"import sys{MAKE_DAY}", DATA / "mitdb" / "101.hea", folder / "day.hea")
        print("| Format | Size | From WFDB | To WFDB | Peer, reading only |\n|---|---|---|---|---|")
        for suffix in parser.parse_args().suffixes:
            middle = folder / f"middle{suffix}"
            there, back = convert(folder / "day.hea", middle), convert(middle, folder / "back.hea")
            if not filecmp.cmp(folder / "day.dat", folder / "back.dat", shallow=False):
                sys.exit(f"the samples changed on their way through {suffix}")
            peer, code = PEERS.get(suffix, ("", ""))
            beside = peer and f"{peer}: {cost('-c', f'import sys; {code}', middle)}"
            size_mb = sum(path.stat().st_size for path in folder.glob("middle.*")) / 1e6
            print(f"| `{suffix}` | {size_mb:.0f} MB | {there} | {back} | {beside} |", flush=True)
            for path in (*folder.glob("middle.*"), *folder.glob("back.*")):
                path.unlink()


if __name__ == "__main__":
    main()
