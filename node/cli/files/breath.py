"""`leadwire breath`: simulated breath sounds, and wheeze detectors tried on them."""

import json
import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leadwire.node.cli.experiments import check_plot, numbers, percent, table
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.options import Json, Plot, Seed, positive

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
Seconds = Annotated[
    float, typer.Option(min=1, max=600, callback=positive, help="The length of the sound.")
]


@dataclass(frozen=True)
class SoundOptions:
    rate_hz: Annotated[
        int, typer.Option("--rate", metavar="HZ", min=4000, max=48000, help="Samples a second.")
    ] = 8000
    breathing_rate: Annotated[
        float | None, typer.Option(metavar="PER_MIN", min=2, max=120, help="Mean breaths a minute.")
    ] = None
    pitch: Annotated[
        float | None, typer.Option(metavar="HZ", min=20, max=1900, help="The pitch of the wheeze.")
    ] = None
    amplitudes: Annotated[
        str | None, typer.Option(metavar="A,A,A", help=f"Mean peaks, {WAVES}.")
    ] = None
    shares: Annotated[
        str | None, typer.Option(metavar="T,T,T", help=f"Relative lengths, {WAVES}.")
    ] = None
    decays: Annotated[
        str | None, typer.Option(metavar="K,K,K", help=f"Decay a second, {WAVES}.")
    ] = None
    variation: Annotated[
        float | None, typer.Option(help="The standard deviation of each A and T over its mean.")
    ] = None
    background: Annotated[
        float | None, typer.Option(max=100, help="Steady noise, in the unit of the amplitudes.")
    ] = None

    def breathing(self, preset: str, wheeze_db: float | None = None) -> "Breathing":
        """The preset, changed by the options that were given."""
        from leadwire.dsp.breath.simulation import PRESETS
        from leadwire.dsp.errors import SignalError

        given: dict[str, Any] = {
            "rate_per_min": self.breathing_rate,
            "amplitudes": _waves(self.amplitudes, "--amplitudes"),
            "shares": _waves(self.shares, "--shares"),
            "decays_per_s": _waves(self.decays, "--decays"),
            "variation": self.variation,
            "wheeze_db": wheeze_db,
            "pitch_hz": self.pitch,
            "background": self.background,
        }
        try:
            return replace(PRESETS[preset], **{k: v for k, v in given.items() if v is not None})
        except SignalError as error:
            raise typer.BadParameter(str(error)) from None


@grouped
def simulate(
    *,
    out: Annotated[Path, typer.Argument(metavar="OUT.wav", help="The file to write.")],
    preset: Preset = "normal",
    seconds: Seconds = 30,
    wheeze_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB", min=-MOST_DB, max=MOST_DB, help="Add a tone this far over the breath out."
        ),
    ] = None,
    options: SoundOptions,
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
    breathing = options.breathing(preset, wheeze_db)
    rate_hz = options.rate_hz
    if options.pitch is not None and breathing.wheeze_db is None:
        raise typer.BadParameter("--pitch needs a wheeze: add --wheeze-db or --preset wheezing")
    breaths = simulation.simulate(breathing, seconds, rate_hz, np.random.default_rng(seed))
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


@grouped
def trial(
    *,
    method: Annotated[
        Literal["default", "autocorrelation", "both"], typer.Option(help="The detector to try.")
    ] = "both",
    wheeze_db: Annotated[
        str, typer.Option(metavar="DB,DB,…", help="Levels of the tone over the breath noise.")
    ] = "-18,-15,-12,-9,-6,-3,0",
    draws: Annotated[int, typer.Option(min=1, help="Sounds for each level.")] = 50,
    preset: Preset = "wheezing",
    seconds: Seconds = 10,
    options: SoundOptions,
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
    breathing = options.breathing(preset)
    rate_hz = options.rate_hz
    setting = lab.Setting(breathing, seconds, rate_hz, fixed_pitch=options.pitch is not None)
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
        from leadwire.node.lab.plots.breath import plot_trial

        sound = setting.draw(max(levels_db), seed, 0)[0].sound
        plot_trial(points, sound, rate_hz, analyze(sound, rate_hz, method=points[0].method), plot)


def _waves(text: str | None, option: str) -> tuple[float, ...] | None:
    if text is None:
        return None
    values = tuple(numbers(text, option, 0, 100))
    if len(values) != 3:
        raise typer.BadParameter(f"give three numbers, {WAVES}", param_hint=option)
    return values
