"""`leadwire edge` and `leadwire device id`."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leadwire.node.cli import options
from leadwire.node.cli.bedside.monitor import BedsideOptions
from leadwire.node.cli.bedside.pairing_options import PairingOptions
from leadwire.node.cli.daemons import BrokerOptions, DaemonOptions
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.limits import LimitOptions
from leadwire.node.cli.modem_options import LinkOptions, ModemOptions

if TYPE_CHECKING:
    from leadwire.codecs.recording import Patient
    from leadwire.node.edge.boards import KnownBoards
    from leadwire.node.edge.clock import SteadyClock
    from leadwire.node.edge.sources import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceOptions:
    source: Annotated[
        str,
        typer.Option(
            metavar="SRC",
            help="A serial port, tcp://HOST, mqtt://HOST/TOPIC, a pyserial URL or a file.",
        ),
    ]
    patient_id: options.PatientId = None
    patient_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="The patient's name, as Family^Given.")
    ] = None
    fast: Annotated[bool, typer.Option("--fast", help="Play a file at once, not in real time.")] = (
        False
    )
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", callback=options.positive, help="End after this much signal."),
    ] = None
    baud: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Baud rate, to skip finding it.")
    ] = None
    board: options.BoardId = None
    reset: options.Reset = True
    rate: options.Rate = None
    gain: options.Gain = None
    lead_name: options.LeadNames = None
    column: options.Columns = None
    kind: Annotated[
        Literal["ecg", "eeg", "breath"] | None,
        typer.Option(help="What a file holds, if it does not say."),
    ] = None

    @contextmanager
    def open(self, clock: "SteadyClock", state: Path) -> Iterator["Source"]:
        """Whatever is wrong with the source, an outbox that is there gets delivered."""
        from leadwire.dsp.errors import LeadwireError
        from leadwire.node.edge.boards import KnownBoards
        from leadwire.node.edge.sources import FailedSource
        from leadwire.node.store.folder import OUTBOX

        known, has_outbox = KnownBoards(state), (state / OUTBOX).exists()
        with ExitStack() as stack:
            try:
                if known.is_board(self.source):
                    source = self._board(stack, clock, known, wait=has_outbox)
                else:
                    source = self._file()
            except (LeadwireError, OSError) as error:
                if not has_outbox:
                    raise
                source = FailedSource(error)
            yield source

    def _board(
        self, stack: ExitStack, clock: "SteadyClock", known: "KnownBoards", *, wait: bool
    ) -> "Source":
        from leadwire.codecs.recording import Patient
        from leadwire.device.board import Board
        from leadwire.node.edge.boards import identity_at, reach
        from leadwire.node.edge.sources import BoardSource

        address, connect = reach(self.source)
        board = Board(
            address,
            baud=self.baud,
            rate_hz=self.rate,
            gain=self.gain,
            lead_names=tuple(self.lead_name or ()),
            columns=tuple(self.column or ()),
            now=clock.now,
            identity=identity_at(address, self.board, known.identities().get(address, "")),
            reset=self.reset,
            connect=connect,
            wait=wait,
        )
        stack.enter_context(board)
        return BoardSource(board, self._patient(Patient()), self.seconds or math.inf, known=known)

    def _file(self) -> "Source":
        from leadwire.codecs import files
        from leadwire.codecs.files.names import with_ecg_named
        from leadwire.node.edge.sources import FileSource

        recording = files.read(
            Path(self.source),
            rate_hz=self.rate,
            gain=self.gain,
            lead_names=tuple(self.lead_name or ()),
            columns=tuple(self.column or ()),
            kind=self.kind,
        )
        recording = with_ecg_named(recording)
        if self.seconds:
            recording = recording.cut(0, math.ceil(self.seconds * recording.rate_hz))
        return FileSource(replace(recording, patient=self._patient(recording.patient)), self.fast)

    def _patient(self, in_file: "Patient") -> "Patient":
        """The flags win, and another patient's details are never mixed in."""
        from leadwire.codecs.recording import Patient

        if self.patient_id and in_file.id and self.patient_id != in_file.id:
            log.warning("the file names another patient; sending it under --patient-id alone")
            in_file = Patient()
        return replace(
            in_file, id=self.patient_id or in_file.id, name=self.patient_name or in_file.name
        )


@grouped
def edge(
    *,
    signal: SourceOptions,
    state: options.State = None,
    pairing: PairingOptions,
    broker: BrokerOptions,
    link: LinkOptions,
    outbox_mb: Annotated[
        float, typer.Option(metavar="MB", callback=options.positive, help="Cap on the outbox.")
    ] = 1000,
    keep_days: Annotated[
        float,
        typer.Option(min=0, max=36_500, metavar="N", help="Keep acknowledged signal so long."),
    ] = 3,
    modem: ModemOptions,
    limits: LimitOptions,
    bedside: BedsideOptions,
    as_json: options.Json = False,
    daemon: DaemonOptions,
) -> None:
    """Run the bedside: record a board or play a file, and deliver it to the receiver.

    A file resumes where it stopped. The edge exits once the receiver has acknowledged all of it.
    """
    stop = daemon.start()
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.clinical import words
    from leadwire.node.edge.clock import SteadyClock
    from leadwire.node.edge.daemon import Edge, EdgeSettings
    from leadwire.node.store.folder import state_folder

    address, noisy_link, clock = link.parse(), modem.noisy_link(), SteadyClock()
    if address and noisy_link:
        raise typer.BadParameter("--modem simulates a link; leave it out when you give --link")
    settings = EdgeSettings(
        state_folder(state),
        broker.parse(),
        unpaired=pairing.unpaired,
        outbox_bytes=math.ceil(outbox_mb * 1e6),
        keep_settled=timedelta(days=keep_days),
        limits=limits.limits(),
        channel=noisy_link.carry if noisy_link else None,
        link=(lambda _, deliver: address.link(deliver, upward=True)) if address else None,
    )
    settings = pairing.apply(settings, broker)
    folder = settings.state
    with signal.open(clock, folder) as opened, bedside.attend(opened, folder) as source:
        outcome = Edge(settings, clock).run(source, stop)
    if as_json:
        extra = {"modem": noisy_link.stats.as_dict()} if noisy_link else {}
        print(json.dumps(asdict(outcome) | extra))
    else:
        print(
            f"{words.count(outcome.segments_recorded, 'segment')} recorded, "
            f"{outcome.traffic.segments_settled:,} acknowledged, "
            f"{outcome.segments_waiting:,} waiting in the outbox"
        )
    if rejected := outcome.traffic.segments_rejected:
        raise LeadwireError(
            f"{words.count(rejected, 'segment')} could not be delivered and stayed in the outbox; "
            "see `leadwire status` at the receiver"
        )


def device_id(state: options.State = None) -> None:
    """Print this edge's device ID, as the broker's access list needs it."""
    from leadwire.node.edge.keys import load_keys
    from leadwire.node.store.folder import state_folder

    print(load_keys(state_folder(state)).device_id)
