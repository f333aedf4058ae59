"""`device list`, `device capture` and `device simulate`."""

import json
import logging
import os
import signal
import threading
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.options import (
    BoardId,
    Columns,
    Gain,
    Json,
    LeadNames,
    Rate,
    Reset,
    Seed,
    positive,
)

if TYPE_CHECKING:
    from leadwire.codecs.recording import Recording

log = logging.getLogger(__name__)

READ_S = 0.2
SUMMARY_S = 600  # the heart rate of a capture is that of its last ten minutes

Seconds = Annotated[
    float | None, typer.Option(metavar="N", callback=positive, help="Stop after this long.")
]
Source = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="The ECG to play.  [default: pydicom's example]"),
]
LeadNumber = Annotated[int, typer.Option(min=0, help="The lead of FILE to play, from 0.")]
BoardBaud = Annotated[int, typer.Option(min=9600, max=4_000_000, help="The board's baud rate.")]


def list_ports(as_json: Json = False) -> None:
    """List the serial ports, those on USB first."""
    from leadwire.device.port import find_ports

    ports = find_ports()
    if as_json:
        print(json.dumps({"ports": [port._asdict() for port in ports]}))
    for port in () if as_json else ports:
        print(f"{port.device}  {port.usb_id or '-':9}  {port.description}".rstrip())
    if not any(port.usb_id for port in ports):
        log.info("No board is on USB. Try another cable: many carry only power.")


def capture(
    port: Annotated[
        str | None,
        typer.Argument(
            metavar="[PORT]",
            help="A serial port, tcp://HOST, mqtt://HOST/TOPIC or a pyserial URL.  "
            "[default: the only port on USB]",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE|DIR",
            help="Where to save; the suffix sets the format.  [default: ecg_<date>.txt]",
        ),
    ] = None,
    seconds: Seconds = None,
    baud: Annotated[int | None, typer.Option(min=1, help="Baud rate.  [default: detected]")] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            callback=positive,
            help="The rate to ask of our firmware, or another sketch's own.  [default: measured]",
        ),
    ] = None,
    gain: Gain = None,
    lead_names: LeadNames = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAME|N",
            help="Which of several numbers on a line is the ECG, from 0.  [default: detected]",
        ),
    ] = None,
    board_id: BoardId = None,
    reset: Reset = True,
    as_json: Json = False,
) -> None:
    """Watch a board's ECG and heart rate, and save it. Ctrl-C stops and saves."""
    from leadwire.device.board import Board
    from leadwire.device.capture import Capture, save
    from leadwire.device.journal import Journal
    from leadwire.device.port import only_usb_port
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.edge.boards import identity_at, reach

    path = _capture_path(out)
    port, connect = reach(port or only_usb_port())
    stopping = _stop_signals()
    journal = Journal(path)
    captured = Capture(journal)
    board = Board(
        port,
        baud=baud,
        rate_hz=rate,
        gain=gain,
        lead_names=lead_names or (),
        columns=columns or (),
        now=lambda: datetime.now().astimezone(),
        adaptive=False,
        top_hz=float("inf"),
        identity=identity_at(port, board_id),
        reset=reset,
        connect=connect,
    )
    try:
        # The port is being read while the analysis loads.
        from leadwire.node.cli.bedside.trace import heart_rate_bpm, open_trace

        with open_trace() as trace:
            idle_s = 0.0  # since the last signal, so that a silent board cannot outlast --seconds
            while not stopping.is_set() and not _long_enough(captured.duration_s, idle_s, seconds):
                chunks = board.read(READ_S)
                idle_s = 0.0 if chunks else idle_s + READ_S
                for chunk in chunks:
                    captured.add(chunk)
                if chunks:
                    trace.show(captured)
    finally:
        board.close()
        for chunk in board.flush():
            captured.add(chunk)
        saved = [(save(part, path), part) for part in captured.recordings(seconds)]
        journal.discard()
    if not saved:
        raise LeadwireError(f"no samples came from {port}: {board.trouble}")
    for file, part in saved:
        bpm = heart_rate_bpm(part.cut(part.length - round(SUMMARY_S * part.rate_hz), part.length))
        _report(file, part, bpm, as_json)


