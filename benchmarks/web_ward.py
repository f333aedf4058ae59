"""A ward of 50 live tiles: how evenly Chromium draws it, and what it costs the receiver.

    python benchmarks/web_ward.py [--beds 50] [--seconds 20] [--screenshot OUT.png]

Each bed plays its own part of MIT-BIH 101, a segment every 5 s, written straight into the store.
"""

import argparse
import os
import threading
import time
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from node_rig import cpu_s, first_lead
from web_rig import receiver_with_page

from leadwire.codecs.recording import SEGMENT_S, Patient
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.filters import choose_filter
from leadwire.node.edge.watch import Report
from support.bench import START, PairedDevice

WARM_UP_S = 20
MORE_VIEWERS = 19
SCREEN = {"width": 2560, "height": 1440}  # large enough to show every tile
FRAME_TIMES_MS = """(seconds) => new Promise((done) => {
    const times = [];
    const frame = (nowMs) => {
        times.push(nowMs);
        if (nowMs - times[0] < seconds * 1000) requestAnimationFrame(frame);
        else done(times);
    };
    requestAnimationFrame(frame);
})"""


def prepare(store, beds, seconds):
    """Every bed's segments, in the order in which they fall due."""
    whole, columns = first_lead("mitdb/101"), []
    for bed in range(beds):
        first = round(bed * 17 % 1200 * whole.rate_hz)
        part = whole.cut(first, first + round(seconds * whole.rate_hz))
        part = replace(part, start=START, patient=Patient(f"P{bed}", f"Bed^{bed + 1}"))
        device = PairedDevice(store, name=f"{bed:02}")
        choice = choose_filter(part.signal(0)[: round(10 * part.rate_hz)], part.rate_hz)
        segments = device.segments(part, Flags.LIVE, report=Report(filter_choice=choice))
        columns.append([(device, segment) for segment in segments])
    return list(chain.from_iterable(zip(*columns, strict=True)))


def feed(schedule, beds, stop):
    began_s = time.monotonic()
    for number, (device, segment) in enumerate(schedule):
        due_s = began_s + number * SEGMENT_S / beds
        if stop.wait(max(0, due_s - time.monotonic())):
            return
        device.deliver(segment, age_s=max(0, time.monotonic() - due_s))


def watch(web, stop):
    with suppress(Exception), web.client(web.token).stream("GET", "ward/stream") as response:
        for _ in response.iter_bytes():
            if stop.is_set():
                return


def share_of_a_core(pid, seconds):
    before_s = cpu_s(pid)
    time.sleep(seconds)
    return 100 * (cpu_s(pid) - before_s) / seconds


def measure_page(page, seconds):
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    intervals_ms = np.diff(page.evaluate(FRAME_TIMES_MS, seconds))
    spent = {
        each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]
    }
    live = page.locator('.tile[data-live="true"]').count()
    print(f"{live} live tiles: {1000 / intervals_ms.mean():.1f} frames a second")
    print(f"  between frames: {np.percentile(intervals_ms, 99):.0f} ms at the 99th percentile")
    print(f"  the page's CPU: {1000 * spent['TaskDuration'] / len(intervals_ms):.1f} ms a frame")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=50)
    parser.add_argument("--seconds", type=int, default=20, help="of each measurement")
    parser.add_argument("--screenshot")
    asked, stop = parser.parse_args(), threading.Event()
    with receiver_with_page() as (web, pid, page):
        schedule = prepare(web.store, asked.beds, 2 * WARM_UP_S + 5 * asked.seconds)
        feeder = threading.Thread(target=feed, args=(schedule, asked.beds, stop))
        feeder.start()
        try:
            print(f"receiver, nobody watching: {share_of_a_core(pid, WARM_UP_S):.1f} % of a core")
            page.set_viewport_size(SCREEN)
            page.goto(web.address)
            page.locator('.tile[data-live="true"]').nth(asked.beds - 1).wait_for()
            measure_page(page, asked.seconds)
            if asked.screenshot:
                page.screenshot(path=asked.screenshot)
            page.goto(f"{web.address}/#/upload")  # still a viewer, but one that draws nothing
            print(f"receiver, one viewer: {share_of_a_core(pid, asked.seconds):.1f} %")
            for _ in range(MORE_VIEWERS):
                threading.Thread(target=watch, args=(web, stop), daemon=True).start()
            print(
                f"receiver, {MORE_VIEWERS + 1} viewers: {share_of_a_core(pid, asked.seconds):.1f} %"
            )
        finally:
            stop.set()
            feeder.join()
    print(f"load average: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
