from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import pytest

from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.wire.envelope import Kind
from leadwire.codecs.wire.pairing_messages import Confirmation
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.node.edge.keys import load_keys
from leadwire.node.receiver.inbox import Frame
from leadwire.node.receiver.pairing_desk import MAX_FAILURES, PairingDesk
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import all_devices, wearers
from leadwire.node.store.folder import OUTBOX, state_folder
from leadwire.node.store.invites import create_invite
from leadwire.node.store.tables.devices import invites
from leadwire.transport.pairing import Attempt, Exchange, PairingFailed


@pytest.fixture
def keys(tmp_path):
    return load_keys(state_folder(tmp_path / "edge"))


def invite(store, **options):
    with store.writing() as db:
        return create_invite(db, **options).code


def reply(store, device_id, frame, desk=None):
    """By default each frame meets a new desk, as after a crash or at another receiver."""
    return (desk or PairingDesk(store)).reply_to(Frame(device_id, Kind(frame[1]), frame, now()))


def pair(store, keys, code):
    exchange = Exchange(keys.trying(code).attempt, keys.identity)
    assert exchange.hear(reply(store, keys.device_id, exchange.outgoing)) is None
    return exchange.hear(reply(store, keys.device_id, exchange.outgoing)), exchange.outgoing


def converse(keys, code, *desks):
    """The edge repeats itself every three seconds, and each desk replies in turn."""
    exchange = Exchange(keys.trying(code).attempt, keys.identity)
    desks = [PairingDesk(store, lambda: now_s) for store in desks]
    for now_s in range(0, 15, 3):  # noqa: B007
        frame = exchange.outgoing
        for desk in desks:
            with suppress(FormatError):
                if secret := exchange.hear(reply(None, "b" * 16, frame, desk)):
                    return secret
    return None


def secrets(store):
    with store.reading() as db:
        return {device.id: device.secret for device in all_devices(db)}


def test_the_right_code_gives_both_sides_one_secret(store, keys):
    secret, _ = pair(store, keys, invite(store, patient_id="P1"))
    assert secrets(store) == {keys.device_id: secret}
    with store.reading() as db:
        assert wearers(db)[keys.device_id].patient_id == "P1"


def test_a_wrong_code_does_not_pair_and_spends_the_invite(store, keys):
    code = invite(store)
    with pytest.raises(PairingFailed, match="wrong"):
        pair(store, keys, replace(code, secret=code.secret ^ 1))
    with pytest.raises(PairingFailed, match="only once"):
        pair(store, keys, code)
    assert secrets(store) == {}


def test_expired_and_unknown_codes_are_named(store, keys):
    with pytest.raises(PairingFailed, match="expired"):
        pair(store, keys, invite(store, lifetime=timedelta(seconds=-1)))
    with pytest.raises(PairingFailed, match="did not issue"):
        converse(keys, PairingCode(0, 1), store)


@pytest.mark.parametrize("same_number", [False, True])
def test_a_receiver_of_another_database_does_not_spoil_a_pairing(
    store, keys, tmp_path, same_number
):
    code = invite(store)
    with open_store(tmp_path / "other") as other:
        if same_number:
            invite(other)
            with other.writing() as db:
                db.execute(invites.update().values(number=code.invite))
        else:  # it keeps silent, since a released edge gives up at the first refusal
            with pytest.raises(FormatError, match="another receiver's"):
                reply(other, keys.device_id, keys.trying(code).attempt.offer.encode())
        secret = converse(keys, code, other, store)
        assert (secrets(store), secrets(other)) == ({keys.device_id: secret}, {})


def test_an_edge_that_crashed_halfway_finishes_with_the_same_code(store, keys):
    code = invite(store)
    reply(store, keys.device_id, keys.trying(code).attempt.offer.encode())
    secret, _ = pair(store, load_keys(keys.path.parent), code)
    assert secrets(store) == {keys.device_id: secret}


def test_a_replayed_confirmation_does_not_bring_back_an_old_key(store, keys):
    _, old_confirmation = pair(store, keys, invite(store))
    secret, _ = pair(store, keys, invite(store))
    reply(store, keys.device_id, old_confirmation)
    assert secrets(store) == {keys.device_id: secret}


def test_a_good_code_cannot_take_over_another_device(store, keys, tmp_path):
    secret, _ = pair(store, keys, invite(store))
    thief, code = load_keys(state_folder(tmp_path / "thief")), invite(store)
    assert converse(thief, invite(store), store) == secrets(store)[thief.device_id]
    # The victim's public key is no secret, but the thief cannot sign with it.
    exchange = Exchange(Attempt.begin(code, keys.identity), thief.identity)
    exchange.hear(reply(store, keys.device_id, exchange.outgoing))
    assert Confirmation.decode(exchange.outgoing).invite == code.invite
    with pytest.raises(FormatError, match="proves nothing"):
        reply(store, keys.device_id, exchange.outgoing)
    assert secrets(store)[keys.device_id] == secret


def test_guessing_at_invite_numbers_is_capped(store, keys):
    desk, offer = PairingDesk(store), keys.trying(PairingCode(0, 1)).attempt.offer
    for number in range(MAX_FAILURES):
        with pytest.raises(FormatError, match="another receiver's"):
            reply(store, keys.device_id, replace(offer, invite=number + 1).encode(), desk)
    with pytest.raises(FormatError, match="too many"):
        reply(store, keys.device_id, offer.encode(), desk)


def test_the_key_file_is_private_versioned_and_never_replaced_in_silence(keys):
    assert keys.path.stat().st_mode & 0o777 == 0o600
    keys.path.write_text(keys.path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(LeadwireError, match="newer"):
        load_keys(keys.path.parent)
    keys.path.write_text("{")
    with pytest.raises(LeadwireError, match="damaged"):
        load_keys(keys.path.parent)
    keys.path.rename(keys.path.with_name(OUTBOX))
    with pytest.raises(LeadwireError, match="missing"):
        load_keys(keys.path.parent)
