"""`leadwire receiver`."""

import logging
from datetime import timedelta
from typing import Annotated

import typer

from leadwire.node.cli import options
from leadwire.node.cli.broker import OwnBrokerOptions
from leadwire.node.cli.daemons import BrokerOptions, DaemonOptions
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.hospital.exchange_options import HospitalOptions
from leadwire.node.cli.hospital.notify_options import NotificationOptions
from leadwire.node.cli.hospital.web_options import WebOptions
from leadwire.node.cli.limits import LimitOptions

log = logging.getLogger(__name__)


@grouped
def receiver(
    *,
    state: options.State = None,
    db: options.Database = None,
    broker: BrokerOptions,
    own_broker: OwnBrokerOptions,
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
    from leadwire.node.receiver.health import note_certificates
    from leadwire.node.receiver.supervision import Supervisor, supervising
    from leadwire.node.store.database import DAEMON_PATIENCE_S, open_store
    from leadwire.node.store.folder import RECEIVER_CONFIG, state_folder

    address, keep = broker.parse(), timedelta(days=keep_days) if keep_days else None
    if not daemon.config and (made := state_folder(state, create=False) / RECEIVER_CONFIG).exists():
        log.warning("%s is not being used; to use it, give it to --config", made)
    with open_store(state, db, patience_s=DAEMON_PATIENCE_S) as store:
        ours = own_broker.serve_broker_cert, web.http_cert, hospital.hospital_cert
        note_certificates(store, [*ours, broker.broker_cert, broker.broker_ca])
        node = Receiver(store, address, keep=keep, limits=limits.limits())
        supervisor = Supervisor(store, limits.limits(), timedelta(seconds=hospital.silent_after))
        with (
            own_broker.serve(store, address),
            supervising(supervisor.step, *notification.steps(store, targets)),
            hospital.serve(store),
            web.serve(store, node.health),
        ):
            node.run(stop)
