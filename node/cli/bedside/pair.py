"""`leadwire pair`: a pairing code to a motor's on and off times, and back from a log."""

import json
from pathlib import Path
from typing import Annotated

import typer

from leadwire.node.cli.options import Json


def pattern(
    code: Annotated[str, typer.Argument(metavar="CODE", help="As `leadwire invite` printed it.")],
    as_json: Json = False,
) -> None:
    """Print the motor's on and off times in ms for a code, starting with on."""
    from leadwire.device import vibration
    from leadwire.dsp.errors import FormatError

    try:
        times_ms = vibration.pattern(code)
    except FormatError as error:
        raise typer.BadParameter(str(error), param_hint="CODE") from error
    if as_json:
        print(json.dumps({"pattern_ms": times_ms, "total_ms": sum(times_ms)}))
    else:
        print(*times_ms, sep=",")


def decode(
    log: Annotated[
        Path, typer.Argument(metavar="FILE.csv", help="An accelerometer log: time, x, y, z.")
    ],
    as_json: Json = False,
) -> None:
    """Print the code that was buzzed into an accelerometer log."""
    from leadwire.device.vibration import read_code

    code = read_code(log)
    print(json.dumps({"file": str(log), "code": code}) if as_json else code)
