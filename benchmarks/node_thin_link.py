"""Alarms, the ward's trace and exact signal through Mosquitto and a throttle, in real time.

    python benchmarks/node_thin_link.py 1.2 0.6 0.3 9.6 clean   # kbit/s; three signals on each
    python benchmarks/node_thin_link.py records                 # every mitdb record on 1.2 kbit/s

Each edge has a throttle of its own, whose buffer is as deep as TCP's. The peer is the first
release's edge with one lead, which sends whole segments.
"""

import sqlite3
import sys
import time
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import timedelta
from statistics import mean

import numpy as np
import sqlalchemy as sa
from node_rig import DATA, Site, first_lead, site_on_mosquitto
from scipy import signal as scipy_signal

from leadwire.codecs import files
from leadwire.codecs.recording import Patient, Recording
from leadwire.codecs.wire.envelope import HEADER_BYTES, NONCE_BYTES, TAG_BYTES
from leadwire.codecs.wire.preview import RATE_HZ, unpack_preview
from leadwire.device.virtual import VirtualBoard
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.promptness import sounded_in
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.receiver.status import DeviceStatus, device_statuses
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.folder import OUTBOX
from leadwire.node.store.streams import note_watched
from support import free_port
from support.hospital import engine
from support.release import released
from support.servers import Process

SETTLING_S, MEASURED_S, PLAYED_S = 25, 125, 420
ARREST_EVERY_S, ARREST_S = 23, 7  # so that alarms fall anywhere in a segment
DELAY_S = 0.1  # each way
SLICED = sa.text("SELECT device_id, sum(stop - start) FROM slices GROUP BY device_id")


def with_arrests(recording: Recording) -> Recording:
    samples, rate_hz = recording.samples.copy(), recording.rate_hz
    for at_s in range(SETTLING_S, PLAYED_S - ARREST_S, ARREST_EVERY_S):
        flat = slice(round(at_s * rate_hz), round((at_s + ARREST_S) * rate_hz))
        level = np.median(samples[:, flat], axis=1, keepdims=True)
        samples[:, flat] = level + np.random.default_rng(0).integers(-2, 3, samples[:, flat].shape)
    return replace(recording, samples=samples, patient=Patient(), start=None)


def twelve_leads() -> Recording:
    resting = files.read(DATA / "dicom/mortara_eli250_12lead.dcm")
    samples = np.tile(resting.samples, round(PLAYED_S / resting.duration_s))
    return replace(resting, samples=samples, annotations=(), reading=None)


@dataclass
class Bed:
    name: str
    kbit: float | None
    signal: Recording
    board: bool = False
    of_release: bool = False
    edge: Process | None = None
    began_s: float = 0.0
    ages_s: list[float] = field(default_factory=list)
    previews: dict[tuple[bytes, int], np.ndarray] = field(default_factory=dict)
    preview_bytes: int = 0
    arrived: list[tuple[float, float, int]] = field(default_factory=list)  # when, exact, preview

    @property
    def patient_id(self) -> str:
        return f"{self.name}-{self.kbit}".replace(" ", "-")

    def start(self, site: Site, port: int) -> None:
        faults = Faults(DELAY_S, self.kbit) if self.kbit else Faults()
        site.broker = f"mqtt://127.0.0.1:{site.enter_context(Proxy(port, faults)).port}"
        source, flags = site.saved(self.signal, f"{self.patient_id}.dcm"), ["--log-json"]
        if self.board:
            source = site.enter_context(VirtualBoard(self.signal, snr_db=12)).port
            flags += ["--rate", 1000]
        flags += ["--patient-id", self.patient_id, "--code", site.invite()]
        flags = site.edge_flags(source, *flags, state=self.patient_id)
        self.edge = site.start(*flags, **(released() if self.of_release else {}))

    def look(self, site: Site, status: DeviceStatus, sliced_bytes: int) -> None:
        self.began_s = self.began_s or time.time()
        if not 0 < time.time() - self.began_s - SETTLING_S < MEASURED_S:
            return
        if status.live_behind_s is not None:
            self.ages_s.append(status.live_behind_s)
        for each in status.previews:
            if (each.run, each.position) not in self.previews:
                self.previews[each.run, each.position] = unpack_preview(each.packed)
                self.preview_bytes += len(each.packed)
        with closing(sqlite3.connect(site.folder / self.patient_id / OUTBOX)) as outbox:
            query = "SELECT total(size - ?) FROM segments WHERE state = 1"
            (size,) = outbox.execute(query, [HEADER_BYTES + NONCE_BYTES + TAG_BYTES]).fetchone()
        self.arrived.append((time.time(), size + sliced_bytes, self.preview_bytes))

    def alarm_delays_s(self, heard: list[tuple[float, str]]) -> list[float]:
        """From the line in the edge's log to the HL7 message. One that never came is infinite."""
        sounded = [
            at.timestamp() for kind, at in sounded_in(self.edge.output) if kind == "asystole"
        ]
        words = "ORU^R40", f"|{self.patient_id}^", "Asystole", "|start|"
        told = [at_s for at_s, text in heard if all(word in text for word in words)]
        pairs = zip(sounded, [*told, *[np.inf] * len(sounded)], strict=False)
        since_s = self.began_s + SETTLING_S
        return [to_s - at_s for at_s, to_s in pairs if 0 < at_s - since_s < MEASURED_S - 15]

    def trace(self) -> tuple[int, np.ndarray]:
        """The previews end to end, with NaN for any hole, and the position of the first."""
        first = min(position for _, position in self.previews)
        values = np.full(PLAYED_S * RATE_HZ, np.nan)
        for (_, position), block in self.previews.items():
            values[position : position + len(block)] = block
        return first, values[first : np.flatnonzero(~np.isnan(values))[-1] + 1]

    def correlation(self, band_hz: float | tuple[float, float]) -> float:
        """With the signal in this band, at the signal's own rate."""
        (first, values), rate_hz = self.trace(), self.signal.rate_hz
        kind = "bandpass" if isinstance(band_hz, tuple) else "lowpass"
        sections = scipy_signal.butter(4, band_hz, kind, fs=rate_hz, output="sos")
        truth = scipy_signal.sosfiltfilt(sections, self.signal.signal(0))
        at = np.arange(
            np.ceil(first / RATE_HZ * rate_hz), (first + len(values) - 1) / RATE_HZ * rate_hz
        )
        drawn = np.interp(at / rate_hz * RATE_HZ - first, np.arange(len(values)), values)
        if kind == "bandpass":
            high = scipy_signal.butter(4, band_hz[0], "highpass", fs=rate_hz, output="sos")
            drawn = scipy_signal.sosfiltfilt(high, drawn)
        return float(np.corrcoef(drawn, truth[at.astype(int)])[0, 1])

    def report(self, heard: list[tuple[float, str]]) -> str:
        said = [f"{self.name}, {self.kbit or 'clean'}:"]
        if delays_s := self.alarm_delays_s(heard):
            said += [
                f"{len(delays_s)} alarms after {mean(delays_s):.1f} s, worst {max(delays_s):.1f};"
            ]
        if self.ages_s:
            said += [f"trace {mean(self.ages_s):.1f} s old, worst {max(self.ages_s):.1f};"]
        if self.previews and self.kbit and self.kbit < 2:
            said += [f"holes {np.isnan(self.trace()[1]).sum() / RATE_HZ:.1f} s;"]
        if self.kbit and self.arrived:
            at_s, *totals = np.transpose(self.arrived)
            bytes_per_s = [np.polyfit(at_s - at_s[0], each, 1)[0] for each in totals]
            shares = np.divide(bytes_per_s, 125 * self.kbit)
            said += ["exact signal fills {:.0%}, previews {:.0%}".format(*shares)]
        return " ".join(said)


