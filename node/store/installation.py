"""The site as a whole: how to reach its broker, who may sign in there, and how it is doing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.invites import KEPT_AFTER_EXPIRY, Invite
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.devices import devices, invites
from leadwire.node.store.tables.installation import broker_accounts, installation, receivers
from leadwire.node.store.tables.signal import quarantine, unanalysed
from leadwire.transport.mqtt.access import Account, Invitation, device_account

GATEWAY_PREFIX = "gateway-"  # so that no gateway can take the name of a device or a receiver
REPORTS_KEPT = timedelta(days=1)


@dataclass(frozen=True)
class Entrance:
    """How edges reach the site that `leadwire setup` made."""

    url: str
    authority: bytes  # in DER
    hosts: tuple[str, ...]  # that its certificate names


@dataclass(frozen=True)
class Report:
    host: str
    reported_at: datetime
    problems: list[str]


def identity(db: sa.Connection) -> str:
    """A name for this database, which tells its receivers from those of another on one broker."""
    return str(_setting(db, "identity"))


def entrance(db: sa.Connection) -> Entrance | None:
    found = _setting(db, "entrance")
    return found and Entrance(found["url"], bytes.fromhex(found["ca"]), tuple(found["hosts"]))


def set_entrance(db: sa.Connection, new: Entrance) -> None:
    _set(db, "entrance", {"url": new.url, "ca": new.authority.hex(), "hosts": new.hosts})


def certificates(db: sa.Connection) -> dict[str, datetime]:
    """When each certificate expires that a receiver last started with, by its path."""
    noted = _setting(db, "certificates") or {}
    return {path: datetime.fromisoformat(at) for path, at in noted.items()}


def note_certificates(db: sa.Connection, expiries: Mapping[str, datetime]) -> None:
    _set(db, "certificates", {path: at.isoformat() for path, at in expiries.items()})


def accounts(db: sa.Connection) -> list[Account]:
    """All who may sign in to the broker now."""
    column, paired = broker_accounts.c, devices.c
    heard = sa.exists().where(
        paired.id == invites.c.device_id,
        (paired.last_seen > invites.c.created_at) | (paired.revoked_at > invites.c.created_at),
    )
    unfinished = invites.c.offer.is_not(None) & ~heard  # an outage cut the exchange short
    open_invites = sa.select(invites.c.number).where(
        (invites.c.expires_at > now())
        | (unfinished & (invites.c.expires_at > now() - KEPT_AFTER_EXPIRY))
    )
    issued = sa.select(column.name, column.password, column.role).where(
        column.invite.is_(None) | column.invite.in_(open_invites)
    )
    active = sa.select(paired.id, paired.secret).where(paired.revoked_at.is_(None))
    return [
        *(Account(*row) for row in db.execute(issued)),
        *(device_account(*row) for row in db.execute(active)),
    ]


def add_account(db: sa.Connection, account: Account, invite: int | None = None) -> None:
    """An account of that name is replaced."""
    values = {"password": account.password, "role": account.role, "invite": invite}
    adding = insert(db, broker_accounts).values(name=account.name, **values)
    db.execute(adding.on_conflict_do_update(index_elements=["name"], set_=values))


def invite_by_link(db: sa.Connection, invite: Invite) -> Invitation:
    way_in, account = required_entrance(db), Account.for_invite()
    add_account(db, account, invite.code.invite)
    return Invitation(way_in.url, way_in.authority, account, invite.code, invite.expires_at)


def add_gateway(db: sa.Connection, name: str) -> Invitation:
    way_in, account = required_entrance(db), Account.draw(GATEWAY_PREFIX + name, "gateway")
    add_account(db, account)
    return Invitation(way_in.url, way_in.authority, account)


def gateways(db: sa.Connection) -> list[str]:
    names = sa.select(broker_accounts.c.name).filter_by(role="gateway").order_by("name")
    return [name.removeprefix(GATEWAY_PREFIX) for name in db.scalars(names)]


def remove_gateway(db: sa.Connection, name: str) -> None:
    db.execute(broker_accounts.delete().filter_by(name=GATEWAY_PREFIX + name))


def report(db: sa.Connection, receiver_id: str, host: str, problems: Sequence[str]) -> None:
    values = {"host": host, "reported_at": now(), "problems": list(problems)}
    adding = insert(db, receivers).values(id=receiver_id, **values)
    db.execute(adding.on_conflict_do_update(index_elements=["id"], set_=values))


def withdraw(db: sa.Connection, receiver_id: str) -> None:
    """Forget a receiver that has stopped, and those that died long ago."""
    old = receivers.c.reported_at < now() - REPORTS_KEPT
    db.execute(receivers.delete().where((receivers.c.id == receiver_id) | old))


def reports(db: sa.Connection) -> list[Report]:
    """The newest first."""
    column = receivers.c
    query = sa.select(column.host, column.reported_at, column.problems)
    return [Report(*row) for row in db.execute(query.order_by(column.reported_at.desc()))]


def counts(db: sa.Connection, heard_since: datetime) -> dict[str, int]:
    """The figures that monitoring follows."""

    def count(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.Select[Any]:
        return sa.select(sa.func.count()).select_from(table).where(*conditions)

    active = devices.c.revoked_at.is_(None)
    unseen = alarms.c.acknowledged_at.is_(None) & (alarms.c.part_of == "")
    queries: dict[str, sa.Select[Any]] = {
        "devices_paired": count(devices, active),
        "devices_sending": count(devices, active, devices.c.last_seen > heard_since),
        "backlog_segments": sa.select(sa.func.sum(devices.c.backlog)).where(active),
        "unanalysed_segments": count(unanalysed),
        "quarantined_segments": count(quarantine),
        "alarms_unacknowledged": count(alarms, unseen),
    }
    return {name: int(db.scalar(query) or 0) for name, query in queries.items()}


def required_entrance(db: sa.Connection) -> Entrance:
    if found := entrance(db):
        return found
    raise LeadwireError(
        "this needs a site that `leadwire setup --host NAME` has made; check --state"
    )


def _setting(db: sa.Connection, name: str) -> Any:
    return db.scalar(sa.select(installation.c.value).filter_by(name=name))


def _set(db: sa.Connection, name: str, value: object) -> None:
    adding = insert(db, installation).values(name=name, value=value)
    db.execute(adding.on_conflict_do_update(index_elements=["name"], set_={"value": value}))
