"""The receiver under a hospital's load, and its top speed beside Orthanc's.

    python benchmarks/node_load.py ward 2000 [--postgresql] [--forward] [--minutes 10]
    python benchmarks/node_load.py speed

The broker, the databases and this script share the receiver's cores. So do the PACS and the HL7
listener of `--forward`.
"""

import argparse
import logging
import os
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import numpy as np
import psutil
import sqlalchemy as sa
from node_fleet import Fleet
from node_rig import Site, enter_own_network, site_on_mosquitto

from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire.bundle import unpack_bundle
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.tables.signal import segments, unanalysed
from support import free_port, listening, wait_until
from support.hospital import Orthanc, engine
from support.servers import Process, postgres

BURST = 3000  # segments for each figure of top speed
BURST_DEVICES = 100
BURSTS = 11
PARTS = {"mosquitto": "broker", "postgres": "database", "Orthanc": "Orthanc", "storescp": "PACS"}


@contextmanager
def hospital(postgresql: bool) -> Iterator[tuple[Site, Store]]:
    with ExitStack() as stack:
        url = stack.enter_context(postgres())() if postgresql else None
        site = stack.enter_context(site_on_mosquitto())
        site.hospital += ["--db", url] if url else []
        yield site, stack.enter_context(open_store(site.folder / "hospital", url))


def usage() -> tuple[Counter[str], Counter[str]]:
    """Seconds of CPU and MB of memory by part. SQLite's count under those who call it."""
    me, cpu_s, memory_mb = psutil.Process(), Counter[str](), Counter[str]()
    cpu_s["this script"] = time.process_time()
    for each in me.children(recursive=True):
        with suppress(psutil.Error):
            part = PARTS.get(each.name()) or ("receiver" if each.ppid() == me.pid else "analysis")
            cpu_s[part] += sum(each.cpu_times()[:4])
            memory_mb[part] += each.memory_full_info().pss / 1e6
    return cpu_s, memory_mb


def analysis_lag_s(store: Store) -> float:
    oldest = sa.select(sa.func.min(unanalysed.c.segment_id)).scalar_subquery()
    with store.reading() as db:
        since = db.scalar(sa.select(segments.c.received_at).where(segments.c.id == oldest))
    return (now() - since).total_seconds() if since else 0.0


def destinations(site: Site, results: list[object]) -> list[str]:
    """The flags for a PACS and an HL7 listener, which run as long as the site does."""
    port = free_port()
    pacs = ["/usr/bin/storescp", "--ignore", port]
    site.enter_context(Process(pacs, site.folder / "scp.log", env={"TCP_NODELAY": "1"}))
    wait_until(lambda: listening(port))
    his = site.enter_context(engine(free_port(), results))
    return ["--forward-dicom", f"PACS@127.0.0.1:{port}", "--forward-hl7", his]


def ward(count: int, minutes: int, postgresql: bool, forward: bool) -> None:
    each = round(60 * minutes / SEGMENT_S)
    with hospital(postgresql) as (site, store):
        fleet, lags_s = Fleet(site, store, count, each), []
        messages: list[object] = []
        site.receiver(*(destinations(site, messages) if forward else []))
        time.sleep(5)  # for analysis to load
        began_s = time.monotonic()
        # The first minute opens the runs and forwards nothing, so its CPU is not typical.
        counted_s = 60 * max(1, minutes - 1)
        for turn in range(count * each):
            if turn == count * (each - round(counted_s / SEGMENT_S)):
                before = usage()[0]
            time.sleep(max(0.0, began_s + turn * SEGMENT_S / count - time.monotonic()))
            fleet.send(*fleet.frame(turn, time.time()))
            if turn % count == count - 1:
                lags_s.append(analysis_lag_s(store))
        (after, memory_mb), took_s = usage(), time.monotonic() - began_s
        results = sum("ORU^R01" in str(each) for each in messages[:])
        time.sleep(5)
    median_s, p99_s = np.percentile(fleet.waits_s, [50, 99])
    worst = (f"{max(part):.0f}" for part in np.array_split(lags_s, minutes))
    print(
        f"{count} patients on {store.engine.dialect.name} for {took_s:.0f} s: receipt after "
        f"{median_s:.3f} s, p99 {p99_s:.3f} s, {len(fleet.unanswered)} unanswered\n"
        f"analysis behind by at most {', '.join(worst)} s, minute by minute"
    )
    if forward:
        print(f"{results / count:.2f} objects and results forwarded for each patient")
    for part, cpu_s in (after - before).items():
        cores = cpu_s / counted_s * 1000 / count
        print(f"  {part}: {cores:.3f} cores for 1,000 patients; {memory_mb[part]:.0f} MB")


def speed() -> None:
    each = BURST * BURSTS // BURST_DEVICES
    peer = 0.0
    for postgresql, receivers in ((False, 1), (True, 1), (True, 2)):
        with hospital(postgresql) as (site, store):
            fleet = Fleet(site, store, BURST_DEVICES, each)
            if not peer:
                _, peer = (orthanc(site, fleet, senders) for senders in (1, 4))
            for _ in range(receivers):
                site.receiver()
            time.sleep(5)
            began_s = time.time() - each * SEGMENT_S
            for number in range(BURSTS if receivers == 1 else 1):
                before = usage()[0]
                rate = fleet.burst(range(number * BURST, (number + 1) * BURST), began_s)
                if number in (0, BURSTS - 1):
                    print(
                        f"{store.engine.dialect.name}, {receivers} receivers, holding "
                        f"{number * BURST}: {rate:.0f} segments/s, {rate / peer:.2f} times Orthanc "
                        f"with four senders; {cost(before)}",
                        flush=True,
                    )


def cost(before: Counter[str]) -> str:
    parts = (f"{part} {1e3 * s / BURST:.2f}" for part, s in (usage()[0] - before).items())
    return f"ms of CPU for each: {', '.join(parts)}"


def orthanc(site: Site, fleet: Fleet, senders: int) -> float:
    folder = site.folder / f"orthanc-{senders}"
    folder.mkdir()
    paths = [folder / f"{turn}.dcm" for turn in range(BURST)]
    for turn, path in enumerate(paths):
        path.write_bytes(unpack_bundle(fleet.segment(turn).bundle)[0])
    os.environ["TCP_NODELAY"] = "1"  # DCMTK reads it, in Orthanc and in storescu
    with Orthanc(folder):
        before, began_s = usage()[0], time.monotonic()
        command = ["/usr/bin/storescu", "-R", "127.0.0.1", "4242"]
        for sender in [subprocess.Popen([*command, *paths[n::senders]]) for n in range(senders)]:
            assert sender.wait() == 0
        rate = BURST / (time.monotonic() - began_s)
        print(f"Orthanc, {senders} storescu: {rate:.0f} objects/s; {cost(before)}", flush=True)
    return rate


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["ward", "speed"])
    parser.add_argument("patients", type=int, nargs="*")
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--postgresql", action="store_true")
    parser.add_argument("--forward", action="store_true")
    given = parser.parse_args()
    enter_own_network()
    logging.disable(logging.WARNING)  # the model edges would list their alarms
    if given.what == "speed":
        speed()
    for patients in given.patients:
        ward(patients, given.minutes, given.postgresql, given.forward)
