"""`leadwire broker`."""

from typing import Annotated

import typer

from leadwire.node.cli.daemons import DaemonOptions
from leadwire.node.cli.groups import grouped


@grouped
def broker(
    *,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Port; 0 takes any free one.")
    ] = 1883,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Address to listen on; 0.0.0.0 for all.")
    ] = "127.0.0.1",
    daemon: DaemonOptions,
) -> None:
    """Run a small MQTT broker, for a site without one. Prints its URL when it is ready."""
    stop = daemon.start()
    from leadwire.transport.mqtt.embedded import embedded_broker

    with embedded_broker(host, port) as url:
        print(url, flush=True)
        stop.wait()
