"""`link ber`."""

import json
import logging
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leadwire.node.cli.link.modem import ProfileOption
from leadwire.node.cli.options import Json, Plot, Seed

if TYPE_CHECKING:
    from leadwire.node.lab.ber import Point

log = logging.getLogger(__name__)

UNCODED_SCHEMES, UNCODED_EBN0 = ["ask,fsk,psk,filtered-ask"], ["0:12:2"]
CODED_SCHEMES, CODED_EBN0 = ["psk"], ["1,1.25,1.5,2,3.5"]
MOST_DB, MOST_LEVELS = 100, 1000
LEVELS_HELP = "as 4, as 0,2,4 or as FROM:TO:STEP."


def ber(
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            metavar="NAME",
            help="psk, qpsk, ask, fsk or filtered-ask; repeat it for more.  "
            "[default: all but qpsk; psk with --coded]",
        ),
    ] = None,
    ebn0: Annotated[
        list[str] | None, typer.Option(metavar="DB", help=f"Eb/N0, {LEVELS_HELP}")
    ] = None,
    snr: Annotated[
        list[str] | None, typer.Option(metavar="DB", help=f"Or the SNR per sample, {LEVELS_HELP}")
    ] = None,
    channel: Annotated[
        Literal["gaussian", "impulsive", "mains", "fading", "dropouts"],
        typer.Option(help="What the link does to the sound."),
    ] = "gaussian",
    samples_per_bit: Annotated[int, typer.Option(min=2, help="The length of an uncoded bit.")] = 12,
    bits: Annotated[int, typer.Option(min=1, help="Uncoded bits a point, at most.")] = 1_000_000,
    errors: Annotated[int, typer.Option(min=1, help="Bit errors that end a point early.")] = 200,
    coded: Annotated[
        bool, typer.Option("--coded", help="Send payloads with error correction, and count those.")
    ] = False,
    payloads: Annotated[int, typer.Option(min=1, help="Coded payloads a point.")] = 100,
    payload_bytes: Annotated[
        int, typer.Option(min=1, max=100_000, help="The size of each payload.")
    ] = 1000,
    profile: ProfileOption = "wide",
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure the modem's error rate in noise, beside theory and the published figures."""
    from leadwire.codecs.modem.profiles import PROFILES
    from leadwire.codecs.modem.schemes import Scheme, scheme_named
    from leadwire.dsp.errors import SignalError
    from leadwire.node.lab import ber as lab

    if ebn0 and snr:
        raise typer.BadParameter("give either --ebn0 or --snr")
    if profile != "wide" and not coded:
        raise typer.BadParameter("--profile goes with --coded; without it, set --samples-per-bit")
    if plot and (plot.suffix.lower() not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()):
        raise typer.BadParameter("--plot needs a .png, .svg or .pdf file in a folder that exists")
    levels = _levels(snr or ebn0 or (CODED_EBN0 if coded else UNCODED_EBN0))
    names = ",".join(schemes or (CODED_SCHEMES if coded else UNCODED_SCHEMES)).split(",")
    try:
        chosen = [scheme_named(name.strip()) for name in names]
        for scheme in () if coded else chosen:
            lab.profile_for(scheme, samples_per_bit)
    except SignalError as error:
        raise typer.BadParameter(str(error)) from None

    def measure(scheme: Scheme, level: lab.Level) -> "Point":
        if coded:
            return lab.coded(
                scheme,
                level,
                channel=channel,
                profile=PROFILES[profile],
                payload_bytes=payload_bytes,
                payloads=payloads,
                seed=seed,
            )
        return lab.uncoded(
            scheme,
            level,
            channel=channel,
            samples_per_bit=samples_per_bit,
            enough_errors=errors,
            most_bits=bits,
            seed=seed,
        )

    points: list[Point] = []
    for scheme in chosen:
        log.info("measuring %s", scheme.name)
        points += [measure(scheme, lab.Level(db, per_sample=bool(snr))) for db in levels]
    if as_json:
        about = {"channel": channel, "counted": "payloads" if coded else "bits", "seed": seed}
        print(json.dumps(about | {"points": [asdict(point) for point in points]}))
    else:
        print(_table(points, coded))
    if plot:
        from leadwire.node.lab.plots.ber import draw

        draw(points, plot, channel=channel, coded=coded, per_sample=bool(snr))


def _levels(texts: list[str]) -> list[float]:
    levels: list[float] = []
    for text in ",".join(texts).split(","):
        try:
            first, *rest = map(float, text.split(":"))
            last, step = rest or (first, 1)
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            raise typer.BadParameter(f"{text!r} is not a level; write dB {LEVELS_HELP}") from None
        if not 0 < count <= MOST_LEVELS or max(abs(first), abs(last)) > MOST_DB:
            raise typer.BadParameter(
                f"{text!r} must give 1 to {MOST_LEVELS} levels between -{MOST_DB} and {MOST_DB} dB"
            )
        levels += [round(first + step * index, 9) for index in range(count)]
    return levels


def _table(points: list["Point"], coded: bool) -> str:
    columns = {
        "scheme": ("scheme", "{}"),
        "SNR dB": ("snr_db", "{:.2f}"),
        "Eb/N0 dB": ("ebn0_db", "{:.2f}"),
        "bit/s": ("bits_per_s", "{:.0f}"),
        "payloads" if coded else "bits": ("trials", "{}"),
        "lost" if coded else "errors": ("errors", "{}"),
        "rate": ("error_rate", "{:.2e}"),
        "95 % interval": ("interval", "{0[0]:.2e} to {0[1]:.2e}"),
        "theory": ("theory", "{:.2e}"),
        "loss dB": ("loss_db", "{:.2f}"),
        "published": ("published", "{:.2f}"),
        "missed bursts": ("missed_bursts", "{}"),
        "wrong bytes": ("wrong_payloads", "{}"),
    }
    filled = []
    for title, (field, form) in columns.items():
        values = [getattr(point, field) for point in points]
        if any(value is not None for value in values):
            cells = [title, *("-" if value is None else form.format(value) for value in values)]
            filled.append([cell.rjust(max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row) for row in zip(*filled, strict=True))
