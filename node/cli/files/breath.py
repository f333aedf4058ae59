"""`leadwire breath`: simulated breath sounds, and wheeze detectors tried on them."""

import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leadwire.node.cli.experiments import check_plot, numbers, percent, table
from leadwire.node.cli.options import Json, Plot, Seed

if TYPE_CHECKING:
    from leadwire.dsp.breath.simulation import Breathing

log = logging.getLogger(__name__)

FULL_SCALE = 2**15
PEAK = 0.8  # of full scale
MOST_DB = 60
WAVES = "for breathing in, breathing out and the lull"

Preset = Annotated[
    Literal["normal", "abnormal", "wheezing"],
    typer.Option(help="The parameters to start from; the other options change them."),
]
Seconds = Annotated[float, typer.Option(min=1, max=600, help="The length of the sound.")]
SampleRate = Annotated[
    int, typer.Option("--rate", metavar="HZ", min=4000, max=48000, help="Samples a second.")
]
BreathingRate = Annotated[
    float | None, typer.Option(metavar="PER_MIN", min=2, max=120, help="Mean breaths a minute.")
]
Pitch = Annotated[
    float | None, typer.Option(metavar="HZ", min=20, max=1900, help="The pitch of the wheeze.")
]
Amplitudes = Annotated[str | None, typer.Option(metavar="A,A,A", help=f"Mean peaks, {WAVES}.")]
Shares = Annotated[str | None, typer.Option(metavar="T,T,T", help=f"Relative lengths, {WAVES}.")]
Decays = Annotated[str | None, typer.Option(metavar="K,K,K", help=f"Decay a second, {WAVES}.")]
Variation = Annotated[
    float | None, typer.Option(help="The standard deviation of each A and T over its mean.")
]
Background = Annotated[
    float | None, typer.Option(max=100, help="Steady noise, in the unit of the amplitudes.")
]


