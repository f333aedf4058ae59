"""`leadwire analyze`: findings for files."""

import json
import logging
import sys
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leadwire.node.cli.groups import grouped
from leadwire.node.cli.limits import LimitOptions
from leadwire.node.cli.options import Columns, Gain, Json, LeadNames, Plot, Rate, positive
from leadwire.node.cli.progress import progress_bar

if TYPE_CHECKING:
    from leadwire.codecs.recording import Recording
    from leadwire.node.report.summary import Summary

log = logging.getLogger(__name__)

PICTURES = (".png", ".svg", ".pdf")
LONGEST_PLOT_S = 300
OLDEST = 130
Method = Literal["default", "swt", "cwt", "swt+cwt", "autocorrelation"]


class View(StrEnum):
    TACHOGRAM = "tachogram"
    SPECTRUM = "spectrum"
    SPECTROGRAM = "spectrogram"
    SCALOGRAM = "scalogram"


@dataclass(frozen=True)
class ReadOptions:
    kind: Annotated[
        Literal["ecg", "breath", "eeg"] | None,
        typer.Option(help="What the signal is.  [default: what the file says, else ecg]"),
    ] = None
    rate: Rate = None
    gain: Gain = None
    lead_names: LeadNames = None
    columns: Columns = None

    def read(self, path: Path) -> "Recording":
        from leadwire.codecs import files

        with progress_bar(f"Reading {path.name}") as advance:
            return files.read(
                path,
                rate_hz=self.rate,
                gain=self.gain,
                lead_names=self.lead_names or (),
                columns=self.columns or (),
                kind=self.kind,
                progress=advance,
            )


@dataclass(frozen=True)
class PlotOptions:
    plot: Plot = None
    views: Annotated[
        list[View] | None, typer.Option("--view", help="Add this to the picture; repeat for more.")
    ] = None
    plot_from: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Where the picture starts.")
    ] = 0
    plot_for: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", max=LONGEST_PLOT_S, callback=positive, help="How much it shows."
        ),
    ] = 30

    def check(self, paths: list[Path]) -> None:
        if self.plot is None:
            if self.views:
                raise typer.BadParameter("--view adds to a picture; name that with --plot")
        elif self.plot.suffix.lower() not in PICTURES:
            raise typer.BadParameter(f"--plot must end in one of {' '.join(PICTURES)}")
        elif len(paths) > 1:
            raise typer.BadParameter("--plot draws one file; give only one")
        elif not self.plot.parent.is_dir():
            raise typer.BadParameter(f"the folder {self.plot.parent} does not exist; make it first")

    def draw(self, summary: "Summary") -> None:
        if self.plot is None:
            return
        recording, title = summary.recording, Path(summary.file).name
        if recording.kind == "breath":
            from leadwire.node.plots.breath import plot_breath

            signal = recording.signal(summary.lead)
            plot_breath(signal, recording.rate_hz, summary.findings, self.plot, title=title)
            return
        from leadwire.node.plots import ecg, ecg_cart

        how: dict[str, Any] = {"title": title, "views": self.views or ()}
        how |= {"start_s": self.plot_from, "seconds": self.plot_for}
        if len(summary.used) > 1 and ecg_cart.has_twelve(recording):
            read = summary.reading
            said = [each.text for each in read.statements] or [read.headline]
            said += (f"Not assessed. {each}" for each in read.not_assessed)
            ecg.draw_twelve(recording, self.plot, read.findings, read.measurements, said, **how)
        else:
            ecg.draw_ecg(recording, self.plot, findings=summary.findings, lead=summary.lead, **how)


def _age(years: float | None) -> float | None:
    if years is not None and not 0 <= years <= OLDEST:
        raise typer.BadParameter(f"give it in years, from 0 to {OLDEST}")
    return years


def _sex(word: str | None) -> str | None:
    if word is not None and word.lower() not in ("f", "m", "o", "female", "male", "other"):
        raise typer.BadParameter("give F, M or O")
    return word and word[0].upper()


def _channels(recording: "Recording", lead: int | None) -> tuple[int, ...]:
    """Those that will be read, if it is an ECG."""
    from leadwire.dsp.errors import SignalError

    if lead is not None:
        return (lead,)
    if recording.kind == "ecg" and not recording.ecg_leads:
        names = ", ".join(f"{index} ({each.name})" for index, each in enumerate(recording.leads))
        raise SignalError(f"no channel is an ECG; to read one as such, give --lead from {names}")
    return recording.ecg_leads


@grouped
def analyze(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="WFDB, EDF, DICOM, HL7, MATLAB, WAV, table or log."),
    ],
    *,
    as_json: Json = False,
    lead: Annotated[
        int | None,
        typer.Option(
            metavar="I", min=0, help="Only this lead, counting from 0.  [default: every ECG lead]"
        ),
    ] = None,
    age: Annotated[
        float | None,
        typer.Option(metavar="YEARS", callback=_age, help="The patient's age, for twelve leads."),
    ] = None,
    sex: Annotated[
        str | None,
        typer.Option(metavar="F|M", callback=_sex, help="The patient's sex, for twelve leads."),
    ] = None,
    reading: ReadOptions,
    method: Annotated[
        Method,
        typer.Option(
            help="A published method in place of the default: swt for beats, cwt for waves,"
            " autocorrelation for wheezes."
        ),
    ] = "default",
    features: Annotated[
        bool, typer.Option("--features", help="Add the wavelet features, for research.")
    ] = False,
    picture: PlotOptions,
    limits: LimitOptions,
) -> None:
    """Read ECGs of one to twelve leads and any length, or find wheezes in breath sounds."""
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.clinical.analysis import analyze_recording
    from leadwire.node.report.reading import interpret, reconciled
    from leadwire.node.report.summary import Summary

    picture.check(paths)
    chosen_limits = limits.limits()

    def report(path: Path) -> None:
        recording = reading.read(path)
        used = _channels(recording, lead)
        findings = analyze_recording(recording, lead, limits=chosen_limits, method=method)
        read = interpret(recording, findings, lead=lead, age=age, sex=sex or "")
        read = reconciled(read, recording.duration_s)
        summary = Summary(str(path), recording, read, used or (findings.lead,), features)
        sys.stdout.writelines(summary.json_parts() if as_json else ["\n".join(summary.lines())])
        print(flush=True)
        picture.draw(summary)

    if len(paths) == 1:
        return report(paths[0])
    failed = False
    for path in paths:
        try:
            report(path)
        except BrokenPipeError:
            raise
        except (LeadwireError, OSError) as error:  # the other files still get their turn
            failed, reason = True, " ".join(str(error).split())
            log.error("leadwire: %s", reason if path.name in reason else f"{path}: {reason}")
            if as_json:
                print(json.dumps({"file": str(path), "error": reason}), flush=True)
    raise typer.Exit(int(failed))
