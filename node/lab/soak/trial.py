"""One soak: edge → proxy → broker → receiver, killed at random, then compared with the source."""

import logging
import random
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from leadwire.codecs import files
from leadwire.codecs.recording import SEGMENT_S, Patient, Recording
from leadwire.dsp.errors import LeadwireError
from leadwire.node.lab.soak.audit import Stopwatch, compare, is_sound
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.processes import Program
from leadwire.node.lab.soak.promptness import Watcher, alarm_delays_s, sounded_in
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.devices import all_devices
from leadwire.node.store.folder import OUTBOX, RECEIVER_DATABASE
from leadwire.node.store.invites import create_invite
from leadwire.node.store.runs import find_runs

log = logging.getLogger(__name__)

POLL_S = 0.02
MAX_KILL_DELAY_S = 0.3  # after the progress that triggers a kill, so that it lands anywhere
PERCENTILES = {"median": 50, "p99": 99, "max": 100}
STALLED_S = 180  # with nothing new stored, beyond the time that a segment takes


@dataclass(frozen=True)
class Plan:
    signal: Recording
    faults: Faults
    kills: int
    live: bool
    seed: int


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

    @property
    def passed(self) -> bool:
        damage = self.lost_samples + self.altered_samples + self.duplicated_samples
        return self.databases_sound and not damage


def soak(plan: Plan, stop: threading.Event) -> tuple[Result, list[float]]:
    """The result, and each segment's latency in seconds, in the order of the signal."""
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="leadwire-") as temporary, ExitStack() as stack:
        folder, port = Path(temporary), _free_port()
        source = folder / "source.dcm"
        files.write(replace(plan.signal, patient=Patient("SOAK"), annotations=()), source)
        store = stack.enter_context(open_store(folder / "receiver"))
        with store.writing() as db:
            code = create_invite(db).code
        proxy = stack.enter_context(Proxy(port, plan.faults, plan.seed))
        # With little room in its outbox the edge is still recording when most kills come.
        room_mb = max(0.05, plan.signal.samples.size / 2e7)
        arguments: dict[str, list[object]] = {
            "broker": ["--port", port],
            "receiver": ["--broker", f"127.0.0.1:{port}", "--http", "off"],
            "edge": ["--broker", f"127.0.0.1:{proxy.port}", "--source", source, "--code", code],
        }
        arguments["edge"] += ["--log-json"] if plan.live else ["--fast", "--outbox-mb", room_mb]
        for name in ("edge", "receiver"):
            arguments[name] += ["--state", folder / name]
        stopwatch, watcher = Stopwatch(folder / "edge" / OUTBOX), Watcher(store)
        looks = [stopwatch.look, watcher.look] if plan.live else [stopwatch.look]
        with ExitStack() as running:
            programs = [running.enter_context(Program(*each, folder)) for each in arguments.items()]
            _torment(plan, programs, store, looks, stop)
        lost, altered, duplicated = compare(store, plan.signal)
        with store.reading() as db:
            devices = all_devices(db)
        stopwatch.look()
        waits_s = stopwatch.latencies_s(store)
        sounded = alarm_delays_s(store, sounded_in(programs[-1].log.read_text(errors="replace")))
        delays_s = [each for each in sounded if each is not None]
        result = Result(
            plan.signal.length,
            lost,
            altered,
            duplicated,
            is_sound(folder / "edge" / OUTBOX)
            and is_sound(folder / "receiver" / RECEIVER_DATABASE),
            {program.name: program.kills for program in programs},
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
        )
        return result, waits_s


def _spread(seconds: list[float]) -> dict[str, float]:
    wanted = PERCENTILES.items() if seconds else ()
    return {name: round(float(np.percentile(seconds, at)), 2) for name, at in wanted}


def _torment(
    plan: Plan,
    programs: list[Program],
    store: Store,
    looks: list[Callable[[], None]],
    stop: threading.Event,
) -> None:
    """Kill at random points of the signal's progress, until the edge has delivered all of it."""
    draw, edge = random.Random(plan.seed), programs[-1]
    kill_at = sorted(draw.uniform(0, 0.85 * plan.signal.length) for _ in range(plan.kills))
    stored, progressed_s = 0, time.monotonic()
    segment_kbit = 16e-3 * SEGMENT_S * plan.signal.rate_hz * len(plan.signal.leads)
    stalled_s = STALLED_S + segment_kbit / (plan.faults.kbit_per_s or np.inf)
    while edge.exit_code != 0:
        if stop.wait(POLL_S):
            raise LeadwireError("the soak was stopped before its end")
        for program in programs:
            if program.exit_code:
                last_words = program.output.strip().rpartition("\n")[-1]
                raise LeadwireError(f"the {program.name} ended by itself: {last_words}")
        for look in looks:
            look()
        with store.reading() as db:
            stored_now = sum(run.stored_samples for run in find_runs(db))
        if stored_now > stored:
            stored, progressed_s = stored_now, time.monotonic()
        elif time.monotonic() - progressed_s > stalled_s:
            raise LeadwireError(f"nothing has arrived for {stalled_s:.0f} s; the link is too bad")
        if kill_at and stored > kill_at[0]:
            del kill_at[0]
            stop.wait(draw.uniform(0, MAX_KILL_DELAY_S))
            victim = draw.choice(programs)
            log.info(
                "%3.0f %% stored; killing the %s", 100 * stored / plan.signal.length, victim.name
            )
            victim.kill_and_restart()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
