"""`leadwire receiver`."""

from datetime import timedelta
from typing import Annotated

import typer

from leadwire.node.cli import options
from leadwire.node.cli.daemons import BrokerOptions, DaemonOptions
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.hospital.exchange_options import HospitalOptions
from leadwire.node.cli.hospital.notify_options import NotificationOptions
from leadwire.node.cli.hospital.web_options import WebOptions
from leadwire.node.cli.limits import LimitOptions


@grouped
def receiver(
    *,
    state: options.State = None,
    db: options.Database = None,
    broker: BrokerOptions,
    keep_days: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            max=36_500,
            callback=options.positive,
            help="Delete signal this long after it arrived.  [default: never]",
        ),
    ] = None,
    web: WebOptions,
    hospital: HospitalOptions,
    limits: LimitOptions,
    notification: NotificationOptions,
    daemon: DaemonOptions,
) -> None:
    """Run the hospital side: store, acknowledge, analyse, show and forward what edges send."""
    if notification.notify_test:
        notification.test()
        return
    stop, targets = daemon.start(), notification.targets()
    from leadwire.node.receiver.daemon import Receiver
    from leadwire.node.receiver.supervision import Supervisor, supervising
    from leadwire.node.store.database import open_store

    address, keep = broker.parse(), timedelta(days=keep_days) if keep_days else None
    with open_store(state, db) as store:
        node = Receiver(store, address, keep=keep, limits=limits.limits())
        supervisor = Supervisor(store, limits.limits(), timedelta(seconds=hospital.silent_after))
        with (
            supervising(supervisor.step, *notification.steps(store, targets)),
            hospital.serve(store),
            web.serve(store, node.health),
        ):
            node.run(stop)
