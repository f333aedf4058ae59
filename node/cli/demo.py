"""`leadwire demo`."""

import json
import logging
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli import options
from leadwire.node.cli.daemons import stop_on_signals
from leadwire.node.cli.hospital.web_options import DEFAULT_HOST, DEFAULT_PORT, WebOptions
from leadwire.node.cli.modem_options import ModemOptions, Scheme

if TYPE_CHECKING:
    from leadwire.node.demo.journey import Result
    from leadwire.node.lab.noisy_link import NoisyLink

SECONDS, THIN_SECONDS = 10.0, 30.0
LINE_SNR_DB, LEAST_LINE_SNR_DB = 25.0, -3.0
CONVERTER_SNR_DB = 0.0  # as much noise as signal: both the rate and the filter have work to do
THIN_CONVERTER_SNR_DB = 25.0  # or the demo would spend minutes on sending noise


def demo(
    source: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What the virtual ESP32 plays.  [default: a real ECG]"),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            callback=options.positive,
            help="How long.  [default: 10, and 30 for --kbit]",
        ),
    ] = None,
    fast: Annotated[bool, typer.Option("--fast", help="Run faster than real time.")] = False,
    snr: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            min=-60,
            max=200,
            help="SNR of the converter, or of the channel of --line or --modem.  "
            "[default: 0, and 25 for --line and --kbit]",
        ),
    ] = None,
    line: Annotated[
        bool,
        typer.Option("--line", help="Reach a gateway by modem, over a simulated telephone line."),
    ] = False,
    kbit: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            min=0.3,
            callback=options.positive,
            help="Throttle the link to N kbit/s, and time an asystole's way over it.",
        ),
    ] = None,
    modem: Scheme = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to leave the files.")] = Path(
        "leadwire-demo"
    ),
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep virtual patients running in the ward view.")
    ] = False,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where --serve listens.")
    ] = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    lead_name: options.LeadNames = None,
    column: options.Columns = None,
    as_json: options.Json = False,
) -> None:
    """Run every part on this machine, then report what arrived."""
    from leadwire.dsp.errors import LeadwireError

    if line and (modem or serve):
        raise typer.BadParameter("--line goes with neither --modem nor --serve")
    if kbit and (line or fast):
        raise typer.BadParameter("--kbit goes with neither --line nor --fast")
    if line and snr is not None and not snr >= LEAST_LINE_SNR_DB:
        raise typer.BadParameter(f"the line needs an --snr of {LEAST_LINE_SNR_DB:g} dB or more")
    if os.name != "posix":
        raise LeadwireError("the virtual ESP32 needs a pseudo-terminal: use Linux, macOS or WSL")
    for chatty in ("transport", "node.receiver"):  # or both ends would say everything twice
        logging.getLogger(f"leadwire.{chatty}").setLevel(logging.WARNING)
    if serve:
        _serve(http, seconds, kbit)
        return
    stop = stop_on_signals()
    from leadwire.codecs import files
    from leadwire.device.virtual.example import example_ecg
    from leadwire.node.demo.journey import Plan, travel
    from leadwire.node.demo.patients import arrest

    noisy_link = ModemOptions(modem, snr).noisy_link() if modem else None
    converter_snr_db = THIN_CONVERTER_SNR_DB if kbit else CONVERTER_SNR_DB
    if not (modem or line or snr is None):
        converter_snr_db = snr
    seconds = seconds or (THIN_SECONDS if kbit else SECONDS)
    line_snr_db = (LINE_SNR_DB if snr is None else snr) if line else None
    if source:
        names, columns = lead_name or (), column or ()
        signal = files.read(source, rate_hz=rate, gain=gain, lead_names=names, columns=columns)
    else:
        signal = arrest(seconds) if kbit else example_ecg()
    plan = Plan(seconds, fast, converter_snr_db, noisy_link, out, line_snr_db, kbit)
    result = travel(plan, signal, stop)
    if as_json:
        modem_stats = {"modem": noisy_link.stats.as_dict()} if noisy_link else {}
        print(json.dumps(asdict(result) | modem_stats))
    else:
        print("\n".join(f"{name:<13}{text}" for name, text in _rows(result, noisy_link)))
    if not result.exact:
        raise LeadwireError("what arrived differs from what was acquired")


def _serve(http: str | None, seconds: float | None, kbit: float | None) -> None:
    from leadwire.dsp.errors import LeadwireError

    if http == "off":
        raise LeadwireError("--serve shows the ward view, so it needs an address for --http")
    stop = stop_on_signals()
    from leadwire.node.demo.ward import serve_ward
    from leadwire.node.web import server

    if not http:
        try:
            server.listen(DEFAULT_HOST, DEFAULT_PORT).close()
        except server.CannotListen:
            http = "0"  # any free port
    serve_ward(WebOptions(http or None).serve, stop, seconds, kbit)


def _rows(result: "Result", noisy_link: "NoisyLink | None") -> list[tuple[str, str]]:
    rate = f"{result.sample_rate_hz:g} Hz"
    if result.board_rate_hz not in (None, result.sample_rate_hz):
        rate = f"{result.board_rate_hz:g} Hz at the board, sent as {rate}"
    rows = [("Rate chosen", rate), ("Filter", result.filter or "none")]
    if result.snr_before_db is not None:
        snr = f"{result.snr_before_db} dB before the filter, {result.snr_after_db} dB after"
        if result.estimated_snr_after_db is not None:
            snr += f" (the edge's blind estimate: {result.estimated_snr_after_db:.0f} dB)"
        rows.append(("SNR", snr))
    kbit_per_s = result.bytes_on_wire * 8e-3 / result.duration_s
    per_s = "kbit, both ways, for each second of signal" if result.promptness else "kbit/s"
    rows.append(
        ("On the wire", f"{result.bytes_on_wire:,} bytes, sealed ({kbit_per_s:.1f} {per_s})")
    )
    if noisy_link:
        stats = noisy_link.stats
        errors = f"{stats.raw_bit_errors:,} raw bit errors in {stats.raw_bits:,}"
        frames = f"{stats.repaired} of {stats.frames} frames repaired, {stats.lost} lost"
        rows += [("Modem", noisy_link.describe()), ("", f"{errors}; {frames}")]
        rows.append(("", noisy_link.describe_air_time(result.duration_s)))
    if line := result.line:
        rows.append(("Line", f"simulated, 300-3400 Hz with echo and hum, SNR {line.snr_db:g} dB"))
        rows.append(("", f"the modems settled on {line.mode}, {line.bit_per_s:,} bit/s"))
    if timed := result.promptness:
        for kind, delay_s in timed.alarms.items():
            when = "NEVER" if delay_s is None else f"{delay_s} s after the bedside"
            rows.append(("Alarm", f"{kind.replace('_', ' ')}: at the hospital {when}"))
        if timed.trace_age_s is not None:
            rows.append(("Live trace", f"{timed.trace_age_s} s old, as a median"))
        rows.append(("Exact signal", f"complete {timed.exact_late_s} s after the recording ended"))
    segments = f"{result.segments_sent} sent, {result.segments_stored} stored"
    bpm, verdict = result.heart_rate_bpm, "identical to" if result.exact else "DIFFERENT from"
    return [
        *rows,
        ("Segments", f"{segments}, {result.repeats} repeats"),
        ("Heart rate", f"{bpm:.0f} bpm, found by the receiver" if bpm else "none found"),
        ("Arrived", f"{result.samples:,} samples, {verdict} what was acquired"),
        ("Files", "  ".join(result.files)),
    ]
