"""`leadwire broker`, and the broker that a receiver runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.daemons import DaemonOptions
from leadwire.node.cli.groups import grouped

if TYPE_CHECKING:
    from leadwire.node.store.database import Store
    from leadwire.transport.mqtt.address import Broker


@grouped
def broker(
    *,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Port; 0 takes any free one.")
    ] = 1883,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Address to listen on; 0.0.0.0 for all.")
    ] = "127.0.0.1",
    websocket_port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Also serve ws:// here.")
    ] = None,
    daemon: DaemonOptions,
) -> None:
    """Run an open MQTT broker for a bench. Prints its URL when it is ready.

    For one with TLS and accounts, see `leadwire setup`.
    """
    stop = daemon.start()
    from leadwire.transport.mqtt.address import WEBSOCKET_PATH, Endpoint
    from leadwire.transport.mqtt.embedded import serving

    endpoints = [Endpoint("mqtt", host, port)]
    if websocket_port is not None:
        endpoints.append(Endpoint("ws", host, websocket_port, WEBSOCKET_PATH))
    with serving(endpoints) as served:
        print(*served, sep="\n", flush=True)
        stop.wait()


@dataclass(frozen=True)
class OwnBrokerOptions:
    """The receiver's part in running the broker."""

    serve_broker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            help="Run a broker at this address, for this database's accounts alone; repeatable.",
        ),
    ] = None
    serve_broker_cert: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Its certificate, for mqtts:// and wss://.")
    ] = None
    serve_broker_key: Annotated[
        Path | None, typer.Option(metavar="PEM", help="The key of that certificate.")
    ] = None
    mosquitto_accounts: Annotated[
        bool,
        typer.Option(
            "--mosquitto-accounts", help="Add and remove devices' accounts at a Mosquitto broker."
        ),
    ] = False

    @contextmanager
    def serve(self, store: "Store", broker: "Broker") -> Iterator[None]:
        from leadwire.node.receiver import admission
        from leadwire.transport.mqtt.address import Endpoint
        from leadwire.transport.tcp.tls import server_context

        endpoints = [Endpoint.parse(url) for url in self.serve_broker or ()]
        certificate = self.serve_broker_cert
        if not certificate and any(endpoint.uses_tls for endpoint in endpoints):
            raise typer.BadParameter("needs --serve-broker-cert", param_hint="--serve-broker")
        with ExitStack() as stack:
            if endpoints:
                tls = server_context(certificate, self.serve_broker_key) if certificate else None
                stack.enter_context(admission.own_broker(store, endpoints, tls))
            if self.mosquitto_accounts:
                stack.enter_context(admission.keeping_mosquitto(store, broker))
            yield
