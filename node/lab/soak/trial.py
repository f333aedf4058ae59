"""One soak: edge → proxy → broker → receiver, mistreated at random, then checked."""

import logging
import random
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

import numpy as np

from leadwire.codecs import files
from leadwire.codecs.recording import SEGMENT_S, Patient, Recording
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.cutter import segment_samples
from leadwire.node.lab.soak import bed
from leadwire.node.lab.soak.audit import PATIENT_ID, Stopwatch, compare, is_sound
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.mishaps import BEDSIDE, KILLED, Mishaps, Stall
from leadwire.node.lab.soak.processes import Program
from leadwire.node.lab.soak.promptness import Watcher, alarm_delays_s, sounded_in
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import all_devices
from leadwire.node.store.folder import OUTBOX, RECEIVER_DATABASE
from leadwire.node.store.invites import create_invite
from leadwire.node.store.runs import find_runs

log = logging.getLogger(__name__)

POLL_S = 0.02
PERCENTILES = {"median": 50, "p99": 99, "max": 100}
STALLED_S = 180  # with nothing new stored, beyond the time that a segment takes


@dataclass(frozen=True)
class Plan:
    signal: Recording
    faults: Faults
    kills: int
    live: bool
    seed: int
    freezes: int = 0
    damages: int = 0
    unplugs: int = 0

    @property
    def has_bed(self) -> bool:
        """A second edge, with a board. Unlike a file, it goes on for as long as it is needed."""
        return bool(self.freezes or self.damages or self.unplugs)


@dataclass(frozen=True)
class Result:
    """The keys of `leadwire link soak --json`."""

    samples: int
    lost_samples: int
    altered_samples: int
    duplicated_samples: int
    databases_sound: bool
    kills: dict[str, int]
    cuts: int
    half_opens: int
    corrupted_bytes: int
    repeats: int
    refused_frames: int
    latency_s: dict[str, float]
    bytes_up: int
    bytes_down: int
    elapsed_s: float
    alarms_sounded: int  # at the bedside; this and the rest are of a live soak only
    alarms_arrived: int
    alarm_delay_s: dict[str, float]
    preview_age_s: dict[str, float]  # of whatever the ward can draw
    stalls: list[Stall]
    damaged_rows: int
    damaged_samples: int  # that so many rows can hold; no more may be lost
    board_samples: int
    board_lost_samples: int
    board_altered_samples: int

    @property
    def is_whole(self) -> bool:
        wrong = self.altered_samples + self.duplicated_samples + self.board_altered_samples
        lost = self.lost_samples + self.board_lost_samples
        return self.databases_sound and not wrong and lost <= self.damaged_samples


