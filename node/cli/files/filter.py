"""`leadwire filter`: clean a file, and say what was chosen."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leadwire.node.cli.experiments import check_plot
from leadwire.node.cli.options import Columns, Gain, Json, LeadNames, Plot, Rate
from leadwire.node.cli.progress import progress_bar

if TYPE_CHECKING:
    from leadwire.codecs.recording import Recording
    from leadwire.dsp.arrays import Floats

log = logging.getLogger(__name__)

NAMED_METHODS = (
    "average, average-mae, median, gaussian, savitzky-golay, butterworth, wiener, kalman, "
    "wavelet-universal, wavelet-sure, wavelet-penalty, highpass-butterworth, highpass-bessel, "
    "highpass-chebyshev or highpass-elliptic"
)


@dataclass(frozen=True)
class Report:
    """What was done to one lead."""

    lead: str
    filter: str
    choice: str | None = None
    pooled: bool = False
    snr_in_db: float | None = None
    snr_out_db: float | None = None

    def __str__(self) -> str:
        if self.snr_in_db is None:
            return f"{self.lead}: {self.filter}"
        return (
            f"{self.lead}: {self.filter}; estimated SNR {self.snr_in_db:g} → {self.snr_out_db:g} dB"
        )


def filter_file(
    source: Annotated[Path, typer.Argument(metavar="IN", help="Any file that convert reads.")],
    target: Annotated[
        Path,
        typer.Argument(metavar="OUT", help="Ends in .dcm .hl7 .hea .edf .bdf .csv .txt .mat .wav."),
    ],
    method: Annotated[
        str, typer.Option(metavar="M", help=f"auto finds the noise itself. Or {NAMED_METHODS}.")
    ] = "auto",
    pool: Annotated[
        bool,
        typer.Option("--pool", help="Let auto pool similar beats: cleaner, but not for diagnosis."),
    ] = False,
    width: Annotated[
        int | None,
        typer.Option(min=1, max=2001, help="A smoother's m, in samples.  [default: chosen blind]"),
    ] = None,
    wavelet: Annotated[
        Literal["db4", "db2"] | None, typer.Option(help="For the wavelet methods.  [default: db4]")
    ] = None,
    hard: Annotated[bool, typer.Option("--hard", help="Hard wavelet thresholds.")] = False,
    lead: Annotated[int, typer.Option(min=0, help="The lead to plot, from 0.")] = 0,
    rate: Rate = None,
    gain: Gain = None,
    lead_names: LeadNames = None,
    columns: Columns = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Clean every lead of a recording, and say which filter was chosen. Gaps stay gaps."""
    from leadwire.codecs import files
    from leadwire.dsp import filters

    _check_method(method, pool, width is not None, wavelet is not None or hard)
    check_plot(plot)
    if target.suffix.lower() not in files.SUFFIXES:
        raise typer.BadParameter(f"OUT must end in one of {' '.join(files.SUFFIXES)}")
    if files.would_replace(source, target):
        raise typer.BadParameter(f"writing {target} would replace part of IN; choose another name")
    recording = files.read(
        source, rate_hz=rate, gain=gain, lead_names=lead_names or (), columns=columns or ()
    )
    if lead >= len(recording.leads):
        raise typer.BadParameter(
            f"the leads are 0 to {len(recording.leads) - 1}", param_hint="--lead"
        )

    def clean(name: str, values: "Floats") -> tuple["Floats", Report]:
        if method == "auto":
            done = filters.denoise(values, recording.rate_hz, pool=pool)
            choice, snrs = done.choice, (done.snr_in_db, done.snr_out_db)
            return done.samples, Report(
                name, choice.describe(), choice.encode(), choice.pooled, *snrs
            )
        from leadwire.dsp.filters import classic

        named = classic.apply(
            method, values, recording.rate_hz, width=width, wavelet=wavelet or "db4", hard=hard
        )
        return named.samples, Report(name, named.description)

    filtered, reports = _each_lead(recording, clean)
    if any(report.pooled for report in reports):
        log.warning("similar beats were pooled: do not analyse %s or diagnose from it", target)
    not_kept = files.write(filtered, target)
    for loss in not_kept:
        log.warning("not kept: %s", loss)
    if as_json:
        about = {"file": str(target), "sample_rate_hz": recording.rate_hz, "method": method}
        print(json.dumps(about | {"leads": list(map(asdict, reports)), "not_kept": not_kept}))
    else:
        print(*reports, sep="\n")
    if plot:
        from leadwire.node.plots.filters import plot_filtered

        unit = recording.leads[lead].unit if recording.leads[lead].gain else "counts"
        pair = recording.physical(lead), filtered.physical(lead)
        plot_filtered(*pair, recording.rate_hz, plot, title=str(reports[lead]), unit=unit)


def _check_method(method: str, pool: bool, has_width: bool, has_wavelet: bool) -> None:
    smoother = thresholds = False
    if method != "auto":
        from leadwire.dsp.filters.classic import methods

        if method not in methods.METHODS:
            raise typer.BadParameter(f"choose auto, {NAMED_METHODS}", param_hint="--method")
        smoother, thresholds = method in methods.SMOOTHERS, method in methods.RULES
    for option, misplaced in (
        ("--pool", pool and method != "auto"),
        ("--width", has_width and not smoother),
        ("--wavelet or --hard", has_wavelet and not thresholds),
    ):
        if misplaced:
            raise typer.BadParameter(f"{option} does not go with --method {method}")


def _each_lead(
    recording: "Recording", clean: Callable[[str, "Floats"], tuple["Floats", Report]]
) -> tuple["Recording", list[Report]]:
    """The recording with its leads filtered, in the counts that they came in."""
    import numpy as np

    from leadwire.dsp.errors import SignalError

    samples, reports = np.zeros_like(recording.samples), []
    limits = np.iinfo(samples.dtype)
    if all(recording.missing(index).all() for index in range(len(samples))):
        raise SignalError("the recording has no measured samples to filter; check the source")
    with progress_bar("Filtering") as advance:
        for index, lead in enumerate(recording.leads):
            measured = ~recording.missing(index)
            if not measured.any():
                reports.append(Report(lead.name, "nothing was measured"))
                continue
            values, report = clean(lead.name, recording.physical(index))
            counts = values[measured] * (lead.gain or 1.0) + lead.baseline
            samples[index, measured] = np.round(counts).clip(limits.min + 1, limits.max)
            reports.append(report)
            advance((index + 1) / len(samples))
    return replace(recording, samples=samples), reports
