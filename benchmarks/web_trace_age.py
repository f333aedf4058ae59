"""How old the signal under the ward's sweep is, from a board's wire to Chromium's canvas.

    python benchmarks/web_trace_age.py [--kbit 1.2] [--board one|twelve|noisy] [--seconds 60]

This script is the board, so it knows when each sample left. It finds what the page has drawn in
what it has sent, by correlation, and so believes none of the times that the product states.
"""

import argparse
import os
import socket
import threading
import time
from contextlib import suppress

import numpy as np
from node_rig import first_lead, site_on_mosquitto
from public_data import DATA
from scipy import signal
from web_rig import page_of

from leadwire.codecs import files
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.proxy import Proxy

WARM_UP_S = 25
COUNTS_PER_MV, MIDDLE = 200, 2048
ERASER_PX = 18
WATCH = """async (seconds) => {
    const { Sweep } = await import("./static/js/live/sweep.js");
    const { load, sweepTo } = Sweep.prototype;
    const seen = { frames: [], blanks: [], dead: 0 };
    let tape;
    Sweep.prototype.load = function (...given) { [tape] = given; load.apply(this, given); };
    Sweep.prototype.sweepTo = function (positionS) {
        sweepTo.call(this, positionS);
        seen.frames.push([Date.now() / 1000, positionS]);
    };
    const canvas = document.querySelector(".tile canvas");
    for (let look = 0; look < 2 * seconds; look++) {
        await new Promise((done) => setTimeout(done, 500));
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const inked = new Set();
        for (let at = 3; at < data.length; at += 4) {
            if (data[at]) inked.add((at >> 2) % canvas.width);
        }
        seen.blanks.push(canvas.width - inked.size);
        seen.dead += canvas.closest(".tile").dataset.live !== "true";
    }
    return { ...seen, layers: tape.layers };
}"""


def board_signal(board):
    """Millivolts by lead, their rate, their names, and the lead that a ward shows."""
    one = first_lead("mitdb/106", 60, 660)
    if board == "one":
        return one.signal(0)[None], one.rate_hz, ["II"], 0
    if board == "noisy":
        values = signal.resample_poly(one.signal(0), 25, 9)
        hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(values)) / 1000)
        noise = np.random.default_rng(0).normal(0, 0.05, len(values))
        return (values + hum + noise)[None], 1000, ["II"], 0
    # Sixty people's ten seconds, end to end, so that no stretch repeats.
    each = [files.read(header) for header in sorted(DATA.glob("ludb/*.hea"))[:60]]
    leads = [np.concatenate([one.signal(lead) for one in each]) for lead in range(12)]
    return np.array(leads), each[0].rate_hz, [lead.name for lead in each[0].leads], 1


class Board(threading.Thread):
    """Prints samples in real time to the edge that connects."""

    def __init__(self, values, rate_hz):
        super().__init__(daemon=True)
        self.server, self.began_s = socket.create_server(("127.0.0.1", 0)), None
        self.url = f"socket://127.0.0.1:{self.server.getsockname()[1]}"
        self._counts, self._rate_hz = (
            np.rint(MIDDLE + COUNTS_PER_MV * values).astype(int).T,
            rate_hz,
        )

    def run(self):
        with suppress(OSError), self.server.accept()[0] as wire:
            wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self.began_s, sent = time.time(), 0
            while sent < len(self._counts):
                time.sleep(0.02)
                due = int((time.time() - self.began_s) * self._rate_hz)
                rows = (",".join(map(str, row)) + "\r\n" for row in self._counts[sent:due].tolist())
                wire.sendall("".join(rows).encode())
                sent = due


def offset_s(layers, values, rate_hz):
    """From the page's positions to seconds of the board's signal, and how well the two agree."""
    layer = max(layers, key=lambda each: sum(value is not None for value in each["values"]))
    times_s = layer["stepS"] * np.arange(len(layer["values"]))
    drawn = np.nan_to_num(np.array(layer["values"], float))
    band = signal.butter(2, (3, 25), "bandpass", fs=rate_hz, output="sos")
    drawn = np.interp(np.arange(0, times_s[-1], 1 / rate_hz), times_s, drawn)
    drawn, sent = signal.sosfiltfilt(band, drawn), signal.sosfiltfilt(band, values)
    energy = signal.correlate(sent**2, np.ones(len(drawn)), "valid") * (drawn @ drawn)
    likeness = signal.correlate(sent, drawn, "valid") / np.sqrt(energy)
    return likeness.argmax() / rate_hz - layer["startS"], likeness.max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kbit", type=float, default=0, help="each way; 0 is a clean link")
    parser.add_argument("--board", choices=["one", "twelve", "noisy"], default="one")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--screenshot")
    parser.add_argument("--width", type=int, default=1280, help="of the screenshot")
    asked = parser.parse_args()
    values, rate_hz, names, main_lead = board_signal(asked.board)
    with (
        site_on_mosquitto() as site,
        Proxy(int(site.broker.rpartition(":")[2]), Faults(kbit_per_s=asked.kbit)) as proxy,
        page_of(site) as (web, _, page),
    ):
        code = site.invite("--label", "Bed 1", "--patient-id", "4711")
        site.broker = f"mqtt://127.0.0.1:{proxy.port}"
        (board := Board(values, rate_hz)).start()
        flags = ["--code", code, "--rate", rate_hz, "--gain", COUNTS_PER_MV]
        flags += [word for name in names for word in ("--lead-name", name)]
        site.start(*site.edge_flags(board.url, *flags))
        page.goto(web.address)
        page.locator('.tile[data-live="true"]').wait_for()
        page.wait_for_timeout(1000 * WARM_UP_S)
        seen = page.evaluate(WATCH, asked.seconds)
        print("the tile:", " | ".join(page.locator(".tile").inner_text().split("\n")))
        if asked.screenshot:
            page.set_viewport_size({"width": asked.width, "height": 740})
            page.wait_for_timeout(1000)
            page.screenshot(path=asked.screenshot)
    shift_s, likeness = offset_s(seen["layers"], values[main_lead], rate_hz)
    times_s, positions_s = np.array(seen["frames"]).T
    ages_s = times_s - (board.began_s + positions_s + shift_s)
    still_s = np.diff(times_s)[np.diff(positions_s) == 0].sum()
    print(f"age: median {np.median(ages_s):.2f} s, worst {ages_s.max():.2f} s")
    print(f"the sweep stood still for {still_s:.1f} of {asked.seconds} s")
    holes = sum(blank > ERASER_PX for blank in seen["blanks"])
    print(f"of {len(seen['blanks'])} looks, {holes} found a hole and {seen['dead']} a grey tile")
    print(f"drawn and sent agree by {likeness:.3f}; load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
