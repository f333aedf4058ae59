"""Options for talking to hospital systems: the receiver's, and those that the clients share."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.node.cli.options import positive

if TYPE_CHECKING:
    from ssl import SSLContext

    from leadwire.codecs.hl7.outgoing import Naming
    from leadwire.node.hospital.exchange import Exchange
    from leadwire.node.store.database import Store
    from leadwire.transport.https import Service
    from leadwire.transport.tcp.listener import Gate

DICOM_PEER, HL7_PEER = "AE@HOST:PORT", "HOST:PORT"
MAX_TIMEOUT_S = 3600


class Direction(StrEnum):
    LISTEN = "listen"
    SEND = "send"
    BOTH = "both"


class Purpose(StrEnum):
    PRODUCTION = "P"
    TRAINING = "T"
    DEBUGGING = "D"


def _option(metavar: str, help_text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help_text, **more)


def _seconds(help_text: str, most: float) -> Any:
    return _option("S", help_text, callback=positive, max=most)


def _uri(value: str | None) -> str | None:
    if value is not None and not re.fullmatch(r"[A-Za-z][\w+.-]*:\S+", value):
        raise typer.BadParameter("give a URI, such as urn:oid:1.2.3 or https://HOST/mrn")
    return value


@contextmanager
def wrong_call() -> Iterator[None]:
    """Report an address or AE title that cannot be parsed as a wrong call."""
    from leadwire.dsp.errors import FormatError

    try:
        yield
    except FormatError as error:
        raise typer.BadParameter(str(error)) from None


@dataclass(frozen=True)
class LinkOptions:
    timeout: Annotated[float, _seconds("How long to wait for the peer.", MAX_TIMEOUT_S)] = 20
    tls: Annotated[bool, typer.Option("--tls", help="Use TLS; implied by the next three.")] = False
    tls_ca: Annotated[
        Path | None, _option("PEM", "Who signed the peer's certificate, if not a public CA.")
    ] = None
    tls_cert: Annotated[Path | None, _option("PEM", "Our certificate, if it is asked for.")] = None
    tls_key: Annotated[Path | None, _option("PEM", "The key of that certificate.")] = None

    def context(self) -> "SSLContext | None":
        from leadwire.transport.tcp.tls import client_context

        if self.tls_key and not self.tls_cert:
            raise typer.BadParameter("--tls-key needs --tls-cert")
        wanted = self.tls or self.tls_ca or self.tls_cert
        return client_context(self.tls_ca, self.tls_cert, self.tls_key) if wanted else None


@dataclass(frozen=True)
class HospitalOptions:
    hl7_listen: Annotated[
        str | None, _option(HL7_PEER, "Take ADT, orders and waveforms over MLLP.")
    ] = None
    dicom_listen: Annotated[
        str | None, _option(DICOM_PEER, "Take ECGs from carts, and answer Query/Retrieve.")
    ] = None
    forward_dicom: Annotated[
        list[str] | None, _option(DICOM_PEER, "Send signal to this PACS; repeat for more.")
    ] = None
    forward_hl7: Annotated[
        list[str] | None, _option(HL7_PEER, "Send results and alarms here; repeat for more.")
    ] = None
    forward_dicomweb: Annotated[
        list[str] | None, _option("URL", "Send signal to this DICOMweb PACS; repeat for more.")
    ] = None
    dicomweb_token_file: Annotated[
        Path | None, _option("FILE", "Holds the bearer token for --forward-dicomweb.")
    ] = None
    forward_fhir: Annotated[
        list[str] | None, _option("URL", "Send results to this FHIR R4 server; repeat for more.")
    ] = None
    fhir_token_file: Annotated[
        Path | None, _option("FILE", "Holds the bearer token for --forward-fhir.")
    ] = None
    fhir_patient_system: Annotated[
        str | None,
        _option("URI", "The identifier system of patient IDs on the FHIR server.", callback=_uri),
    ] = None
    hl7_waveform: Annotated[
        bool, typer.Option("--hl7-waveform", help="Put the samples into each HL7 result.")
    ] = False
    assigning_authority: Annotated[
        str | None,
        _option("NAME[&OID&ISO]", "Who assigns this site's patient IDs. Others' IDs are not used."),
    ] = None
    id_type: Annotated[
        str | None, _option("CODE", "The type of those IDs in HL7 table 0203, such as MR.")
    ] = None
    sending_facility: Annotated[str | None, _option("NAME", "MSH-4 of what is sent.")] = None
    receiving_application: Annotated[str | None, _option("NAME", "MSH-5 of what is sent.")] = None
    receiving_facility: Annotated[str | None, _option("NAME", "MSH-6 of what is sent.")] = None
    processing_id: Annotated[
        Purpose, typer.Option(help="MSH-11, sent and required: production, training or debugging.")
    ] = Purpose.PRODUCTION
    worklist: Annotated[
        str | None, _option(DICOM_PEER, "Ask this Modality Worklist for patients and orders.")
    ] = None
    dicom_peer: Annotated[
        list[str] | None, _option(DICOM_PEER, "A destination for C-MOVE; repeat for more.")
    ] = None
    ae_title: Annotated[
        str | None,
        _option("AE", "Our title when calling.  [default: that of --dicom-listen, or LEADWIRE]"),
    ] = None
    object_seconds: Annotated[
        float, _seconds("Signal in each DICOM object and HL7 result.", 86_400)
    ] = 60
    silent_after: Annotated[
        float, _seconds("Raise an alarm for a device that sends nothing so long.", 86_400)
    ] = 30
    peer_timeout: Annotated[
        float, _seconds("How long to wait for a hospital system.", MAX_TIMEOUT_S)
    ] = 20
    allow_address: Annotated[
        list[str] | None,
        _option("IP[/BITS]", "Only these may reach the HL7 and DICOM listeners; repeat for more."),
    ] = None
    allow_ae: Annotated[
        list[str] | None, _option("AE", "Only these AE titles may call; repeat for more.")
    ] = None
    dicom_tls: Annotated[Direction | None, typer.Option(help="Where DICOM uses TLS.")] = None
    hl7_tls: Annotated[Direction | None, typer.Option(help="Where HL7 uses TLS.")] = None
    hospital_cert: Annotated[
        Path | None, _option("PEM", "Our certificate for DICOM, HL7 and https:// URLs.")
    ] = None
    hospital_key: Annotated[Path | None, _option("PEM", "The key of that certificate.")] = None
    hospital_ca: Annotated[
        Path | None, _option("PEM", "Who signed the systems we send to, if not a public CA.")
    ] = None
    hospital_client_ca: Annotated[
        Path | None, _option("PEM", "Require of callers a certificate that this CA signed.")
    ] = None

    def __post_init__(self) -> None:
        self.exchange()  # a wrong call is refused before a store is made or migrated

    def serve(self, store: "Store") -> AbstractContextManager[object]:
        listens = self.hl7_listen or self.dicom_listen
        if not (listens or self.forward_dicom or self.forward_hl7 or self.worklist or self._urls):
            return nullcontext()
        from leadwire.node.hospital.service import serve

        return serve(store, self.exchange())

    def exchange(self) -> "Exchange":
        from leadwire.node.hospital.exchange import Exchange
        from leadwire.transport.tcp.peers import DEFAULT_AE_TITLE, Address, ae_title

        self._check_tls()
        with wrong_call():
            listen = Address.parse_dicom(self.dicom_listen) if self.dicom_listen else None
            return Exchange(
                naming=self._naming(),
                hl7_listen=Address.parse(self.hl7_listen) if self.hl7_listen else None,
                hl7_gate=self._gate(self.hl7_tls),
                forward_hl7=tuple(map(Address.parse, self.forward_hl7 or ())),
                hl7_tls=self._sending(self.hl7_tls),
                hl7_waveform=self.hl7_waveform,
                dicom_listen=listen,
                dicom_gate=self._gate(self.dicom_tls),
                allowed_titles=tuple(map(ae_title, self.allow_ae or ())),
                forward_dicom=tuple(map(Address.parse_dicom, self.forward_dicom or ())),
                forward_dicomweb=self._services(self.forward_dicomweb, self.dicomweb_token_file),
                forward_fhir=self._services(self.forward_fhir, self.fhir_token_file),
                move_destinations=tuple(map(Address.parse_dicom, self.dicom_peer or ())),
                worklist=Address.parse_dicom(self.worklist) if self.worklist else None,
                dicom_tls=self._sending(self.dicom_tls),
                ae_title=ae_title(
                    self.ae_title or (listen.ae_title if listen else DEFAULT_AE_TITLE)
                ),
                object_s=self.object_seconds,
                timeout_s=self.peer_timeout,
            )

    @property
    def _urls(self) -> list[str]:
        return [*(self.forward_dicomweb or ()), *(self.forward_fhir or ())]

    def _services(self, urls: list[str] | None, token_file: Path | None) -> "tuple[Service, ...]":
        from leadwire.transport.https import Service

        if token_file and len(urls or ()) != 1:  # one server must not be shown another's token
            raise typer.BadParameter("a token file goes with exactly one URL of its kind")
        tls = self._client_context
        return tuple(Service.parse(url, tls, token_file, self.peer_timeout) for url in urls or ())

    def _naming(self) -> "Naming":
        from leadwire.codecs.hl7.outgoing import Addressing, Naming
        from leadwire.codecs.identifier import Authority

        # An authority is written with ^ between its parts where it is a whole field, as in MSH-4.
        authority = Authority.parse((self.assigning_authority or "").replace("^", "&"))
        names = self.sending_facility, self.receiving_application, self.receiving_facility
        ours, application, theirs = ((name or "").strip() for name in names)
        addressing = Addressing(ours, application, theirs, str(self.processing_id))
        id_type = (self.id_type or "").strip().upper()
        return Naming(authority, id_type, addressing, self.fhir_patient_system or "")

    def _check_tls(self) -> None:
        """Certificates that would go unused must not leave anyone believing in encryption."""
        directions = {self.dicom_tls, self.hl7_tls} - {None}
        listens = directions - {Direction.SEND}
        has_https = any(url.strip().lower().startswith("https:") for url in self._urls)
        if not (directions or has_https) and (self.hospital_cert or self.hospital_ca):
            raise typer.BadParameter("say where to use TLS with --dicom-tls or --hl7-tls")
        if self.hospital_client_ca and not listens:
            raise typer.BadParameter("--hospital-client-ca needs a listener with TLS")
        if (listens or self.hospital_key) and not self.hospital_cert:
            raise typer.BadParameter("a listener with TLS, or a key, needs --hospital-cert")

    def _gate(self, direction: Direction | None) -> "Gate":
        from leadwire.transport.tcp.listener import Gate
        from leadwire.transport.tcp.peers import AllowList
        from leadwire.transport.tcp.tls import server_context

        context = None
        if self.hospital_cert and direction in (Direction.LISTEN, Direction.BOTH):
            context = server_context(self.hospital_cert, self.hospital_key, self.hospital_client_ca)
        return Gate(AllowList.parse(self.allow_address or ()), context, self.peer_timeout)

    def _sending(self, direction: Direction | None) -> "SSLContext | None":
        return self._client_context() if direction in (Direction.SEND, Direction.BOTH) else None

    def _client_context(self) -> "SSLContext":
        from leadwire.transport.tcp.tls import client_context

        return client_context(self.hospital_ca, self.hospital_cert, self.hospital_key)
