"""How long a whole file takes through edge, Mosquitto, receiver and export; and `--help`.

The peer is DCMTK's storescu, sending the same segments to storescp with no packing, sealing,
analysis or commit. The bytes are TCP payload in both directions, counted by a proxy.
"""

import subprocess
import sys
import time
from dataclasses import replace
from statistics import median

from node_rig import DATA, Site, enter_own_network, first_lead, site_on_mosquitto

from leadwire.codecs import files
from leadwire.codecs.recording import Patient
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.store.database import open_store
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import originals
from support import LEADWIRE, free_port, listening, wait_until
from support.servers import Process

MINUTES = 5  # of each record, for the bytes on the wire


def store_with_dcmtk(site: Site, patient_id: str) -> tuple[float, int]:
    """Seconds and bytes for one association that carries all of a patient's segments."""
    folder, port = site.folder / f"objects-{patient_id}", free_port()
    folder.mkdir()
    with open_store(site.folder / "hospital") as store, store.reading() as db:
        (run,) = find_runs(db, patient_id=patient_id)
        for number, (dicom, _) in enumerate(originals(db, run)):
            (folder / f"{number}.dcm").write_bytes(dicom)
    prompt = {"TCP_NODELAY": "1"}
    scp = Process(
        ["/usr/bin/storescp", "-od", site.folder, port], site.folder / "scp.log", env=prompt
    )
    with scp, Proxy(port, Faults()) as proxy:
        wait_until(lambda: listening(port))
        seconds = []
        for target in (port, proxy.port):
            began = time.monotonic()
            command = ["/usr/bin/storescu", "-R", "127.0.0.1", str(target), *folder.iterdir()]
            subprocess.run(command, check=True, env=prompt)
            seconds.append(time.monotonic() - began)
        return seconds[0], proxy.bytes_up + proxy.bytes_down


def whole_files(site: Site) -> None:
    for name in ("mitdb/101.hea", "dicom/mortara_eli250_12lead.dcm"):
        patient_id, code = name[:5], site.invite()
        began = time.monotonic()
        site.play(DATA / name, "--patient-id", patient_id, "--code", code, state=patient_id)
        played = time.monotonic()
        exported = site.export(patient_id, "export.hea")
        done = time.monotonic()
        exact = files.read(exported).same_signal(files.read(DATA / name))
        print(
            f"{name}: edge {played - began:.1f} s, export {done - played:.1f} s, exact: {exact}; "
            f"storescu {store_with_dcmtk(site, patient_id)[0]:.1f} s"
        )


def bytes_on_the_wire(site: Site) -> None:
    """Every record plays in real time, all at once, each through a proxy of its own."""
    port, playing, rates = int(site.broker.rpartition(":")[2]), {}, {}
    for header in sorted((DATA / "mitdb").glob("*.hea")):
        record = header.stem
        signal = first_lead(f"mitdb/{record}", 0, MINUTES * 60)
        source = site.saved(replace(signal, patient=Patient()), f"{record}.dcm")
        proxy = site.enter_context(Proxy(port, Faults()))
        site.broker = f"mqtt://127.0.0.1:{proxy.port}"
        named = ["--patient-id", f"MRN-0012{record}", "--patient-name", signal.patient.name]
        edge = site.start(*site.edge_flags(source, *named, "--code", site.invite(), state=record))
        edge.says("paired")
        playing[record] = signal, proxy, edge
    for _, _, edge in playing.values():
        edge.popen.wait(2 * MINUTES * 60)
    for record, (signal, proxy, _) in playing.items():
        assert site.holds(f"MRN-0012{record}", signal)
        counts = proxy.bytes_up + proxy.bytes_down, store_with_dcmtk(site, f"MRN-0012{record}")[1]
        rates[record] = [count * 8e-3 / signal.duration_s for count in counts]
    ours, theirs = zip(*rates.values(), strict=True)
    print(
        f"kbit/s for one lead, connecting and pairing included: record 101 {rates['101'][0]:.2f}, "
        f"mean {sum(ours) / len(ours):.2f}, worst {max(ours):.2f}; "
        f"C-STORE mean {sum(theirs) / len(theirs):.2f}"
    )


def start_up() -> None:
    for label, command in [("leadwire", [LEADWIRE, "--help"]), ("python", [sys.executable, "-h"])]:
        seconds = []
        for _ in range(9):
            began = time.monotonic()
            subprocess.run(command, check=True, capture_output=True)
            seconds.append(time.monotonic() - began)
        print(f"{label} --help: {median(seconds):.3f} s")


if __name__ == "__main__":
    enter_own_network()
    start_up()
    with site_on_mosquitto() as running:
        running.receiver()
        whole_files(running)
        if "--no-bytes" not in sys.argv:
            bytes_on_the_wire(running)
