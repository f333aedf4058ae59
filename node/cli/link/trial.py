"""`leadwire link test`."""

import json
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.node.cli import options
from leadwire.node.cli.bedside.pairing_options import PairingOptions
from leadwire.node.cli.daemons import BrokerOptions, borrow_config, stop_on_signals
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.modem_options import LinkOptions
from leadwire.node.clinical import words

if TYPE_CHECKING:
    from leadwire.transport.link import Deliver, Link
    from leadwire.transport.mqtt.address import Broker

CALLING_S = 30.0  # for the far end to answer
TICK_S = 0.05
GOOD_PEAK_DB = (-30.0, -3.0)
# In bit/s of frames. A lead is one of MIT-BIH, at 360 Hz; the rest is headers and some slack.
ALARMS_NEED, PREVIEW_NEEDS, LEAD_NEEDS, EXACT_NEEDS_BESIDES = 100, 300, 1800, 600
MOST_LEADS = 100


@grouped
def link_test(
    *,
    broker: BrokerOptions,
    state: options.State = None,
    invite: Annotated[
        str | None,
        typer.Option(metavar="LINK", help="Sign in with an edge's link, without using it up."),
    ] = None,
    link: LinkOptions,
    seconds: Annotated[
        float, typer.Option(metavar="N", callback=options.positive, help="How long to measure.")
    ] = 15,
    answer: Annotated[
        bool, typer.Option("--answer", help="Be the far end of a --link, until Ctrl-C.")
    ] = False,
    as_json: options.Json = False,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            is_eager=True,
            callback=borrow_config,
            help="The edge's file, for its broker, credentials and link.",
        ),
    ] = None,
) -> None:
    """Measure your own link, and say what it can carry.

    It signs in at the broker as the edge does, and needs no receiver. With --link it also helps
    to set the level; run `leadwire gateway` or `leadwire link test --answer` at the far end.
    """
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.gateway.trial import TRIAL_DEVICE
    from leadwire.transport.mqtt.address import echo_topic
    from leadwire.transport.mqtt.frames import BrokerLink

    stop = stop_on_signals()
    if address := link.parse():
        found = _try(partial(address.link, upward=not answer), TRIAL_DEVICE, seconds, stop, answer)
        cure = "run `leadwire gateway` or `leadwire link test --answer` at the far end"
    elif answer:
        raise typer.BadParameter("--answer needs --link audio:, pcm:IN,OUT or kiss:PORT")
    else:
        where, device_id = _as_the_edge(broker, state, invite)
        echo = partial(BrokerLink, where, hear="echo", say="echo", device_id=device_id)
        found = _try(echo, device_id, seconds, stop)
        cure = f"the broker at {where} must let this edge write and read {echo_topic(device_id)}"
        if not found["connected"]:
            cure = f"this edge could not sign in at {where}; check --broker and the credentials"
    if as_json:
        print(json.dumps(found))
    elif rows := _rows(found):
        print("\n".join(f"{name:<12}{text}" for name, text in rows))
    if not answer and not found["bit_per_s"]:
        raise LeadwireError(found.get("trouble") or f"no answer; {cure}")


def _as_the_edge(
    broker: BrokerOptions, state: Path | None, invite: str | None
) -> "tuple[Broker, str]":
    """The broker as an edge with these options signs in to it, and the name in its topics."""
    from leadwire.node.edge.daemon import EdgeSettings
    from leadwire.node.edge.keys import load_keys
    from leadwire.node.store.folder import state_folder

    folder, pairing = state_folder(state), PairingOptions(invite)
    keys, invitation = load_keys(folder), pairing.invitation()
    if invitation and invitation.code and not keys.has_used(invitation.code):
        url = str(broker.parse()) if broker.broker else invitation.url
        return replace(invitation, url=url).broker(), invitation.account.name
    settings = PairingOptions().apply(EdgeSettings(folder, broker.parse()), broker)
    return settings.broker, keys.device_id


def _try(
    open_link: "Callable[[Deliver], Link]",
    device_id: str,
    seconds: float,
    stop: threading.Event,
    answering: bool = False,
) -> dict[str, Any]:
    from leadwire.node.gateway.trial import TRIAL_DEVICE, Tally, Trial
    from leadwire.transport.link import Connected, Message
    from leadwire.transport.sound.link import SoundLink

    events: queue.SimpleQueue[Connected | Message] = queue.SimpleQueue()
    with open_link(events.put) as link:
        trial, tally, began_s = Trial(link, device_id), Tally(), time.monotonic()
        while not (stop.is_set() or trial.exhausted):
            with suppress(queue.Empty):
                event = events.get(timeout=TICK_S)
                if isinstance(event, Message) and event.device_id == device_id:
                    if answering:
                        link.send(device_id, tally.answer(event.frame))
                    elif device_id == TRIAL_DEVICE:
                        trial.hear(event.frame, time.monotonic())
                    else:  # a broker sends the frame itself back
                        trial.hear(tally.answer(event.frame), time.monotonic())
            if not answering:
                now_s, since_s = time.monotonic(), trial.filling_since_s
                # A slow link gets time for its first answer, however short the test.
                wait_s = seconds if trial.bit_per_s else CALLING_S
                if now_s > (began_s if since_s is None else since_s) + wait_s:
                    break
                if link.connected:
                    trial.speak(now_s)
        bit_per_s = round(trial.bit_per_s or 0)
        found: dict[str, Any] = {
            "connected": link.connected,
            "bit_per_s": bit_per_s or None,
            "round_trip_s": _rounded(trial.round_trip_s, 3),
            "lost_share": _rounded(trial.lost_share, 3),
            "alarms": bit_per_s >= ALARMS_NEED,
            "preview": bit_per_s >= PREVIEW_NEEDS,
            "exact_leads": max((bit_per_s - EXACT_NEEDS_BESIDES) // LEAD_NEEDS, 0),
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
    if found["bit_per_s"]:
        rows += [
            ("Carries", f"{found['bit_per_s']:,} bit/s"),
            ("Round trip", f"{1000 * found['round_trip_s']:,.0f} ms"),
            ("Lost", f"{found['lost_share']:.1%} of frames"),
            ("Enough for", _enough_for(found)),
        ]
    return rows


def _enough_for(found: dict[str, Any]) -> str:
    if leads := found["exact_leads"]:
        many = f"over {MOST_LEADS} leads" if leads > MOST_LEADS else words.count(leads, "lead")
        return f"alarms, a preview, and {many} at 360 Hz exact and live"
    if found["preview"]:
        return "alarms and a preview; the exact signal will fall behind"
    return "alarms, but no live trace" if found["alarms"] else "no monitoring: alarms would be late"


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
