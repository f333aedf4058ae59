"""TLS contexts for links to hospital systems. Certificates are always verified."""

import ssl
from pathlib import Path

from leadwire.dsp.errors import LeadwireError


def client_context(
    authority: Path | None = None, certificate: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Trusts `authority`, or else the system's; shows `certificate` to a server that asks."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if authority is None:
        context.load_default_certs()
    return _load(context, authority, certificate, key)


def server_context(
    certificate: Path, key: Path | None = None, client_authority: Path | None = None
) -> ssl.SSLContext:
    """With `client_authority`, a client must show a certificate that it has signed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED if client_authority else ssl.CERT_NONE
    return _load(context, client_authority, certificate, key)


def _load(
    context: ssl.SSLContext, authority: Path | None, certificate: Path | None, key: Path | None
) -> ssl.SSLContext:
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    for path in filter(None, (authority, certificate, key)):
        path.open().close()  # ssl's own error does not say which file is missing
    try:
        if authority:
            context.load_verify_locations(authority)
    except ssl.SSLError:
        raise LeadwireError(f"{authority} holds no certificate in PEM form") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # never prompt for one
    except ssl.SSLError:
        raise LeadwireError(
            f"cannot use the certificate {certificate}: it must be PEM, with its own private "
            "key, unencrypted, in the same file or the key file"
        ) from None
    return context
