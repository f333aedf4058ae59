"""The demo's main job: one signal from a virtual ESP32 to the hospital, checked at the far end."""

import logging
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from leadwire.codecs import files
from leadwire.codecs.recording import Patient, Recording, join
from leadwire.device.board import Board, Chunk
from leadwire.device.rate import RATES_HZ
from leadwire.device.virtual import VirtualBoard
from leadwire.device.virtual.simulator import START_RATE_HZ
from leadwire.dsp import ecg, measures
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.filters import FilterChoice, filtered_view
from leadwire.node.demo.commentary import Commentary, Promptness
from leadwire.node.demo.site import Site, running_site
from leadwire.node.edge.daemon import Outcome
from leadwire.node.edge.sources import BoardSource, FileSource, Source
from leadwire.node.lab.line import TELEPHONE_LINE
from leadwire.node.lab.noisy_link import NoisyLink
from leadwire.node.receiver.analysis import awaits_analysis
from leadwire.node.receiver.export import Excerpt, excerpt
from leadwire.node.store.devices import all_devices
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import filter_choices

log = logging.getLogger(__name__)

PATIENT = Patient("DEMO-1", "Demo^Patient")
FAST_SPEED = 8.0  # times real time


@dataclass(frozen=True)
class Plan:
    seconds: float
    fast: bool
    converter_snr_db: float
    noisy_link: NoisyLink | None
    out: Path
    line_snr_db: float | None = None  # of a telephone line between the edge and a gateway
    kbit_per_s: float | None = None  # of a throttle between the edge and the broker


@dataclass(frozen=True)
class Acquired:
    """What the edge took in, run by run."""

    outcome: Outcome
    runs: list[Recording]
    as_sent: bool = True  # whether that is just what the board put on the wire
    board_rate_hz: float | None = None
    noiseless: Floats | None = None  # the last run without the converter's noise, in counts


@dataclass(frozen=True)
class Result:
    """The keys of `leadwire demo --json`."""

    exact: bool
    samples: int
    duration_s: float
    board_rate_hz: float | None
    sample_rate_hz: float
    filter: str | None
    snr_before_db: float | None
    snr_after_db: float | None
    estimated_snr_after_db: float | None
    bytes_on_wire: int
    segments_sent: int
    segments_stored: int
    repeats: int
    heart_rate_bpm: float | None
    files: list[str]
    line: "LineResult | None" = None
    promptness: Promptness | None = None  # on a slow link, in real time


@dataclass(frozen=True)
class LineResult:
    snr_db: float
    mode: str | None  # that the edge sent in at the end
    bit_per_s: int


def travel(plan: Plan, signal: Recording, stop: threading.Event) -> Result:
    plan.out.mkdir(parents=True, exist_ok=True)
    faults = None if plan.line_snr_db is None else replace(TELEPHONE_LINE, snr_db=plan.line_snr_db)
    with (
        running_site(plan.kbit_per_s) as site,
        site.telephone(faults) if faults else nullcontext() as telephone,
    ):
        channel = plan.noisy_link.carry if plan.noisy_link else None
        edge, line = site.new_edge("demo", channel, telephone.link if telephone else None), None
        log.info("The pairing code reached the edge as vibration. Recording…")
        play = _through_board if signal.kind == "ecg" else _from_file
        promptness = None

        def deliver(source: Source) -> Outcome:
            nonlocal promptness
            if plan.fast or not (faults or plan.kbit_per_s):
                return edge.run(source, stop)
            commentary = Commentary(site.store, source)
            with commentary.running():
                outcome = edge.run(commentary, stop)
            promptness = commentary.summary()
            return outcome

        acquired = play(plan, signal, deliver)
        if faults and telephone and (modem := telephone.modem):
            line = LineResult(faults.snr_db, modem.quality().sending, round(modem.bit_per_s))
        while not stop.wait(0.05) and awaits_analysis(site.store):
            pass
        if stop.is_set():
            raise LeadwireError("the demo was stopped before its end")
        return replace(_inspect(site, acquired, plan.out), line=line, promptness=promptness)