def simulate(
    out: Annotated[Path, typer.Argument(metavar="OUT.wav", help="The file to write.")],
    preset: Preset = "normal",
    seconds: Seconds = 30,
    rate_hz: SampleRate = 8000,
    breathing_rate: BreathingRate = None,
    wheeze_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB", min=-MOST_DB, max=MOST_DB, help="Add a tone this far over the breath out."
        ),
    ] = None,
    pitch: Pitch = None,
    amplitudes: Amplitudes = None,
    shares: Shares = None,
    decays: Decays = None,
    variation: Variation = None,
    background: Background = None,
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Write a simulated breath sound, and say what is truly in it."""
    import numpy as np

    from leadwire.codecs import files
    from leadwire.codecs.recording import Lead, Recording
    from leadwire.dsp.breath import analyze, simulation

    check_plot(plot)
    breathing = _breathing(
        preset,
        (amplitudes, shares, decays),
        rate_per_min=breathing_rate,
        wheeze_db=wheeze_db,
        pitch_hz=pitch,
        variation=variation,
        background=background,
    )
    if pitch is not None and breathing.wheeze_db is None:
        raise typer.BadParameter("--pitch needs a wheeze: add --wheeze-db or --preset wheezing")
    breaths = simulation.simulate(breathing, _finite(seconds), rate_hz, np.random.default_rng(seed))
    scale = PEAK * FULL_SCALE / (np.abs(breaths.sound).max() or 1)
    samples = np.round(scale * breaths.sound).astype(np.int16)
    files.write(Recording(samples[None], rate_hz, (Lead("Sound"),), kind="breath"), out)

    wheezes = [
        {"start_s": start_s, "end_s": end_s, "pitch_hz": breathing.pitch_hz}
        for start_s, end_s in breaths.out_s.round(3).tolist()
        if breathing.wheeze_db is not None
    ]
    rate = round(breaths.rate_per_min, 2)
    if as_json:
        truth = {"breathing_rate_per_min": rate, "wheezes": wheezes}
        print(json.dumps({"file": str(out), **truth, "parameters": asdict(breathing)}))
    else:
        tone = f"{len(wheezes)} wheezes at {breathing.pitch_hz:g} Hz" if wheezes else "no wheeze"
        print(f"{out}: {seconds:g} s, {rate:.1f} breaths a minute, {tone}")
    if plot:
        from leadwire.node.plots.breath import plot_breath

        plot_breath(breaths.sound, rate_hz, analyze(breaths.sound, rate_hz), plot, out.name)


def trial(
    method: Annotated[
        Literal["default", "autocorrelation", "both"], typer.Option(help="The detector to try.")
    ] = "both",
    wheeze_db: Annotated[
        str, typer.Option(metavar="DB,DB,…", help="Levels of the tone over the breath noise.")
    ] = "-18,-15,-12,-9,-6,-3,0",
    draws: Annotated[int, typer.Option(min=1, help="Sounds for each level.")] = 50,
    preset: Preset = "wheezing",
    seconds: Seconds = 10,
    rate_hz: SampleRate = 8000,
    breathing_rate: BreathingRate = None,
    pitch: Pitch = None,
    amplitudes: Amplitudes = None,
    shares: Shares = None,
    decays: Decays = None,
    variation: Variation = None,
    background: Background = None,
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure hits and false alarms against the tone-to-noise ratio.

    Without --pitch, each draw has its own, between 150 and 1000 Hz.
    """
    from leadwire.dsp.breath import METHODS, analyze
    from leadwire.node.lab import breath as lab

    check_plot(plot)
    levels_db = numbers(wheeze_db, "--wheeze-db", -MOST_DB, MOST_DB)
    breathing = _breathing(
        preset,
        (amplitudes, shares, decays),
        rate_per_min=breathing_rate,
        pitch_hz=pitch,
        variation=variation,
        background=background,
    )
    setting = lab.Setting(breathing, _finite(seconds), rate_hz, fixed_pitch=pitch is not None)
    points = []
    for name in METHODS if method == "both" else (method,):
        log.info("trying %s on %d draws", name, draws * (len(levels_db) + 1))
        points += lab.trial(setting, name, levels_db, draws, seed)
    if as_json:
        print(json.dumps({"seed": seed, "points": [asdict(point) for point in points]}))
    else:
        rows = [
            {
                "method": point.method,
                "tone dB": f"{point.tone_db:g}",
                "hits % (95 % interval)": percent(point.hit_rate, point.hit_interval),
                "false alarms %": percent(point.false_alarm_rate, point.false_alarm_interval),
            }
            for point in points
        ]
        print(table(rows))
    if plot:
        from leadwire.node.plots.breath import plot_trial

        sound = setting.draw(max(levels_db), seed, 0)[0].sound
        plot_trial(points, sound, rate_hz, analyze(sound, rate_hz, method=points[0].method), plot)


def _breathing(preset: str, waves: tuple[str | None, ...], **given: Any) -> "Breathing":
    """A preset with the options that were given. `waves` are the amplitudes, shares and decays."""
    from leadwire.dsp.breath.simulation import PRESETS
    from leadwire.dsp.errors import SignalError

    fields = {"amplitudes": "--amplitudes", "shares": "--shares", "decays_per_s": "--decays"}
    for (field, option), text in zip(fields.items(), waves, strict=True):
        if text is not None:
            given[field] = tuple(numbers(text, option, 0, 100))
            if len(given[field]) != 3:
                raise typer.BadParameter(f"give three numbers, {WAVES}", param_hint=option)
    try:
        return replace(PRESETS[preset], **{k: v for k, v in given.items() if v is not None})
    except SignalError as error:
        raise typer.BadParameter(str(error)) from None


def _finite(seconds: float) -> float:
    """The range check of an option lets `nan` through."""
    return numbers(str(seconds), "--seconds", 1, 600)[0]
