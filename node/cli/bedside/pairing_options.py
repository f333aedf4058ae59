"""The edge's flags for pairing, and the way to the broker that follows from them."""

import codecs
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.daemons import BrokerOptions

if TYPE_CHECKING:
    from leadwire.codecs.pairing_code import PairingCode
    from leadwire.node.edge.daemon import EdgeSettings
    from leadwire.transport.mqtt.access import Invitation


@dataclass(frozen=True)
class PairingOptions:
    invite: Annotated[
        str | None,
        typer.Option(
            metavar="LINK",
            help="Pair first, with a link from `leadwire invite --link`; - reads it from stdin. "
            "The edge remembers the broker.",
        ),
    ] = None
    code: Annotated[
        str | None,
        typer.Option(
            "--code", metavar="CODE", help="Pair first, with a code from `leadwire invite`."
        ),
    ] = None
    code_from: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Take the code from an accelerometer log."),
    ] = None
    unpaired: Annotated[
        bool, typer.Option("--unpaired", help="Record now, and pair on a later start.")
    ] = False

    def apply(self, settings: "EdgeSettings", broker: BrokerOptions) -> "EdgeSettings":
        """Settings with the code, and with the broker that a link names or once named."""
        from leadwire.dsp.errors import LeadwireError
        from leadwire.node.edge.enrolment import InvitedLink, home_broker
        from leadwire.node.edge.keys import load_keys

        if sum(map(bool, (self.invite, self.code, self.code_from))) > 1:
            raise typer.BadParameter("give only one of --invite, --code and --code-from")
        invitation, state = self.invitation(), settings.state
        code = invitation.code if invitation else self._code()
        settings = replace(settings, code=code)
        url = str(settings.broker) if broker.broker else None
        # A password from a link never goes to a broker that the link's authority has not certified.
        by_hand = settings.broker.user or broker.broker_ca or (url and not settings.broker.tls)
        if settings.link or by_hand:
            return settings
        if invitation and not (url and code and load_keys(state).has_used(code)):
            way_in = replace(invitation, url=url or invitation.url)
            return replace(settings, link=lambda _, deliver: InvitedLink(state, way_in, deliver))
        if (home := home_broker(state, url)) and code and not load_keys(state).has_used(code):
            if url:  # it moves to a site whose broker needs no account
                return settings
            raise LeadwireError(
                "this edge signs in to its broker by its pairing, so a new pairing needs "
                "--invite, with a link from `leadwire invite --link`"
            )
        return replace(settings, broker=home or settings.broker)

    def invitation(self) -> "Invitation | None":
        from leadwire.transport.mqtt.access import Invitation, is_link

        text = _from_stdin() if self.invite == "-" else self.invite
        if self.code and is_link(self.code):
            text = self.code
        if text is None:
            return None
        if not (invitation := Invitation.parse(text)).code:
            raise typer.BadParameter(
                "this link is a gateway's; `leadwire invite --link` makes an edge's"
            )
        return invitation

    def _code(self) -> "PairingCode | None":
        from leadwire.codecs.pairing_code import PairingCode

        if self.code_from:
            from leadwire.device.vibration import read_code

            return PairingCode.parse(read_code(self.code_from))
        return PairingCode.parse(self.code) if self.code else None


def _from_stdin() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Paste the link", hide_input=True, err=True))
    raw = sys.stdin.buffer.read(2**16)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell saves it
    return raw.decode("utf-16" if wide else "utf-8", "replace")