def _through_board(plan: Plan, signal: Recording, deliver: Callable[[Source], Outcome]) -> Acquired:
    chunks: list[Chunk] = []
    lead = ecg.best_lead([lead.name for lead in signal.leads])
    speed = FAST_SPEED if plan.fast else 1.0
    # The few seconds at a board's first rate would double the wait for a thin link.
    first_hz = RATES_HZ[0] if plan.kbit_per_s else START_RATE_HZ
    with (
        VirtualBoard(
            signal,
            lead=lead,
            snr_db=plan.converter_snr_db,
            rate_hz=first_hz,
            speed=speed,
            keep=True,
        ) as esp32,
        Board(
            esp32.port, baud=esp32.baud, lead_names=[signal.leads[lead].name], now=esp32.now
        ) as board,
    ):
        outcome = deliver(BoardSource(board, PATIENT, plan.seconds, chunks.append))
    runs: list[list[Chunk]] = []
    for chunk in chunks:
        if not chunk.continues:
            runs.append([])
        runs[-1].append(chunk)
    if not runs:
        raise LeadwireError("the demo was stopped before any signal came")
    return Acquired(
        outcome,
        [join([chunk.recording for chunk in run]) for run in runs],
        esp32.matches(chunks),
        chunks[-1].board_rate_hz,
        np.concatenate([esp32.clean(chunk) for chunk in runs[-1]]),
    )


def _from_file(plan: Plan, signal: Recording, deliver: Callable[[Source], Outcome]) -> Acquired:
    """An EEG or a breath sound does not pass through an ECG front end."""
    signal = replace(signal.cut(0, round(plan.seconds * signal.rate_hz)), patient=PATIENT)
    return Acquired(deliver(FileSource(signal, plan.fast)), [signal])


def _inspect(site: Site, acquired: Acquired, out: Path) -> Result:
    with site.store.reading() as db:
        runs = find_runs(db, patient_id=PATIENT.id)
        if not runs:
            raise LeadwireError("nothing arrived at the receiver")
        arrived = [excerpt(db, run, run.first_sample, run.stop_sample) for run in runs]
        encoded = filter_choices(db, runs[-1], runs[-1].first_sample, runs[-1].stop_sample)
        (device,) = all_devices(db)
    exact = len(arrived) == len(acquired.runs) and all(
        replace(there.recording, rate_hz=there.run.rate_hz).same_signal(here)
        for there, here in zip(arrived, acquired.runs, strict=True)
    )
    last, traffic = arrived[-1], acquired.outcome.traffic
    choices = [(at, FilterChoice.decode(text)) for at, text in encoded]
    filtered = (
        filtered_view(last.recording.signal(0), last.run.rate_hz, choices) if choices else None
    )
    before_db = after_db = None
    if exact and acquired.noiseless is not None and filtered is not None:
        scale = last.recording.leads[0]
        clean = (acquired.noiseless - scale.baseline) / (scale.gain or 1)
        before_db, after_db = (
            _snr_db(clean, each) for each in (last.recording.signal(0), filtered)
        )
    return Result(
        exact=exact and acquired.as_sent,
        samples=sum(each.recording.samples.size for each in arrived),
        duration_s=round(sum(each.recording.duration_s for each in arrived), 3),
        board_rate_hz=acquired.board_rate_hz,
        sample_rate_hz=last.run.rate_hz,
        filter=choices[-1][1].describe() if choices else None,
        snr_before_db=before_db,
        snr_after_db=after_db,
        estimated_snr_after_db=choices[-1][1].snr_out_db if choices else None,
        bytes_on_wire=traffic.bytes_up + traffic.bytes_down,
        segments_sent=acquired.outcome.segments_recorded,
        segments_stored=device.stored,
        repeats=acquired.outcome.repeats,
        heart_rate_bpm=last.findings.measurements.heart_rate_bpm,
        files=[str(path) for path in _save(arrived, filtered, out)],
    )


def _snr_db(clean: Floats, seen: Floats) -> float | None:
    """Levels are removed first: the baseline of an ECG carries no information."""
    known = ~np.isnan(seen)
    if not known.any():
        return None
    clean, seen = clean[known], seen[known]
    return round(measures.snr_db(clean - clean.mean(), seen - seen.mean()), 1)


def _save(arrived: list[Excerpt], filtered: Floats | None, out: Path) -> list[Path]:
    from leadwire.node.plots.ecg import draw_ecg

    last, paths = arrived[-1], []
    for number, each in enumerate(arrived, 1):
        stem = each.run.kind if each is last else f"{each.run.kind}_earlier_{number}"
        for path in (out / f"{stem}.dcm", out / f"{stem}.hl7"):
            files.write(each.recording, path, findings=each.findings)
            paths.append(path)
    if last.run.kind == "ecg":
        paths.append(out / "ecg.png")
        title = "As the hospital received it"
        draw_ecg(last.recording, paths[-1], findings=last.findings, filtered=filtered, title=title)
    return paths
