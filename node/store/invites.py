"""Invites, and the pairing exchange that each one allows once."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.codecs.pairing_code import INVITE_DIGITS, PairingCode
from leadwire.codecs.wire.pairing_messages import Confirmation, Offer, Reason, Refusal
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.devices import assign
from leadwire.node.store.tables.devices import devices, invites
from leadwire.node.store.tables.installation import broker_accounts
from leadwire.transport import pairing

LIFETIME = timedelta(minutes=15)
KEPT_AFTER_EXPIRY = timedelta(days=1)  # so that an exchange cut short by an outage can finish


@dataclass(frozen=True)
class Invite:
    code: PairingCode
    expires_at: datetime


def create_invite(
    db: sa.Connection, *, lifetime: timedelta = LIFETIME, label: str = "", patient_id: str = ""
) -> Invite:
    """A new code. The device that uses it gets the label and, from then on, the patient."""
    db.execute(invites.delete().where(invites.c.expires_at < now() - KEPT_AFTER_EXPIRY))
    kept = sa.select(invites.c.number)
    of_an_invite = broker_accounts.c.invite.is_not(None)
    db.execute(broker_accounts.delete().where(of_an_invite, broker_accounts.c.invite.not_in(kept)))
    free = list(set(range(1, 10**INVITE_DIGITS)) - set(db.scalars(kept)))
    if not free:
        raise LeadwireError("every invite number is in use; wait for some to expire")
    invite = Invite(PairingCode.draw(secrets.choice(free)), now() + lifetime)
    db.execute(
        invites.insert().values(
            number=invite.code.invite,
            code_secret=invite.code.secret,
            created_at=now(),
            expires_at=invite.expires_at,
            label=label,
            patient_id=patient_id,
        )
    )
    return invite


def answer_offer(db: sa.Connection, device_id: str, offer: Offer) -> bytes:
    """The frame that answers an offer. The first spends the code; its retries get the same."""
    this = invites.c.number == offer.invite
    row = db.execute(sa.select(invites).where(this).with_for_update()).first()
    if row is None:
        return Refusal(offer.tag, Reason.UNKNOWN).encode()
    if row.offer == offer.encode():
        return bytes(row.answer)
    if row.offer is not None:
        return Refusal(offer.tag, Reason.USED).encode()
    if row.expires_at < now():
        return Refusal(offer.tag, Reason.EXPIRED).encode()
    answer, secret = pairing.answer(PairingCode(row.number, row.code_secret), offer)
    db.execute(
        invites.update()
        .where(this)
        .values(
            code_secret=None,
            device_id=device_id,
            offer=offer.encode(),
            answer=answer.encode(),
            secret=secret,
        )
    )
    return answer.encode()


def confirm_pairing(db: sa.Connection, confirmation: Confirmation) -> tuple[str, bytes] | None:
    """Install the new secret if the edge proves it has it, and return the device's ID and that.

    A replay installs nothing.
    """
    this = (invites.c.number == confirmation.invite) & invites.c.offer.is_not(None)
    row = db.execute(sa.select(invites).where(this).with_for_update()).first()
    if row is None or not pairing.is_confirmed(row.secret, Offer.decode(row.offer), confirmation):
        return None
    device_id: str = row.device_id
    if not row.confirmed:
        db.execute(invites.update().where(this).values(confirmed=True))
        is_new = db.scalar(sa.select(devices.c.id).filter_by(id=device_id)) is None
        paired = {"secret": row.secret, "paired_at": now(), "revoked_at": None}
        relabelled = {"label": row.label} if row.label else {}
        db.execute(
            insert(db, devices)
            .values(id=device_id, label=row.label, **paired)
            .on_conflict_do_update(index_elements=["id"], set_=paired | relabelled)
        )
        if row.patient_id:
            # A new edge records while it waits to be paired; a known one may have had a patient.
            assign(db, device_id, row.patient_id, since=row.created_at if is_new else None)
    return device_id, bytes(row.secret)
