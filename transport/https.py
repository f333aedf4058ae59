"""Sending to a hospital's web services: DICOMweb STOW-RS (PS3.18 10.5) and FHIR transactions.

No redirect is followed and no proxy is used, so a patient's data and our token go only to the
address that was configured.
"""

import base64
import http.client
import json
import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.transport.tcp.peers import (
    TIMEOUT_S,
    Address,
    NotTaken,
    PeerUnavailable,
    Rejected,
    cause_of,
    printable,
)

DICOM_JSON, FHIR_JSON = "application/dicom+json", "application/fhir+json"
MAX_ANSWER_BYTES = 2**26
PORTS = {"http": 80, "https": 443}
# What these say of a request will not change however often it is repeated.
REFUSALS = (400, 412, 413, 415, 422)
# These may be about one message or about the server, so the message lets the others pass.
TROUBLES = (408, 409, 500, 507)
HINTS = {
    401: "check the token or certificate",
    403: "check what the token or certificate permits",
    404: "check the address",
    405: "check the address",
}
STORED, FAILED, FAILURE_REASON = "00081199", "00081198", "00081197"
DUPLICATE_INSTANCE, AZURE_DUPLICATE = 0x0111, 0xB00E
OUT_OF_RESOURCES = range(0xA700, 0xA800)
_TOKEN = re.compile(r"(?:(?:authorization: *)?bearer +)?([!-~]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Service:
    """The base address of a web service, and how we sign in to it."""

    peer: Address
    path: str
    tls: ssl.SSLContext | None = None
    token_file: Path | None = None
    password: str = field(default="", repr=False)  # USER:PASSWORD, if the URL had them
    timeout_s: float = TIMEOUT_S

    @classmethod
    def parse(
        cls,
        url: str,
        tls: Callable[[], ssl.SSLContext],
        token_file: Path | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> "Service":
        try:
            parts = urlsplit(url.strip())
            if not parts.hostname or parts.query or parts.fragment:
                raise ValueError
            host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
            default_port = PORTS[parts.scheme]
            peer = Address.parse(f"{host}:{parts.port or default_port}")
        except (ValueError, KeyError, FormatError):  # the URL is not shown: it may hold a password
            raise FormatError("give the service's base URL, like https://HOST/PATH") from None
        password = unquote(f"{parts.username}:{parts.password or ''}") if parts.username else ""
        if (token_file or password) and parts.scheme == "http" and not peer.is_loopback:
            raise FormatError(f"a token or password would reach {peer} unencrypted; use https://")
        context = tls() if parts.scheme == "https" else None
        path = quote(parts.path.rstrip("/"), safe="/%:$@")
        service = cls(peer, path, context, token_file, password, timeout_s)
        service.authorization()
        return service

    def __str__(self) -> str:
        scheme = "https" if self.tls else "http"
        return f"{scheme}://{str(self.peer).removesuffix(f':{PORTS[scheme]}')}{self.path}"

    def authorization(self) -> dict[str, str]:
        """The file is read for each request, since whoever issues tokens replaces them."""
        if not self.token_file:
            basic = base64.b64encode(self.password.encode()).decode()
            return {"Authorization": f"Basic {basic}"} if basic else {}
        try:
            data = self.token_file.read_bytes()
        except OSError as error:
            raise LeadwireError(f"cannot read {self.token_file}: {error.strerror}") from None
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows PowerShell saves text
        text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
        if not (match := _TOKEN.fullmatch(text.strip().strip("\"'"))):
            raise LeadwireError(f"{self.token_file} must hold one bearer token and nothing else")
        return {"Authorization": f"Bearer {match[1]}"}


@contextmanager
def storing(service: Service) -> Iterator[Callable[[bytes], None]]:
    """A function that stores one DICOM file by STOW-RS. An archive keeps one object for a UID."""

    def store(data: bytes) -> None:
        boundary = sha256(data).hexdigest()  # which the data cannot contain
        head = f"--{boundary}\r\nContent-Type: application/dicom\r\n\r\n"
        body = b"".join([head.encode(), data, f"\r\n--{boundary}--\r\n".encode()])
        sent = f'multipart/related; type="application/dicom"; boundary={boundary}'
        headers = {"Content-Type": sent, "Accept": DICOM_JSON}
        status, answer = _post(service, connection, f"{service.path}/studies", body, headers)
        if (failure := _dig(answer, FAILED, "Value", 0)) is not None:
            _check_failure(service, _dig(failure, FAILURE_REASON, "Value", 0))
            return
        _check(service, status, _dig(answer, "Details") or _dig(answer, "Message"))
        in_xml = status == HTTPStatus.OK and isinstance(answer, bytes) and STORED.encode() in answer
        if not (in_xml or _dig(answer, STORED, "Value", 0)):
            raise PeerUnavailable(f"{service} does not answer as DICOMweb does; check the address")

    with _connection(service) as connection:
        yield store


@contextmanager
def transacting(service: Service) -> Iterator[Callable[[bytes], None]]:
    """A function that has a FHIR server carry out one transaction Bundle."""

    def transact(bundle: bytes) -> None:
        headers = {"Content-Type": FHIR_JSON, "Accept": FHIR_JSON, "Prefer": "return=minimal"}
        status, answer = _post(service, connection, service.path or "/", bundle, headers)
        _check(service, status, _diagnosis(answer))
        entries = _dig(answer, "entry")
        if _dig(answer, "resourceType") != "Bundle" or not isinstance(entries, list):
            raise PeerUnavailable(f"{service} does not answer as FHIR does; check the address")
        for entry in entries:  # some servers treat a transaction as a batch, and fail in part
            if code := re.match(r"[45]\d\d", str(_dig(entry, "response", "status"))):
                why = _diagnosis(_dig(entry, "response", "outcome"))
                _check(service, int(code[0]), why)

    with _connection(service) as connection:
        yield transact


def _connection(service: Service) -> closing[http.client.HTTPConnection]:
    host, port, timeout_s = service.peer.host, service.peer.port, service.timeout_s
    if service.tls:
        return closing(
            http.client.HTTPSConnection(host, port, timeout=timeout_s, context=service.tls)
        )
    return closing(http.client.HTTPConnection(host, port, timeout=timeout_s))


def _post(
    service: Service,
    connection: http.client.HTTPConnection,
    path: str,
    body: bytes,
    headers: Mapping[str, str],
) -> tuple[int, Any]:
    """The status of the answer, and its body, which is parsed if it is JSON."""
    try:
        headers = {**headers, **service.authorization()}
        if connection.sock is None:
            connection.connect()
    except LeadwireError as error:
        raise PeerUnavailable(str(error)) from None
    except OSError as error:
        raise PeerUnavailable(f"cannot reach {service}: {cause_of(error)}") from None
    try:
        # A server may refuse a large request, and say why, before it has read all of it.
        with suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
            connection.request("POST", path, body, headers)
        response = connection.getresponse()
        text = response.read(MAX_ANSWER_BYTES)
    except (OSError, http.client.HTTPException) as error:
        cause = cause_of(error) if isinstance(error, OSError) else "it does not speak plain HTTP"
        raise NotTaken(f"{service} gave no answer: {cause}") from None
    try:
        return response.status, json.loads(text)
    except (ValueError, RecursionError):
        return response.status, text


def _check(service: Service, status: int, why: object) -> None:
    if 200 <= status < 300:
        return
    phrase = next((each.phrase for each in HTTPStatus if each == status), "")
    words = f"{service} answered {status} {phrase}".rstrip()
    if status in REFUSALS:
        raise Rejected(f"{words}: {printable(str(why or 'no reason given'))}")
    # These reach the log, so they leave out the server's words, which may name the patient.
    if status in TROUBLES:
        raise NotTaken(words)
    hint = "give the address that it redirects to" if status < 400 else HINTS.get(status)
    raise PeerUnavailable(f"{words}; {hint}" if hint else words)


def _check_failure(service: Service, reason: object) -> None:
    """An archive that has the object already has taken it, though its first answer was lost."""
    if reason in OUT_OF_RESOURCES:
        raise NotTaken(f"{service} is out of resources")
    if reason not in (DUPLICATE_INSTANCE, AZURE_DUPLICATE):
        code = f"{reason:04X}" if isinstance(reason, int) else "none"
        raise Rejected(f"{service} did not store the object (failure reason {code})")


def _diagnosis(outcome: Any) -> object:
    issue = _dig(outcome, "issue", 0)
    return _dig(issue, "diagnostics") or _dig(issue, "details", "text")


def _dig(value: Any, *path: str | int) -> Any:
    """A part of an answer, or None if it does not have the shape that it should."""
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return value
