"""The edge's CPU and memory for one lead at 1 kHz.

    python benchmarks/node_edge_cost.py        # a minute in real time
    python benchmarks/node_edge_cost.py 24     # so many hours of signal, as fast as it goes
    python benchmarks/node_edge_cost.py fast   # `edge --fast` on a file, beside the first release

The peer is the least that such a program could be: pyserial reading the same board, line by line.
"""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
from node_rig import DATA, Site, cpu_s, first_lead, site_on_mosquitto

from leadwire.device.virtual import VirtualBoard
from leadwire.node.store.database import open_store
from leadwire.node.store.runs import find_runs
from support import leadwire
from support.release import released

WARM_UP_S, MEASURED_S = 20, 60
AHEAD_S = 120  # of signal; how far the fast board may run ahead of what is stored
READ_LINES = "import serial, sys\nfor line in serial.Serial(sys.argv[1], 115200): pass"


def cost(pid: int) -> str:
    time.sleep(WARM_UP_S)
    before = cpu_s(pid)
    time.sleep(MEASURED_S)
    share = (cpu_s(pid) - before) / MEASURED_S
    return f"{share:.1%} of a core, {psutil.Process(pid).memory_info().rss / 1e6:.0f} MB"


def in_real_time(site: Site) -> None:
    signal = first_lead("mitdb/101", 0, 120)
    with VirtualBoard(signal, snr_db=20) as board:
        edge = site.start(*site.edge_flags(board.port, "--rate", 1000, "--code", site.invite()))
        print("edge:", cost(edge.popen.pid))
        edge.stop()
    with VirtualBoard(signal, snr_db=20, text=True, baud=115200) as board:
        peer = subprocess.Popen([sys.executable, "-c", READ_LINES, board.port])
        print("pyserial alone:", cost(peer.pid))
        peer.kill()


def over_a_day(site: Site, hours: int) -> None:
    source = first_lead("mitdb/101", 0, 60).samples[0]
    minute = np.interp(np.arange(60_000) * 0.36, np.arange(len(source)), source).astype(int)
    lines = b"".join(b"%d\n" % value for value in minute)
    room = threading.Semaphore(0)

    def board(listener: socket.socket) -> None:
        with suppress(OSError), listener.accept()[0] as line:
            while room.acquire():
                line.sendall(lines)

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        open_store(site.folder / "hospital") as store,
    ):
        threading.Thread(target=board, args=[listener], daemon=True).start()
        url = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        flags = ["--rate", 1000, "--patient-id", "DAY", "--code", site.invite()]
        edge = site.start(*site.edge_flags(url, *flags))
        edge.says("connected")
        offered_s, marks = 0, sorted({1, hours // 4, hours // 2, hours} - {0})
        while marks:
            with store.reading() as db:
                stored_s = sum(run.stored_samples for run in find_runs(db, patient_id="DAY")) / 1000
            while offered_s < stored_s + AHEAD_S:
                room.release()
                offered_s += 60
            if stored_s >= marks[0] * 3600:
                size_mb = psutil.Process(edge.popen.pid).memory_info().rss / 1e6
                print(f"after {marks.pop(0)} h of signal: {size_mb:.0f} MB", flush=True)
            time.sleep(0.1)


def whole_file(label: str, version: dict[str, object]) -> None:
    """Half an hour of two leads, from the edge's start to its exit."""
    with site_on_mosquitto() as site:
        site.receiver(**version)
        code = leadwire("invite", *site.hospital, **version).stdout.strip()
        flags = site.edge_flags(DATA / "mitdb/101.hea", "--fast", "--patient-id", 1, "--code", code)
        began_s, before_s = time.monotonic(), sum(os.times()[2:4])
        leadwire(*flags, timeout=600, **version)
        took_s, spent_s = time.monotonic() - began_s, sum(os.times()[2:4]) - before_s
        print(f"{label}: {took_s:.1f} s, and {spent_s:.1f} s of the edge's CPU", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["fast"]:
        whole_file("this version", {})
        whole_file("first release", released())
        sys.exit()
    with site_on_mosquitto() as running:
        running.receiver()
        if sys.argv[1:]:
            over_a_day(running, int(sys.argv[1]))
        else:
            in_real_time(running)
