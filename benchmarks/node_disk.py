"""The receiver's disk beside the first release's, and how long a move takes.

First the whole database file, once MIT-BIH record 101 is stored and analysed.

Then a lead-day with forwarding. One lead of MIT-BIH records goes through edge and receiver to
DCMTK's storescp and an HL7 listener. The figure is how much the database file grew, once the queues
have drained, scaled to a day. The file is not vacuumed. The first record is left out of the count,
since it fills the empty tables.
"""

import sqlite3
import sys
import time
from contextlib import closing

from node_load import destinations
from node_rig import DATA, Site, enter_own_network, first_lead, site_on_mosquitto

from leadwire.node.hospital.correction import move
from leadwire.node.store.audit import Actor
from leadwire.node.store.database import open_store
from support import leadwire
from support.release import released

RECORDS = ("101", "115", "119")
DAY_S = 86_400


def usage(site: Site) -> dict[str, int]:
    """Bytes in the whole file, and in each table with its indexes."""
    with closing(sqlite3.connect(site.folder / "hospital" / "receiver.db")) as db:
        tables = "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_master USING (name)"
        whole = "SELECT 'file', page_count * page_size FROM pragma_page_count, pragma_page_size"
        return dict(db.execute(f"{tables} GROUP BY tbl_name UNION ALL {whole}"))


def has_drained(site: Site) -> bool:
    with closing(sqlite3.connect(site.folder / "hospital" / "receiver.db")) as db:
        (left,) = db.execute(
            "SELECT (SELECT count(*) FROM deliveries WHERE state != 'sent')"
            " + (SELECT count(*) FROM dicom_objects WHERE stage != 'reported')"
            " + (SELECT sum(stored_samples) FROM runs)"
            " - (SELECT coalesce(sum(filed_samples), 0) FROM filings)"
        ).fetchone()
    return not left


def is_analysed(site: Site) -> bool:
    with closing(sqlite3.connect(site.folder / "hospital" / "receiver.db")) as db:
        return not db.execute("SELECT 1 FROM unanalysed").fetchone()


def largest(sizes: dict[str, float], least: float) -> str:
    parts = sorted(sizes.items(), key=lambda part: -part[1])
    return ", ".join(f"{name} {size:.1f}" for name, size in parts if size > least)


def half_an_hour(label: str, version: dict[str, object]) -> None:
    with site_on_mosquitto() as site:
        site.receiver(**version)
        code = leadwire("invite", *site.hospital, **version).stdout.strip()
        empty_kb, flags = usage(site)["file"] / 1e3, ("--fast", "--patient-id", "1", "--code", code)
        leadwire(*site.edge_flags(DATA / "mitdb/101.hea", *flags), timeout=600, **version)
        while not is_analysed(site):
            time.sleep(1)
        sizes = {name: size / 1e3 for name, size in usage(site).items()}
        print(f"{label}, kB for record 101: {largest(sizes, 50)}; empty {empty_kb:.1f}", flush=True)


def lead_day(label: str, version: dict[str, object]) -> None:
    with site_on_mosquitto() as site:
        site.receiver(*destinations(site, []), *sys.argv[1:], **version)
        code = leadwire("invite", *site.hospital, **version).stdout.strip()
        sizes, seconds = [], []
        for record in RECORDS:
            signal = first_lead(f"mitdb/{record}")
            source = site.saved(signal, f"{record}.hea")
            leadwire(*site.edge_flags(source, "--fast", "--code", code), timeout=600, **version)
            while not has_drained(site):
                time.sleep(1)
            sizes.append(usage(site))
            seconds.append(signal.duration_s)
        scale = DAY_S / sum(seconds[1:]) / 1e6
        grown = {name: (size - sizes[0][name]) * scale for name, size in sizes[-1].items()}
        print(f"{label}, MB a lead-day: {largest(grown, 0.3)}", flush=True)
        if not version:
            with open_store(site.folder / "hospital") as store, store.writing() as db:
                began_s = time.process_time()
                move(db, 1, "another", Actor("benchmark", ""))
                print(f"moving half an hour: {time.process_time() - began_s:.2f} s of CPU")


if __name__ == "__main__":
    enter_own_network()
    for measure in (half_an_hour, lead_day):
        measure("this version", {})
        measure("first release", released())
