"""`link rate`."""

import json
import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leadwire.node.cli.bedside.device import LeadNumber, Source, played
from leadwire.node.cli.experiments import check_plot
from leadwire.node.cli.options import Columns, Gain, Json, Plot, Rate, Seed

if TYPE_CHECKING:
    from leadwire.node.lab.rate import Step

TITLES = {
    "converter": "Noise in each conversion",
    "in-band": "Noise inside the ECG's band",
    "averaging": "A board that averages 20 kHz down",
}
LOWEST_DB, HIGHEST_DB = -40, 100


def rate(
    source: Source = None,
    snr: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DB,DB,…",
            help="The SNR of each step; `clean` for no noise.  [default: clean,0,clean]",
        ),
    ] = None,
    seconds: Annotated[int, typer.Option(min=4, max=3600, help="The length of a step.")] = 40,
    case: Annotated[
        Literal["converter", "in-band", "averaging"],
        typer.Option(
            help="Noise in each conversion, noise inside the ECG's band, or converter noise on a "
            "board that averages 20 kHz down."
        ),
    ] = "converter",
    baud: Annotated[
        int, typer.Option(min=38_400, max=4_000_000, help="The link, which caps the rate.")
    ] = 921_600,
    lead: LeadNumber = 0,
    file_rate: Rate = None,
    gain: Gain = None,
    columns: Columns = None,
    seed: Seed = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Step a virtual board's noise, and see the rate controller answer beside a fixed 1 kHz."""
    levels_db = [*map(_level_db, ",".join(snr or ["clean,0,clean"]).split(","))]
    check_plot(plot)
    from leadwire.node.lab.rate import experiment

    logging.getLogger("leadwire.device").setLevel(logging.WARNING)  # the table has the rates
    recording = played(source, file_rate, gain, columns)
    result = experiment(
        recording, levels_db, step_s=seconds, case=case, lead=lead, baud=baud, seed=seed
    )
    if as_json:
        print(json.dumps({"case": case, "seed": seed, "steps": [*map(asdict, result.steps)]}))
    else:
        print(_table(result.steps))
    if plot:
        from leadwire.node.lab.plots.rate import draw

        draw(result, plot, title=TITLES[case])


def _level_db(text: str) -> float | None:
    if text.strip().lower() == "clean":
        return None
    try:
        if LOWEST_DB <= float(text) <= HIGHEST_DB:
            return float(text)
    except ValueError:
        pass
    raise typer.BadParameter(f"--snr takes `clean` or {LOWEST_DB} to {HIGHEST_DB} dB, not {text!r}")


def _table(steps: list["Step"]) -> str:
    lines = [
        f"{'':45}{'adaptive':>20}{'fixed 1 kHz':>20}",
        "from s  in dB  rate Hz  changes  settled in s" + "     samples  out dB" * 2,
    ]
    for step in steps:
        level = "clean" if step.snr_in_db is None else f"{step.snr_in_db:g}"
        lines.append(
            f"{step.start_s:6}{level:>7}{step.rate_hz:9g}{step.changes:9}{step.settled_s:14}"
            f"{step.samples:12}{step.snr_out_db:8.1f}"
            f"{step.fixed_samples:12}{step.fixed_snr_out_db:8.1f}"
        )
    return "\n".join(lines)
