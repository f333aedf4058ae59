"""What the commands that run experiments share: lists of numbers in, a table or a picture out."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import typer


def numbers(text: str, option: str, least: float, most: float) -> list[float]:
    """The value of an option like `-3,0,3`."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(least <= value <= most for value in values):
        raise typer.BadParameter(
            f"give numbers from {least:g} to {most:g} with commas between, not {text!r}",
            param_hint=option,
        )
    return values


def check_plot(path: Path | None) -> None:
    """Refuse a picture that cannot be written before the experiment is run, not after."""
    if path and (path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.parent.is_dir()):
        raise typer.BadParameter(
            "name a .png, .svg or .pdf file in a folder that exists", param_hint="--plot"
        )


def table(rows: Sequence[Mapping[str, str]]) -> str:
    """Rows in columns under their keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def percent(share: float, interval: tuple[float, float]) -> str:
    return f"{100 * share:.1f} ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})"
