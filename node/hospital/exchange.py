"""What a receiver's options ask for. It imports little, so they can be checked before all else."""

from dataclasses import dataclass, field
from ssl import SSLContext

from leadwire.codecs.hl7.outgoing import Naming
from leadwire.transport.https import Service
from leadwire.transport.tcp.listener import Gate
from leadwire.transport.tcp.peers import DEFAULT_AE_TITLE, TIMEOUT_S, Address


@dataclass(frozen=True)
class Exchange:
    """The hospital systems that one receiver deals with."""

    naming: Naming = field(default_factory=Naming)
    hl7_listen: Address | None = None
    hl7_gate: Gate = field(default_factory=Gate)
    forward_hl7: tuple[Address, ...] = ()
    hl7_tls: SSLContext | None = None
    hl7_waveform: bool = False
    dicom_listen: Address | None = None
    dicom_gate: Gate = field(default_factory=Gate)
    allowed_titles: tuple[str, ...] = ()
    forward_dicom: tuple[Address, ...] = ()
    forward_dicomweb: tuple[Service, ...] = ()
    forward_fhir: tuple[Service, ...] = ()
    move_destinations: tuple[Address, ...] = ()
    worklist: Address | None = None
    dicom_tls: SSLContext | None = None
    ae_title: str = DEFAULT_AE_TITLE
    object_s: float = 60
    timeout_s: float = TIMEOUT_S
