"""A broker, a receiver and any number of edges, in one process and a temporary folder."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from leadwire.codecs.pairing_code import PairingCode
from leadwire.device.vibration import carry_code
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.daemon import Edge, EdgeSettings
from leadwire.node.receiver.daemon import Receiver
from leadwire.node.receiver.status import SILENT_AFTER
from leadwire.node.receiver.supervision import Supervisor, supervising
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.folder import state_folder
from leadwire.node.store.invites import create_invite
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.embedded import embedded_broker


@dataclass(frozen=True)
class Site:
    folder: Path
    broker: Broker
    store: Store
    receiver: Receiver

    def new_edge(
        self, label: str = "", channel: Callable[[bytes], bytes | None] | None = None
    ) -> Edge:
        """An edge, ready to `run`. It knows only the code that its accelerometer felt."""
        with self.store.writing() as db:
            invite = create_invite(db, label=label)
        felt = PairingCode.parse(carry_code(str(invite.code), seed=0))
        state = state_folder(self.folder / f"edge-{invite.code.invite}")
        return Edge(EdgeSettings(state, self.broker, felt, channel=channel))


@contextmanager
def running_site() -> Iterator[Site]:
    stop = threading.Event()
    with (
        tempfile.TemporaryDirectory(prefix="leadwire-") as folder,
        embedded_broker() as url,
        open_store(Path(folder)) as store,
        ThreadPoolExecutor(1, "receiver") as pool,
    ):
        broker = Broker.parse(url)
        site = Site(Path(folder), broker, store, Receiver(store, broker))
        serving = pool.submit(site.receiver.run, stop)
        try:
            with supervising(Supervisor(store, Limits(), SILENT_AFTER).step):
                yield site
        finally:
            stop.set()
        serving.result()
