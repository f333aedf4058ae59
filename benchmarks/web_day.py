"""How long the ward view takes to open a point in a 24-hour record.

    python benchmarks/web_day.py [--db URL]

The record is both leads of MIT-BIH 101, repeated. It is stored and analysed first, which takes a
few minutes; a database named with --db keeps it for the next run. Each time runs from the click or
the change of address to the frame in which the filtered signal is on the paper.
"""

import argparse
import os
import tempfile
from dataclasses import replace
from datetime import timedelta

import numpy as np
from node_rig import cpu_s
from public_data import DATA
from web_rig import receiver_with_page

from leadwire.codecs import files
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.store.database import Store
from leadwire.node.store.intake import add_recording
from leadwire.node.store.tables.accounts import users
from support.bench import PATIENT, START
from support.web import USER

DAY_S = 86_400
TRIES = 30
PAUSE_MS = 700  # for the spectra, which follow the signal
TIME_UNTIL_DRAWN = """() => {
    window.drawn = new Promise((done) => {
        let beganMs;
        const begin = () => (beganMs ??= performance.now());
        addEventListener("pointerdown", begin, { once: true, capture: true });
        addEventListener("hashchange", begin, { once: true, capture: true });
        const { json } = Response.prototype;
        Response.prototype.json = async function () {
            const body = await json.call(this);
            if (body.traces) {
                Response.prototype.json = json;
                requestAnimationFrame(() => done(performance.now() - beganMs));
            }
            return body;
        };
    });
}"""


def store_a_day(url):
    half_hour = files.read(DATA / "mitdb/101.hea")
    samples = np.tile(half_hour.samples, 48)[:, : round(DAY_S * half_hour.rate_hz)]
    day = replace(half_hour, samples=samples, start=START, patient=PATIENT, annotations=())
    with Store(url) as store:
        with store.writing() as db:
            db.execute(users.delete().where(users.c.name == USER))  # of an earlier run
            run = add_recording(db, day, sender="benchmark", token="day")
        while analyse_pending(store):
            pass
    return run.id


def report(title, page, pid, deeds):
    times_ms, before_s = [], cpu_s(pid)
    for deed in deeds:
        page.evaluate(TIME_UNTIL_DRAWN)
        deed()
        times_ms.append(page.evaluate("drawn"))
        page.wait_for_timeout(PAUSE_MS)
    cpu_ms = 1000 * (cpu_s(pid) - before_s) / len(times_ms)
    figures = f"median {np.median(times_ms):.0f} ms, worst {max(times_ms):.0f} ms"
    print(f"{title}: {figures}; receiver's CPU with the spectra {cpu_ms:.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--db", help="a database for this benchmark alone")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        url = parser.parse_args().db or f"sqlite:///{folder}/day.db"
        run_id = store_a_day(url)
        with receiver_with_page(url) as (web, pid, page):
            page.goto(f"{web.address}/#/recordings")

            def follow_link():
                at = START + timedelta(seconds=rng.uniform(0, DAY_S))
                page.evaluate(f"location.hash = '#/recording/{run_id}?at={at:%FT%TZ}'")

            def click_timeline():
                page.locator(".timeline").click(position={"x": rng.uniform(5, 1850), "y": 30})

            report("the first opening", page, pid, [follow_link])
            report("opening by a link to a time", page, pid, [follow_link] * TRIES)
            report("a click on the timeline", page, pid, [click_timeline] * TRIES)
            page.keyboard.type("----")
            page.wait_for_timeout(10 * PAUSE_MS)
            report("the same, 8 minutes to a screen", page, pid, [click_timeline] * 5)
    print(f"load average: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
