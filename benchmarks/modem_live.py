"""Edge, gateway and receiver as processes, with a poor telephone line between the first two.

python benchmarks/modem_live.py [minute] [steps] [--half-duplex]

It runs in real time, for about five minutes.
"""

import json
import statistics
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from node_rig import cpu_s, first_lead, site_on_mosquitto

from leadwire.node.lab.line import TELEPHONE_LINE, piped_line
from leadwire.node.lab.soak.promptness import Watcher, alarm_delays_s, sounded_in
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.database import open_store
from support import leadwire

FLAGS = [each for each in sys.argv[1:] if each.startswith("--")]
STEPS = ((25, 25), (3, 80), (25, 45))  # the SNR in dB, and for how many seconds
ASYSTOLES_AT_S, ASYSTOLE_S = (10, 40, 65, 90, 125), 7
FAST_BIT_PER_S = 4000  # lies between what the line carries at the two SNRs


def start_edge(site, line, name, recording, *flags):
    source = ["--source", site.saved(recording), "--patient-id", name]
    where = ["--state", site.folder / name, "--code", site.invite(), "--link", line.edge_url]
    return site.start("edge", *source, *where, *FLAGS, *flags)


def minute(site, line):
    recording = first_lead("mitdb/101", 0, 60)
    for name, flags in (("live", []), ("fast", ["--fast"])):
        edge, began_s = start_edge(site, line, name, recording, *flags), time.monotonic()
        assert edge.wait() == 0, edge.output
        took_s, exact = time.monotonic() - began_s, site.holds(name, recording)
        print(f"a minute, {name}: {took_s:.1f} s from start to exit, with pairing; exact: {exact}")
    found = json.loads(leadwire("link", "test", "--link", line.edge_url, *FLAGS, "--json").stdout)
    print(f"link test: {found['bit_per_s']:,.0f} bit/s of frames in {found['sending']}")


def steps(site, line):
    with open_store(site.folder / "hospital") as store:
        step_through(site, line, store)


def step_through(site, line, store):
    recording = first_lead("mitdb/101", 0, sum(seconds for _, seconds in STEPS))
    samples = recording.samples.copy()
    for at_s in ASYSTOLES_AT_S:
        samples[0, 360 * at_s : 360 * (at_s + ASYSTOLE_S)] = np.median(samples)
    recording = replace(recording, samples=samples)
    edge, seen = start_edge(site, line, "steps", recording, "--log-json"), []
    edge.says("paired as")
    for snr_db, seconds in STEPS:
        for direction in line.directions:
            direction.snr_db = snr_db
        watcher, began_s, followed_s = Watcher(store), time.time(), None
        while time.time() < began_s + seconds and edge.popen.poll() is None:
            watcher.look()
            with store.reading() as db:
                rates = [s.link_bit_per_s for s in device_statuses(db)]
            if rates and rates[0] and (rates[0] > FAST_BIT_PER_S) == (snr_db > 10):
                followed_s = followed_s or round(time.time() - began_s, 1)
            time.sleep(0.25)
        seen.append((snr_db, began_s, time.time(), followed_s, watcher.ages_s(time.time())))
    assert edge.wait() == 0, edge.output
    for snr_db, began_s, ended_s, followed_s, ages_s in seen:
        began, ended = (datetime.fromtimestamp(each, UTC) for each in (began_s, ended_s))
        sounded = [each for each in sounded_in(edge.output) if began <= each[1] < ended]
        delays_s = [each and round(each, 1) for each in alarm_delays_s(store, sounded)]
        print(
            f"{snr_db} dB: followed in {followed_s} s; alarms took {delays_s} s; the trace was "
            f"{statistics.median(ages_s):.1f} s old, and {max(ages_s):.1f} at most"
        )
    print(f"exact: {site.holds('steps', recording)}")


def run(job):
    """With a site of its own, so that the gateway starts cold and the ward has one bed."""
    with site_on_mosquitto() as site, piped_line(site.folder, TELEPHONE_LINE) as line:
        site.receiver()
        gateway = site.start("gateway", "--link", line.gateway_url, "--broker", site.broker, *FLAGS)
        gateway.says("connected to the broker")
        began_s, before_s = time.monotonic(), cpu_s(gateway.popen.pid)
        job(site, line)
        share = (cpu_s(gateway.popen.pid) - before_s) / (time.monotonic() - began_s)
        print(f"the gateway took {share:.0%} of a core")


if __name__ == "__main__":
    for job in (minute, steps):
        if job.__name__ in sys.argv or sys.argv[1:] == FLAGS:
            run(job)
