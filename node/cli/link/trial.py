"""`leadwire link test`."""

import json
import queue
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.node.cli import options
from leadwire.node.cli.daemons import stop_on_signals
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.modem_options import LinkOptions

if TYPE_CHECKING:
    from leadwire.transport.urls import LinkAddress

CALLING_S = 30.0  # for the far end to answer
TICK_S = 0.05
GOOD_PEAK_DB = (-30.0, -3.0)
LIVE_LEAD_BIT_PER_S = 3000


@grouped
def link_test(
    *,
    link: LinkOptions,
    seconds: Annotated[
        float, typer.Option(metavar="N", callback=options.positive, help="How long to measure.")
    ] = 15,
    answer: Annotated[
        bool, typer.Option("--answer", help="Be the far end of a test, until Ctrl-C.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Measure your own link, and help to set its level.

    At the far end of --link, run `leadwire gateway` or `leadwire link test --answer`.
    """
    from leadwire.dsp.errors import LeadwireError

    address = link.parse()
    if address is None:
        raise typer.BadParameter("name the link to test: --link audio:, pcm:IN,OUT or kiss:PORT")
    found = _try_link(address, seconds, answer, stop_on_signals())
    if as_json:
        print(json.dumps(found))
    else:
        print("\n".join(f"{name:<12}{text}" for name, text in _rows(found)))
    if not answer and not found["bit_per_s"]:
        raise LeadwireError(
            found.get("trouble")
            or "no answer; run `leadwire gateway` or `leadwire link test --answer` at the far end"
        )


def _try_link(
    address: "LinkAddress", seconds: float, answering: bool, stop: threading.Event
) -> dict[str, Any]:
    from leadwire.node.gateway.trial import TRIAL_DEVICE, Tally, Trial
    from leadwire.transport.link import Connected, Message
    from leadwire.transport.sound.link import SoundLink

    events: queue.SimpleQueue[Connected | Message] = queue.SimpleQueue()
    with address.link(events.put, upward=not answering) as link:
        trial, tally, began_s = Trial(link), Tally(), time.monotonic()
        while not stop.is_set():
            with suppress(queue.Empty):
                event = events.get(timeout=TICK_S)
                if isinstance(event, Message) and event.device_id == TRIAL_DEVICE:
                    if answering:
                        link.send(TRIAL_DEVICE, tally.answer(event.frame))
                    trial.hear(event.frame, time.monotonic())
            if not answering:
                now_s, since_s = time.monotonic(), trial.filling_since_s
                # A slow link gets time for its first answer, however short the test.
                wait_s = seconds if trial.bit_per_s else CALLING_S
                if now_s > (began_s if since_s is None else since_s) + wait_s:
                    break
                trial.speak(now_s)
        found: dict[str, Any] = {
            "bit_per_s": _rounded(trial.bit_per_s, 0),
            "round_trip_s": _rounded(trial.round_trip_s, 2),
            "lost_share": _rounded(trial.lost_share, 3),
        }
        return found | (asdict(link.quality()) if isinstance(link, SoundLink) else {})


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _rows(found: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if "peak_db" in found:
        rows.append(("Input", f"peaks at {found['peak_db']:.0f} dB: {_level_advice(found)}"))
    if found.get("receiving"):
        rows.append(("We hear", f"{found['receiving']}, at an SNR of {found['snr_db']:.0f} dB"))
    if found.get("sending"):
        rows.append(("They hear", found["sending"]))
    if bit_per_s := found["bit_per_s"]:
        enough = "one lead, exact and live"
        if bit_per_s < LIVE_LEAD_BIT_PER_S:
            enough = "alarms and a preview; the exact signal will fall behind"
        rows += [
            ("Carries", f"{bit_per_s:,.0f} bit/s, enough for {enough}"),
            ("Round trip", f"{found['round_trip_s']:.1f} s"),
            ("Lost", f"{found['lost_share']:.1%} of frames"),
        ]
    return rows


def _level_advice(found: dict[str, Any]) -> str:
    low_db, high_db = GOOD_PEAK_DB
    change_db = abs(found["peak_db"] - (low_db + high_db) / 2)
    if found["clipped"]:
        return "clipped; turn it down"
    if not found["receiving"]:
        return "no modem is heard in it"
    if found["peak_db"] > high_db:
        return f"close to clipping; turn it down by about {change_db:.0f} dB"
    return f"low; turn it up by about {change_db:.0f} dB" if found["peak_db"] < low_db else "good"