def simulate(
    source: Source = None,
    lead: LeadNumber = 0,
    snr: Annotated[
        float | None,
        typer.Option(metavar="DB", min=-40, max=100, help="Add noise to each conversion."),
    ] = None,
    text: Annotated[
        bool, typer.Option("--text", help="Print one number a line, as a plain sketch does.")
    ] = False,
    averaging: Annotated[
        bool, typer.Option("--averaging", help="Convert at 20 kHz and average, as our firmware.")
    ] = False,
    baud: BoardBaud = 921_600,
    board_rate: Annotated[
        int, typer.Option(metavar="HZ", min=125, max=20_000, help="The rate that it starts at.")
    ] = 1000,
    seconds: Seconds = None,
    rate: Rate = None,
    gain: Gain = None,
    columns: Columns = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Run a virtual ESP32 on a pseudo-terminal, and print its port."""
    if os.name != "posix":
        raise typer.BadParameter("a virtual board needs a pseudo-terminal: use Linux, macOS or WSL")
    from leadwire.device.virtual import VirtualBoard

    with VirtualBoard(
        played(source, rate, gain, columns),
        lead=lead,
        snr_db=snr,
        seed=seed,
        baud=baud,
        rate_hz=board_rate,
        text=text,
        averaging=averaging,
    ) as board:
        stopping = _stop_signals()
        print(json.dumps({"port": board.port, "baud": baud}) if as_json else board.port, flush=True)
        log.info("Watch it with `leadwire device capture %s`. Ctrl-C stops it.", board.port)
        stopping.wait(seconds)


def played(
    source: Path | None, rate: float | None, gain: float | None, columns: list[str] | None
) -> "Recording":
    """The recording that a virtual board is to play."""
    from leadwire.codecs import files
    from leadwire.device.virtual import example_ecg

    if source is None:
        return example_ecg()
    return files.read(source, rate_hz=rate, gain=gain, columns=columns or ())


def _capture_path(out: Path | None) -> Path:
    """Where to save, checked before anyone puts electrodes on."""
    from leadwire.codecs.files import SUFFIXES

    path = out or Path()
    if path.is_dir():
        path /= f"ecg_{datetime.now().astimezone():%Y-%m-%d_%H-%M-%S}.txt"
    elif path.exists():
        raise typer.BadParameter(f"{path} exists already; choose another name for --out")
    if path.suffix.lower() not in SUFFIXES:
        raise typer.BadParameter(f"--out must be a folder, or end in one of {' '.join(SUFFIXES)}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise typer.BadParameter(f"cannot write in {path.parent}; choose another --out")
    return path


def _long_enough(captured_s: float, idle_s: float, seconds: float | None) -> bool:
    from leadwire.device.reader.acquisition import NO_SIGNAL_S

    if seconds is None:
        return False
    return captured_s >= seconds or idle_s >= max(seconds - captured_s, NO_SIGNAL_S)


def _stop_signals() -> threading.Event:
    """An event that is set by Ctrl-C, SIGTERM or the closing of the terminal."""
    stopping = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, lambda *_: stopping.set())
    return stopping


def _report(file: Path, recording: "Recording", bpm: float | None, as_json: bool) -> None:
    missing_s = int(recording.missing(0).sum()) / recording.rate_hz
    if as_json:
        facts = {"sample_rate_hz": recording.rate_hz, "duration_s": recording.duration_s}
        print(
            json.dumps({"file": str(file), **facts, "missing_s": missing_s, "heart_rate_bpm": bpm})
        )
    else:
        gaps = f", {missing_s:.2f} s of it missing" if missing_s else ""
        heart = f"{bpm:.0f} bpm" if bpm else "no heart rate"
        print(f"{file}: {recording.duration_s:.1f} s at {recording.rate_hz:g} Hz{gaps}, {heart}")
