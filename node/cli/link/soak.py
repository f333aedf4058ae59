"""`leadwire link soak`."""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leadwire.node.cli import options
from leadwire.node.cli.daemons import stop_on_signals
from leadwire.node.cli.experiments import check_plot

if TYPE_CHECKING:
    from leadwire.codecs.recording import Recording
    from leadwire.node.lab.soak.trial import Result

RATE_HZ, GAIN = 360, 200  # of the generated ECG, as in MIT-BIH
SECONDS, LIVE_SECONDS = 600, 60
THIN = "9.6k", "1.2k"  # presets that are about promptness, and so play in real time
ASYSTOLE_AT_S, ASYSTOLE_S, ASYSTOLE_EVERY_S = 20, 7, 30  # in a generated live signal


def soak(
    preset: Annotated[
        Literal["clean", "gprs", "3g", "satellite", "9.6k", "1.2k"],
        typer.Option(help="The kind of link. The last two, named by their bit/s, are --live."),
    ] = "3g",
    kills: Annotated[int, typer.Option(min=0, metavar="N", help="How many kill -9s.")] = 6,
    freezes: Annotated[
        int, typer.Option(min=0, metavar="N", help="Freeze analysis, an edge, receiver, broker.")
    ] = 0,
    damages: Annotated[
        int, typer.Option(min=0, metavar="N", help="Zero a page of the outbox, then of the store.")
    ] = 0,
    unplugs: Annotated[
        int, typer.Option(min=0, metavar="N", help="Unplug a second edge's virtual board.")
    ] = 0,
    source: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What to send.  [default: a generated ECG]")
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", callback=options.positive, help="How much signal to send."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play it in real time, and time alarms and the trace.")
    ] = False,
    delay_ms: Annotated[
        float | None, typer.Option(min=0, metavar="MS", help="One-way delay, over the preset's.")
    ] = None,
    kbit: Annotated[
        float | None,
        typer.Option(metavar="N", callback=options.positive, help="Bandwidth in kbit/s, likewise."),
    ] = None,
    corruption: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="P", help="Chance that a byte changes.")
    ] = None,
    cut_every: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Mean time to a cut; 0 for never.")
    ] = None,
    half_open_every: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Mean time to a silent death.")
    ] = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    lead_name: options.LeadNames = None,
    seed: options.Seed = 0,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Send a signal over a bad link while killing edge, broker and receiver; count the damage."""
    check_plot(plot)
    stop = stop_on_signals()
    from leadwire.codecs import files
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.lab.soak import trial
    from leadwire.node.lab.soak.faults import PRESETS

    given = {
        "delay_s": delay_ms and delay_ms / 1000,
        "kbit_per_s": kbit,
        "corruption": corruption,
        "cut_every_s": cut_every,
        "half_open_every_s": half_open_every,
    }
    faults = replace(PRESETS[preset], **{k: v for k, v in given.items() if v is not None})
    live = live or preset in THIN
    if source:
        signal = files.read(source, rate_hz=rate, gain=gain, lead_names=lead_name or ())
        signal = signal.cut(0, round(seconds * signal.rate_hz)) if seconds else signal
    else:
        signal = _generated(seconds or (LIVE_SECONDS if live else SECONDS), seed, live)
    plan = trial.Plan(signal, faults, kills, live, seed, freezes, damages, unplugs)
    if plan.has_bed and sys.platform != "linux":
        raise typer.BadParameter("--freezes, --damages and --unplugs need Linux")
    result, latencies_s = trial.soak(plan, stop)
    print(json.dumps(asdict(result)) if as_json else _table(result))
    if plot:
        from leadwire.node.lab.plots.soak import plot_latency

        plot_latency(latencies_s, plot)
    if not result.is_whole:
        raise LeadwireError("what was stored differs from the source")
    if late := [stall.what for stall in result.stalls if not stall.in_time]:
        raise LeadwireError(f"not reported in time: {'; '.join(late)}")


def _generated(seconds: float, seed: int, with_asystoles: bool) -> "Recording":
    import numpy as np

    from leadwire.codecs.recording import Lead, Recording
    from leadwire.dsp import signals

    draw = np.random.default_rng(seed)
    counts = GAIN * signals.ecg(seconds, RATE_HZ, draw)
    if with_asystoles:
        since_s = np.arange(len(counts)) / RATE_HZ - ASYSTOLE_AT_S
        counts[since_s % ASYSTOLE_EVERY_S < ASYSTOLE_S] = np.median(counts)
    samples = np.round(counts + draw.normal(0, 2, len(counts))).astype(np.int16)
    return Recording(samples[None], RATE_HZ, (Lead("II", GAIN),))


def _table(result: "Result") -> str:
    faults = (
        f"{result.cuts} cuts, {result.half_opens} half-open, {result.corrupted_bytes} corrupted"
    )
    rows = {
        "Samples": f"{result.samples:,} in each lead, in {result.elapsed_s:g} s",
        "Lost": f"{result.lost_samples:,}",
        "Altered": f"{result.altered_samples:,}",
        "Duplicates": f"{result.duplicated_samples:,}",
        "Databases": "sound" if result.databases_sound else "DAMAGED",
        "Kills": ", ".join(f"{name} {count}" for name, count in result.kills.items()),
        "Link": f"{faults}; {result.repeats} repeats, {result.refused_frames} frames refused",
        "Latency": _spread(result.latency_s),
        "On the wire": f"{result.bytes_up:,} bytes up, {result.bytes_down:,} down",
    }
    if result.damaged_rows:
        rows["Damaged"] = (
            f"{result.damaged_rows} rows, with up to {result.damaged_samples:,} samples"
        )
    if result.board_samples:
        harm = f"{result.board_lost_samples:,} lost, {result.board_altered_samples:,} altered"
        rows["Board"] = f"{result.board_samples:,} samples, {harm}"
    if result.stalls:
        rows["Reported"] = f"\n{'':<13}".join(
            f"{each.what}: {'NEVER' if each.reported_s is None else f'after {each.reported_s:g} s'}"
            for each in result.stalls
        )
    if result.alarms_sounded:
        rows["Alarms"] = f"{result.alarms_arrived} of {result.alarms_sounded} arrived"
    if result.alarm_delay_s:
        rows["Alarm delay"] = _spread(result.alarm_delay_s)
    if result.preview_age_s:
        rows["Preview age"] = _spread(result.preview_age_s)
    return "\n".join(f"{name:<13}{text}" for name, text in rows.items())


def _spread(seconds: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:g} s" for name, value in seconds.items())
