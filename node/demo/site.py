"""A broker, a receiver and any number of edges, in one process and a temporary folder."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from leadwire.codecs.pairing_code import PairingCode
from leadwire.device.vibration import carry_code
from leadwire.dsp.channel import LineFaults
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.daemon import Edge, EdgeSettings
from leadwire.node.gateway.daemon import Gateway
from leadwire.node.lab.line import piped_line
from leadwire.node.lab.soak.faults import Faults
from leadwire.node.lab.soak.proxy import Proxy
from leadwire.node.receiver.daemon import Receiver
from leadwire.node.receiver.status import SILENT_AFTER
from leadwire.node.receiver.supervision import Supervisor, supervising
from leadwire.node.store.database import Store, open_store
from leadwire.node.store.folder import state_folder
from leadwire.node.store.invites import create_invite
from leadwire.transport.link import Deliver, Link
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.embedded import embedded_broker
from leadwire.transport.mqtt.frames import BrokerLink
from leadwire.transport.sound.link import SoundLink
from leadwire.transport.urls import LinkAddress

THROTTLE_DELAY_S = 0.05


@dataclass(frozen=True)
class Site:
    folder: Path
    broker: Broker
    store: Store
    receiver: Receiver
    edges_broker: Broker  # the same, as the edges reach it

    def new_edge(
        self,
        label: str = "",
        channel: Callable[[bytes], bytes | None] | None = None,
        link: Callable[[str, Deliver], Link] | None = None,
    ) -> Edge:
        """An edge, ready to `run`. It knows only the code that its accelerometer felt."""
        with self.store.writing() as db:
            invite = create_invite(db, label=label)
        felt = PairingCode.parse(carry_code(str(invite.code), seed=0))
        state = state_folder(self.folder / f"edge-{invite.code.invite}")
        return Edge(EdgeSettings(state, self.edges_broker, felt, channel=channel, link=link))

    @contextmanager
    def telephone(self, faults: LineFaults) -> Iterator["Telephone"]:
        """A simulated line with a gateway at its far end."""
        stop = threading.Event()
        with piped_line(self.folder, faults) as line, ThreadPoolExecutor(1, "gateway") as pool:
            gateway = Gateway(
                partial(LinkAddress(line.gateway_url).link, upward=False),
                partial(BrokerLink, self.broker, hear="down", say="up"),
            )
            passing = pool.submit(gateway.run, stop)
            try:
                yield Telephone(LinkAddress(line.edge_url))
            finally:
                stop.set()
            passing.result()


@dataclass
class Telephone:
    """The edge's end of a simulated line."""

    address: LinkAddress
    modem: SoundLink | None = None

    def link(self, device_id: str, deliver: Deliver) -> Link:
        link = self.address.link(deliver, upward=True)
        assert isinstance(link, SoundLink)
        self.modem = link
        return link


@contextmanager
def running_site(kbit_per_s: float | None = None) -> Iterator[Site]:
    """With `kbit_per_s`, each edge has a link of that speed to the broker."""
    stop = threading.Event()
    with (
        tempfile.TemporaryDirectory(prefix="leadwire-") as folder,
        embedded_broker() as url,
        _throttled(Broker.parse(url), kbit_per_s) if kbit_per_s else nullcontext() as throttled,
        open_store(Path(folder)) as store,
        ThreadPoolExecutor(1, "receiver") as pool,
    ):
        broker = Broker.parse(url)
        site = Site(Path(folder), broker, store, Receiver(store, broker), throttled or broker)
        serving = pool.submit(site.receiver.run, stop)
        try:
            with supervising(Supervisor(store, Limits(), SILENT_AFTER).step):
                yield site
        finally:
            stop.set()
        serving.result()


@contextmanager
def _throttled(broker: Broker, kbit_per_s: float) -> Iterator[Broker]:
    with Proxy(broker.port, Faults(THROTTLE_DELAY_S, kbit_per_s)) as proxy:
        yield Broker.parse(f"127.0.0.1:{proxy.port}")