def watch(site: Site, store: Store, beds: list[Bed]) -> None:
    port, by_patient = int(site.broker.rpartition(":")[2]), {bed.patient_id: bed for bed in beds}
    with store.writing() as db:
        note_watched(db, now() + timedelta(hours=1))
    waiting, next_s, until_s = list(beds), 0.0, np.inf
    while time.time() < until_s:
        if waiting and time.time() > next_s:
            waiting.pop(0).start(site, port)
            next_s = time.time() + 1
            until_s = np.inf if waiting else time.time() + 40 + SETTLING_S + MEASURED_S
        with store.reading() as db:
            statuses, sliced_bytes = device_statuses(db), dict(db.execute(SLICED).all())
        for status in statuses:
            if bed := by_patient.get(status.patient_id):
                bed.look(site, status, sliced_bytes.get(status.device.id, 0))
        time.sleep(0.1)


def three_signals(links: list[str]) -> list[Bed]:
    one, twelve = with_arrests(first_lead("mitdb/101", 0, PLAYED_S)), with_arrests(twelve_leads())
    return [
        bed
        for kbit in [None if link == "clean" else float(link) for link in links]
        for bed in (
            Bed("one lead", kbit, one),
            Bed("twelve leads", kbit, twelve),
            Bed("noisy board", kbit, one, board=True),
            Bed("release", kbit, one, of_release=True),
        )
    ]


def every_record() -> list[Bed]:
    names = [header.stem for header in sorted((DATA / "mitdb").glob("*.hea"))]
    signals = [
        replace(first_lead(f"mitdb/{name}", 0, PLAYED_S), patient=Patient()) for name in names
    ]
    return [Bed(name, 1.2, signal) for name, signal in zip(names, signals, strict=True)]


def main(links: list[str]) -> None:
    heard: list[tuple[float, str]] = []

    def accept(message: object) -> str:
        heard.append((time.time(), str(message)))
        return "AA"

    beds = every_record() if links == ["records"] else three_signals(links)
    with (
        engine(free_port(), [], accept) as hospital,
        site_on_mosquitto() as site,
        open_store(site.folder / "hospital") as store,
    ):
        site.receiver("--forward-hl7", hospital)
        watch(site, store, beds)
        for bed in beds:
            print(bed.report(heard))
    if links == ["records"]:
        for band_hz in (40, (0.5, 40)):
            found = [bed.correlation(band_hz) for bed in beds]
            print(f"correlation in {band_hz} Hz: mean {mean(found):.4f}, worst {np.min(found):.4f}")


if __name__ == "__main__":
    main(sys.argv[1:] or ["1.2"])
