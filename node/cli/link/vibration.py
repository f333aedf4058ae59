"""`link vibration`."""

import json
import logging
from dataclasses import asdict
from itertools import product
from typing import Annotated, Literal

import typer

from leadwire.node.cli.experiments import check_plot, numbers, percent, table
from leadwire.node.cli.options import Json, Plot, Seed

log = logging.getLogger(__name__)


def vibration(
    trials: Annotated[int, typer.Option(min=1, help="Keys sent for each point.")] = 100,
    bit_rate: Annotated[
        str, typer.Option(metavar="N,N,…", help="Bits a second on the motor, from 8 to 125.")
    ] = "20",
    snr: Annotated[
        str | None,
        typer.Option(metavar="DB,DB,…", help="SNR per sample.  [default: drawn from 0 to 20 dB]"),
    ] = None,
    key_bits: Annotated[Literal["40", "128", "256"], typer.Option(help="The key's size.")] = "256",
    receiver: Annotated[
        Literal["default", "published", "both"], typer.Option(help="The receiver to measure.")
    ] = "both",
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure how many keys arrive through a simulated motor, body and accelerometer.

    Each trial draws the accelerometer's rate, the motor, the orientation, the distance and the
    walking. The receivers are told none of them, nor the bit rate or the key's size.
    """
    from leadwire.node.lab import vibration as lab

    check_plot(plot)
    bit_rates = numbers(bit_rate, "--bit-rate", 8, 125)
    levels_db = [None] if snr is None else numbers(snr, "--snr", -60, 100)
    receivers = list(lab.RECEIVERS) if receiver == "both" else [receiver]
    points = []
    for rate, snr_db in product(bit_rates, levels_db):
        log.info("sending %d keys at %g bit/s and %s dB", trials, rate, _level(snr_db))
        points += lab.measure(lab.Setting(rate, snr_db, int(key_bits)), receivers, trials, seed)
    if as_json:
        print(json.dumps({"seed": seed, "points": [asdict(point) for point in points]}))
    else:
        rows = [
            {
                "receiver": point.receiver,
                "bit/s": f"{point.bit_rate:g}",
                "s a key": f"{point.seconds:.1f}",
                "SNR dB": _level(point.snr_db),
                "arrived": f"{point.arrived}/{point.trials}",
                "% (95 % interval)": percent(point.success_rate, point.interval),
                "wrong keys": str(point.wrong),
            }
            for point in points
        ]
        print(table(rows))
    if plot:
        from leadwire.node.lab.plots.vibration import draw

        draw(points, plot)


def _level(snr_db: float | None) -> str:
    return "0 to 20" if snr_db is None else f"{snr_db:g}"
