"""The flags of a link that is not IP, and of the simulated modem on the edge's path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from leadwire.node.lab.noisy_link import NoisyLink
    from leadwire.transport.urls import LinkAddress

DEFAULT_SNR_DB = 0.0
KEY_UP_MS = 300

Scheme = Annotated[
    str | None,
    typer.Option(
        "--modem",
        metavar="SCHEME",
        help="Simulate a modem and noise in this process, before MQTT: psk, qpsk, ask, fsk or "
        "filtered-ask.",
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


@dataclass(frozen=True)
class LinkOptions:
    link: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="A link that is not IP: audio:[DEVICE], pcm:IN,OUT or kiss:PORT."
        ),
    ] = None
    profile: Annotated[
        Literal["telephone", "wide"] | None,
        typer.Option(help="The sound's band: 300-3300 Hz, or 1-11 kHz.  [default: telephone]"),
    ] = None
    half_duplex: Annotated[
        bool, typer.Option("--half-duplex", help="Take turns on one channel, as a radio must.")
    ] = False
    key_up_ms: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=2000,
            metavar="MS",
            help=f"Time for the transmitter to come on.  [default: {KEY_UP_MS}]",
        ),
    ] = None
    ptt: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="A serial port whose RTS and DTR key the transmitter."),
    ] = None
    level: Annotated[
        float | None,
        typer.Option(
            min=-60, max=-10, metavar="DB", help="RMS of the sound, of full scale.  [default: -20]"
        ),
    ] = None
    frame_bytes: Annotated[
        int | None,
        typer.Option(min=32, max=2048, metavar="N", help="Largest KISS frame.  [default: 255]"),
    ] = None
    link_baud: Annotated[
        int | None,
        typer.Option(min=300, metavar="N", help="Baud rate of the KISS port.  [default: 115200]"),
    ] = None
    air_bit_rate: Annotated[
        int | None,
        typer.Option(min=10, metavar="N", help="What the KISS radio sends, in bit/s, if known."),
    ] = None

    def parse(self) -> "LinkAddress | None":
        turns = {"key-up-ms": self.key_up_ms, "ptt": self.ptt}
        sound = {
            "profile": self.profile,
            "half-duplex": self.half_duplex or None,
            "level": self.level,
        }
        kiss = {
            "frame-bytes": self.frame_bytes,
            "link-baud": self.link_baud,
            "air-bit-rate": self.air_bit_rate,
        }
        if self.link is None:
            _refuse(sound | turns | kiss, "needs --link")
            return None
        from leadwire.codecs.modem.profiles import PROFILES
        from leadwire.dsp.errors import LeadwireError
        from leadwire.transport.kiss import KissSettings
        from leadwire.transport.sound.station import ModemSettings
        from leadwire.transport.urls import LinkAddress

        modem = ModemSettings(PROFILES[self.profile or "telephone"], self.half_duplex)
        if self.level is not None:
            if not self.level < 0:
                raise typer.BadParameter("--level takes a number of dB, such as -20")
            modem = replace(modem, level_db=self.level)
        if self.half_duplex:
            key_up_ms = KEY_UP_MS if self.key_up_ms is None else self.key_up_ms
            modem = replace(modem, key_up_s=key_up_ms / 1000)
        tnc = KissSettings(
            self.link_baud or KissSettings.baud,
            self.frame_bytes or KissSettings.frame_bytes,
            self.air_bit_rate,
        )
        try:
            address = LinkAddress(self.link, modem, tnc, self.ptt)
        except LeadwireError as error:
            raise typer.BadParameter(str(error)) from None
        if address.scheme == "kiss":  # --profile may stand in a file that serves several links
            _refuse(sound | turns | {"profile": None}, "is for audio: and pcm:; a TNC has its own")
        else:
            _refuse(kiss, "is for kiss:")
        if not self.half_duplex:
            _refuse(turns, "needs --half-duplex")
        return address


def _refuse(flags: Mapping[str, object], why: str) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise typer.BadParameter(f"--{flag} {why}")