def soak(plan: Plan, stop: threading.Event) -> tuple[Result, list[float]]:
    """The result, and each segment's latency in seconds, in the order of the signal."""
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="leadwire-") as temporary, ExitStack() as stack:
        folder, port = Path(temporary), _free_port()
        source = folder / "source.dcm"
        files.write(replace(plan.signal, patient=Patient(PATIENT_ID), annotations=()), source)
        store = stack.enter_context(open_store(folder / "receiver"))
        with store.writing() as db:
            code, beds_code = create_invite(db).code, create_invite(db).code
        proxy = stack.enter_context(Proxy(port, plan.faults, plan.seed))
        # With little room in its outbox the edge is still recording when most kills come.
        room_mb = max(0.05, plan.signal.samples.size / 2e7)
        board, direct = bed.Bed(folder / "port"), ["--broker", f"127.0.0.1:{port}"]
        arguments: dict[str, list[object]] = {
            "broker": ["broker", "--port", port],
            "receiver": ["receiver", *direct, "--http", "off"],
            "edge": ["edge", "--broker", f"127.0.0.1:{proxy.port}", "--source", source],
        }
        arguments["edge"] += ["--code", code]
        arguments["edge"] += ["--log-json"] if plan.live else ["--fast", "--outbox-mb", room_mb]
        if plan.has_bed:
            board.plug()
            stack.callback(board.unplug)
            arguments[BEDSIDE] = ["edge", *direct, "--code", beds_code, "--rate", bed.RATE_HZ]
            arguments[BEDSIDE] += ["--source", board.port, "--patient-id", bed.PATIENT_ID]
        for name in arguments.keys() - {"broker"}:
            arguments[name] += ["--state", folder / name]
        stopwatch, watcher = Stopwatch(folder / "edge" / OUTBOX), Watcher(store)
        looks = [stopwatch.look, watcher.look] if plan.live else [stopwatch.look]
        programs = {name: Program(name, its, folder) for name, its in arguments.items()}
        mishaps = Mishaps(folder, store, programs, board, random.Random(plan.seed), stop)
        with ExitStack() as running:
            for program in programs.values():
                running.enter_context(program)
            _torment(plan, mishaps, looks)
        lost, altered, duplicated = compare(store, plan.signal)
        with store.reading() as db:
            devices = all_devices(db)
        stopwatch.look()
        waits_s = stopwatch.latencies_s(store)
        sounded = alarm_delays_s(
            store, sounded_in(programs["edge"].log.read_text(errors="replace"))
        )
        delays_s = [each for each in sounded if each is not None]
        result = Result(
            plan.signal.length,
            lost,
            altered,
            duplicated,
            is_sound(folder / "edge" / OUTBOX)
            and is_sound(folder / "receiver" / RECEIVER_DATABASE),
            {name: programs[name].kills for name in KILLED},
            proxy.cuts,
            proxy.half_opens,
            proxy.corrupted_bytes,
            sum(device.repeats for device in devices),
            sum(device.refused for device in devices),
            _spread(waits_s),
            proxy.bytes_up,
            proxy.bytes_down,
            round(time.monotonic() - began_s, 1),
            len(sounded),
            len(delays_s),
            _spread(delays_s),
            _spread(watcher.ages_s(stopwatch.ended_s)),
            mishaps.stalls,
            mishaps.damaged_rows,
            mishaps.damaged_rows * segment_samples(plan.signal),
            *(board.compare(store) if plan.has_bed else (0, 0, 0)),
        )
        return result, waits_s


def _spread(seconds: list[float]) -> dict[str, float]:
    wanted = PERCENTILES.items() if seconds else ()
    return {name: round(float(np.percentile(seconds, at)), 2) for name, at in wanted}


def _torment(plan: Plan, mishaps: Mishaps, looks: list[Callable[[], None]]) -> None:
    """Cause mishaps at random points of the signal's progress, until all of it is delivered."""
    planned = [mishaps.kill] * plan.kills + [mishaps.freeze] * plan.freezes
    planned += [mishaps.damage] * plan.damages + [mishaps.unplug] * plan.unplugs
    length, edge = plan.signal.length, mishaps.programs["edge"]
    due = sorted(
        ((mishaps.draw.uniform(0, 0.85 * length), each) for each in planned), key=itemgetter(0)
    )
    stored, progressed_s = 0, time.monotonic()
    segment_kbit = 16e-3 * SEGMENT_S * plan.signal.rate_hz * len(plan.signal.leads)
    stalled_s = STALLED_S + segment_kbit / (plan.faults.kbit_per_s or np.inf)
    while edge.exit_code != 0 or (plan.has_bed and due):
        mishaps.pause(POLL_S)
        for look in looks:
            look()
        with mishaps.store.reading() as db:
            stored_now = sum(run.stored_samples for run in find_runs(db, patient_id=PATIENT_ID))
        if stored_now > stored:
            stored, progressed_s = stored_now, time.monotonic()
        elif time.monotonic() - progressed_s > stalled_s:
            raise LeadwireError(f"nothing has arrived for {stalled_s:.0f} s; the link is too bad")
        if due and (stored > due[0][0] or edge.exit_code == 0):
            log.info("%3.0f %% stored", 100 * stored / length)
            due.pop(0)[1]()
            progressed_s = time.monotonic()
    if plan.has_bed:
        mishaps.empty_the_bed()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
