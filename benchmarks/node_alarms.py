"""How soon alarms and the live signal reach the store: in real time, and after an outage.

python benchmarks/node_alarms.py [HOURS of backlog, 24]
"""

import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
from node_rig import Site, dated, first_lead, site_on_mosquitto

from leadwire.codecs.wire.messages import Flags
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.keys import load_keys
from leadwire.node.edge.watch import Report
from leadwire.node.lab.soak.faults import PRESETS
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.folder import OUTBOX
from leadwire.node.store.runs import find_runs
from leadwire.transport.outbox import Outbox
from support import wait_until

ONSET_S = 15
BACKLOG_S = round(3600 * float(sys.argv[1] if sys.argv[1:] else 24))
VF_ONSETS_S = {"cudb/cu01": 214.18, "cudb/cu05": 358.77, "cudb/cu07": 182.01}  # annotated "["


def asystole(seconds: float = 120):
    signal = first_lead("mitdb/101", 0, seconds)
    samples, flat = signal.samples.copy(), slice(ONSET_S * 360, (ONSET_S + 12) * 360)
    samples[0, flat] = samples[0, flat.start] + np.random.default_rng(0).integers(-2, 3, 12 * 360)
    return replace(signal, samples=samples)


def first_alarm(store: Store, patient_id: str, kind: str):
    with store.reading() as db:
        found = [each for each in find_alarms(db, patient_id=patient_id) if each.kind == kind]
    return found[-1] if found else None


def in_real_time(site: Site, store: Store) -> None:
    cases = {"asystole": (asystole(), "asystole")}
    for record, at_s in VF_ONSETS_S.items():
        cases[record] = first_lead(record, at_s - ONSET_S, at_s + 30), "vf"
    for number, (name, (signal, kind)) in enumerate(cases.items()):
        flags = ["--patient-id", name, "--code", site.invite()]
        edge = site.start(*site.edge_flags(site.saved(signal), *flags, state=f"edge{number}"))
        while edge.popen.poll() is None and not first_alarm(store, name, kind):
            time.sleep(0.5)
        edge.stop()
        if not (alarm := first_alarm(store, name, kind)):
            print(f"{name}: no {kind} was stored by the end of the signal")
            continue
        with store.reading() as db:
            (run,) = find_runs(db, patient_id=name)
        began = run.acquired_at.timestamp() - run.stop_sample / run.rate_hz
        delay_s = alarm.stored_at.timestamp() - began - ONSET_S
        print(f"{name}: {alarm.kind} stored {delay_s:.1f} s after its onset")


def fill_outbox(site: Site, state: str) -> None:
    keys, signal = load_keys(site.folder / state), dated(first_lead("mitdb/101", 0, 5))
    stream, began_s = Stream(keys.device_id), time.time() - BACKLOG_S - 60
    with closing(Outbox(site.folder / state / OUTBOX, keys.outbox_envelope, 10**9)) as outbox:
        for at_s in range(0, BACKLOG_S, 5):
            piece = Piece(signal, b"backlog0", at_s * 360, 0, Flags.LIVE)
            outbox.add(stream.compose(piece, Report()), began_s + at_s)


def after_an_outage(site: Site, store: Store, preset: str) -> None:
    """The link swallows everything, telling neither end, while an asystole passes."""
    direct = site.broker
    site.play(site.saved(asystole().cut(0, 360)), "--code", site.invite(), state=preset)
    fill_outbox(site, preset)
    steady = replace(PRESETS[preset], corruption=0, cut_every_s=None, half_open_every_s=None)
    with Proxy(int(direct.rpartition(":")[2]), steady) as proxy:
        proxy.down, site.broker = True, f"mqtt://127.0.0.1:{proxy.port}"
        flags = site.edge_flags(site.saved(asystole()), "--patient-id", preset, state=preset)
        edge = site.start(*flags)
        edge.says("alarm: asystole")
        time.sleep(15)
        proxy.down, returned = False, now()

        def live():
            with store.reading() as db:
                runs = find_runs(db, patient_id=preset)
            return runs and (now() - runs[0].acquired_at).total_seconds() < 8 and now()

        live_at = wait_until(live)
        alarm = wait_until(lambda: first_alarm(store, preset, "asystole"))
        time.sleep(20)
        (device,) = [each for each in site.status()["devices"] if each["patient_id"] == preset]
        print(
            f"{preset}: live signal after {(live_at - returned).total_seconds():.1f} s, "
            f"the alarm after {(alarm.stored_at - returned).total_seconds():.1f} s; 20 s later "
            f"{device['behind_s']} s behind with {device['backlog']} segments to come"
        )
        edge.stop()
    site.broker = direct


if __name__ == "__main__":
    with site_on_mosquitto() as running, open_store(running.folder / "hospital") as opened:
        running.receiver()
        in_real_time(running, opened)
        for link in ("3g", "gprs"):
            after_an_outage(running, opened, link)
