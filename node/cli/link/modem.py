"""`link modulate` and `link demodulate`."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import typer

from leadwire.node.cli.options import Json

log = logging.getLogger(__name__)

SchemeName = Literal["psk", "qpsk", "ask", "fsk", "filtered-ask"]
ProfileOption = Annotated[
    Literal["wide", "telephone"],
    typer.Option(case_sensitive=False, help="wide fills 1-11 kHz, telephone 300-3300 Hz."),
]


def modulate(
    source: Annotated[Path, typer.Argument(metavar="IN", help="Any file.")],
    target: Annotated[Path, typer.Argument(metavar="OUT.wav", help="The sound to write.")],
    scheme: Annotated[SchemeName, typer.Option(case_sensitive=False, help="Modulation.")] = "psk",
    profile: ProfileOption = "wide",
    rate_hz: Annotated[
        int, typer.Option("--rate", metavar="HZ", min=8000, max=384_000, help="Sampling rate.")
    ] = 48_000,
    as_json: Json = False,
) -> None:
    """Turn any file into a sound that survives noise."""
    from leadwire.codecs.modem import message, wav
    from leadwire.codecs.modem.profiles import PROFILES

    if target.suffix.lower() != ".wav":
        raise typer.BadParameter(f"the sound is a WAV file, so {target} must end in .wav")
    _refuse_same(source, target)
    payload = source.read_bytes()
    bursts = message.bursts(payload, scheme, PROFILES[profile], rate_hz)
    samples = message.sound_length(payload, scheme, PROFILES[profile], rate_hz)
    with _replacing(target) as file:
        wav.write(file, bursts, samples, rate_hz)
    duration_s = samples / rate_hz
    bit_rate = 8 * len(payload) / duration_s
    if as_json:
        report = {"file": str(target), "bytes": len(payload), "scheme": scheme, "profile": profile}
        print(json.dumps(report | {"duration_s": duration_s, "payload_bits_per_s": bit_rate}))
    else:
        print(
            f"{target}: {len(payload)} bytes in {duration_s:.2f} s ({bit_rate:.0f} bit/s), "
            f"{scheme} on the {profile} profile"
        )


def demodulate(
    source: Annotated[Path, typer.Argument(metavar="IN.wav", help="A recording of the sound.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    as_json: Json = False,
) -> None:
    """Turn a sound back into the file, exactly or not at all."""
    from leadwire.codecs.modem import message, wav

    _refuse_same(source, target)
    with wav.open_tracks(source) as (tracks, rate_hz):
        received = message.recover(tracks, rate_hz)
    with _replacing(target) as file:
        file.write(received.payload)
    if received.other_messages:
        log.warning(
            "%s holds %d messages and only the first whole one was written; cut it between them",
            source,
            received.other_messages + 1,
        )
    if as_json:
        report = asdict(received)
        print(json.dumps({"file": str(target), "bytes": len(report.pop("payload")), **report}))
    else:
        print(
            f"{target}: {len(received.payload)} bytes, {received.scheme} on the {received.profile} "
            f"profile; {received.raw_bit_errors} of {received.raw_bits} raw bits repaired"
        )


def _refuse_same(source: Path, target: Path) -> None:
    if target.exists() and target.samefile(source):
        raise typer.BadParameter(f"{target} is the input itself; give another name for the output")


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `target` only once it is whole."""
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        with target.open("wb") as file:
            yield file
        return
    real = target.resolve()
    partial = real.with_name(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            if real.exists():  # a file that was made private stays so
                partial.chmod(real.stat().st_mode)
            yield file
        partial.replace(real)
    except OSError as error:
        error.filename = str(target)
        raise
    finally:
        partial.unlink(missing_ok=True)
