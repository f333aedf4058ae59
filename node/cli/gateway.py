"""`leadwire gateway`."""

import json
from dataclasses import asdict
from functools import partial

import typer

from leadwire.node.cli import options
from leadwire.node.cli.daemons import BrokerOptions, DaemonOptions
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.modem_options import LinkOptions


@grouped
def gateway(
    *,
    link: LinkOptions,
    broker: BrokerOptions,
    as_json: options.Json = False,
    daemon: DaemonOptions,
) -> None:
    """Pass frames between edges on a sound or radio link and the broker.

    A gateway holds no key and keeps nothing. It also answers `leadwire link test`.
    """
    stop = daemon.start()
    from leadwire.node.gateway.daemon import Gateway
    from leadwire.transport.mqtt.frames import BrokerLink

    if not link.link:
        raise typer.BadParameter("say where the edges are: --link audio:, pcm:IN,OUT or kiss:PORT")
    address = link.parse()
    assert address
    to_broker = partial(BrokerLink, broker.parse(), hear="down", say="up")
    passed = Gateway(partial(address.link, upward=False), to_broker).run(stop)
    if as_json:
        print(json.dumps(asdict(passed)))
    else:
        print(f"frames passed: {passed.frames_up:,} up, {passed.frames_down:,} down")
