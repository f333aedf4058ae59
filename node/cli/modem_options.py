"""The flags that put the modem and a noisy channel on the edge's path."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from leadwire.node.lab.noisy_link import NoisyLink

DEFAULT_SNR_DB = 0.0

Scheme = Annotated[
    str | None,
    typer.Option(
        "--modem",
        metavar="SCHEME",
        help="Pass each frame through a modem and noise: psk, qpsk, ask, fsk or filtered-ask.",
    ),
]


@dataclass(frozen=True)
class ModemOptions:
    modem: Scheme = None
    snr: Annotated[
        float | None,
        typer.Option(metavar="DB", help="That channel's SNR per sample.  [default: 0]"),
    ] = None

    def noisy_link(self) -> "NoisyLink | None":
        if self.modem is None:
            if self.snr is not None:
                raise typer.BadParameter("--snr needs --modem")
            return None
        from leadwire.dsp.errors import LeadwireError
        from leadwire.node.lab.noisy_link import NoisyLink

        try:
            return NoisyLink(self.modem, DEFAULT_SNR_DB if self.snr is None else self.snr)
        except LeadwireError as error:
            raise typer.BadParameter(str(error)) from None
