"""`link filter`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.experiments import check_plot, numbers, table
from leadwire.node.cli.files.filter import NAMED_METHODS
from leadwire.node.cli.options import Columns, Gain, Json, LeadNames, Plot, Seed, positive
from leadwire.node.cli.progress import progress_bar

if TYPE_CHECKING:
    from leadwire.dsp.arrays import Floats
    from leadwire.node.lab.filter_sweep import NoiseModel, Point

DEFAULT_METHODS = "auto,auto-pooled,average,average-mae,wavelet-penalty,butterworth"
DEFAULT_RATE_HZ = 1000.0
MOST_DB, MOST_SAMPLES = 60, 20_000_000


def filter_sweep(
    signal: Annotated[
        str,
        typer.Option(
            "--signal",
            "--source",
            metavar="NAME|FILE",
            help="ecg, sine, triangle, square, sawtooth, harmonics, or a clean recording.",
        ),
    ] = "ecg",
    noise: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE",
            help="white, impulsive, dense-impulsive, mains50, mains60, wander, or a recording of "
            "noise; repeat it for a mix.  [default: white]",
        ),
    ] = None,
    snr: Annotated[str, typer.Option(metavar="DB,DB", help="SNRs going in.")] = "-5,0,5,10,20",
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M",
            help=f"all, auto, auto-pooled, {NAMED_METHODS}; repeat it for more.  "
            f"[default: {DEFAULT_METHODS}]",
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(callback=positive, help="How much signal.")] = 10.0,
    frequency: Annotated[
        float, typer.Option(metavar="HZ", callback=positive, help="Of a plain waveform.")
    ] = 5.0,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ", callback=positive, help="Sampling rate.  [default: a file's, or 1000]"
        ),
    ] = None,
    lead: Annotated[int, typer.Option(min=0, help="The lead of a file, from 0.")] = 0,
    gain: Gain = None,
    lead_names: LeadNames = None,
    columns: Columns = None,
    draws: Annotated[int, typer.Option(min=1, max=1000, help="Draws of noise a point.")] = 3,
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compare filters on a clean signal under noise that none of them is told about."""
    import numpy as np

    from leadwire.codecs import files
    from leadwire.dsp import signals
    from leadwire.node.lab import filter_sweep as lab

    check_plot(plot)
    levels_db = numbers(snr, "--snr", -MOST_DB, MOST_DB)
    methods = _methods(method or [DEFAULT_METHODS])
    noises = noise or ["white"]
    models = [_noise_model(name) for name in noises]
    rate_hz, cycle_s = rate or DEFAULT_RATE_HZ, 1.0
    if signal != "ecg" and signal not in lab.WAVEFORMS:
        path = _existing(signal, ["ecg", *lab.WAVEFORMS], "--signal")
        recording = files.read(
            path, rate_hz=rate, gain=gain, lead_names=lead_names or (), columns=columns or ()
        )
        if lead >= len(recording.leads):
            raise typer.BadParameter(
                f"the leads are 0 to {len(recording.leads) - 1}", param_hint="--lead"
            )
        rate_hz = recording.rate_hz
        clean = recording.cut(0, round(min(seconds, recording.duration_s) * rate_hz)).signal(lead)
    elif seconds * rate_hz > MOST_SAMPLES:
        raise typer.BadParameter(f"--seconds times --rate must stay under {MOST_SAMPLES:,} samples")
    elif signal == "ecg":
        clean = signals.ecg(seconds, rate_hz, np.random.default_rng(seed))
    else:
        clean, cycle_s = lab.WAVEFORMS[signal](seconds, rate_hz, frequency), 1 / frequency
    clean = lab.reference(clean, rate_hz)

    def drawn(snr_db: float) -> list["Floats"]:
        rng = np.random.default_rng([seed, 1])
        return [lab.noisy(clean, rate_hz, models, snr_db, rng) for _ in range(draws)]

    points: list[Point] = []
    with progress_bar("Filtering") as advance:
        for done, snr_db in enumerate(levels_db, start=1):
            noisy = drawn(snr_db)
            points += [lab.measure(name, clean, rate_hz, noisy, snr_db) for name in methods]
            advance(done / len(levels_db))
    if as_json:
        about = {"signal": signal, "noise": noises, "sample_rate_hz": rate_hz, "seed": seed}
        print(json.dumps(about | {"points": list(map(asdict, points))}))
    else:
        print(table(list(map(_row, points))))
    if plot:
        from leadwire.node.lab.plots.filters import plot_sweep

        first = drawn(levels_db[0])[0]
        example = clean, first, lab.run(methods[0], first, rate_hz).samples
        names = " + ".join(Path(name).name for name in noises)
        title = f"{Path(signal).name} at {rate_hz:g} Hz, noise: {names}"
        plot_sweep(points, example, rate_hz, cycle_s, plot, title=title)


def _methods(given: list[str]) -> list[str]:
    from leadwire.node.lab.filter_sweep import METHODS

    names = [name.strip() for name in ",".join(given).split(",")]
    if unknown := [name for name in names if name not in (*METHODS, "all")]:
        known = ", ".join(METHODS)
        raise typer.BadParameter(f"{unknown[0]!r} is none of all, {known}", param_hint="--method")
    return list(METHODS if "all" in names else dict.fromkeys(names))


def _noise_model(name: str) -> "NoiseModel":
    from leadwire.codecs import files
    from leadwire.dsp.noise import excerpt
    from leadwire.node.lab.filter_sweep import NOISES

    if name in NOISES:
        return NOISES[name]
    recording = files.read(_existing(name, list(NOISES), "--noise"))
    recorded = recording.signal(0)
    return lambda length, rate_hz, rng: excerpt(recorded, recording.rate_hz, length, rate_hz, rng)


def _existing(name: str, known: list[str], option: str) -> Path:
    if not (Path(name).exists() or Path(f"{name}.hea").exists()):
        raise typer.BadParameter(f"{name!r} is no file, nor {', '.join(known)}", param_hint=option)
    return Path(name)


def _row(point: "Point") -> dict[str, str]:
    estimate = point.estimated_snr_out_db
    return {
        "method": point.method,
        "in dB": f"{point.snr_in_db:g}",
        "out dB": f"{point.snr_out_db:.1f}",
        "estimated": "-" if estimate is None else f"{estimate:.1f}",
        "gain dB": f"{point.gain_db:.1f}",
        "MAE": f"{point.mae:#.3g}",
        "correlation": f"{point.correlation:.4f}",
        "chosen": point.chosen,
    }
