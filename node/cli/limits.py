"""The options that set when a rhythm counts as an episode, and so as an alarm."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from leadwire.dsp.ecg import Limits


@dataclass(frozen=True)
class LimitOptions:
    """The defaults repeat those of `Limits`, so that --help need not load numpy."""

    bradycardia: Annotated[
        float, typer.Option(metavar="BPM", help="A sustained rate below this is bradycardia.")
    ] = 50
    tachycardia: Annotated[
        float, typer.Option(metavar="BPM", help="A sustained rate above this is tachycardia.")
    ] = 120
    pause: Annotated[
        float, typer.Option(metavar="SECONDS", help="This long without a beat is a pause.")
    ] = 2
    asystole: Annotated[
        float, typer.Option(metavar="SECONDS", help="This long without a beat is asystole.")
    ] = 4
    vt_rate: Annotated[
        float, typer.Option(metavar="BPM", help="Ventricular tachycardia is faster than this.")
    ] = 100
    vt_beats: Annotated[
        int, typer.Option(metavar="N", help="Ventricular tachycardia has this many beats or more.")
    ] = 3

    def limits(self) -> "Limits":
        from leadwire.dsp.ecg import Limits
        from leadwire.dsp.errors import SignalError

        try:
            return Limits(
                bradycardia_bpm=self.bradycardia,
                tachycardia_bpm=self.tachycardia,
                pause_s=self.pause,
                asystole_s=self.asystole,
                vt_bpm=self.vt_rate,
                vt_beats=self.vt_beats,
            )
        except SignalError as error:
            raise typer.BadParameter(str(error)) from error
