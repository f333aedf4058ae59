import os
import signal
import threading
import time

from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES, Kind, Session
from leadwire.node.receiver.inbox import LANE_FRAMES, STRANGER, Inbox
from leadwire.transport.link import Message
from support.bench import PairedDevice


def test_junk_is_counted_and_displaces_nothing_even_on_a_real_topic(store):
    device, inbox = PairedDevice(store), Inbox(store)
    forged = Session.keyed(os.urandom(32), device.id).up.seal(Kind.SEGMENT, b"x")
    for payload in [forged] * 1000 + [b"", b"\x02\x01", bytes(MAX_FRAME_BYTES + 1)]:
        inbox.put(Message(device.id, payload))
    real = device.session.up.seal(Kind.SEGMENT, b"real")
    for sender in ("b" * 16, "../../x", device.id):
        inbox.put(Message(sender, real))
    assert [frame.body for frame in inbox.take(0, 60)] == [b"real"]
    assert inbox.refused == {device.id: 1003, STRANGER: 2}


def test_a_flooding_device_only_gets_its_turn(store):
    loud, quiet, inbox = PairedDevice(store), PairedDevice(store, "b"), Inbox(store)
    for device in [loud] * 1000 + [quiet]:
        inbox.put(Message(device.id, device.session.up.seal(Kind.SEGMENT)))
    senders = [frame.device_id for frame in inbox.take(0, 60)]
    assert senders.index(quiet.id) == 1
    assert (len(senders), inbox.shed) == (LANE_FRAMES + 1, 1000 - LANE_FRAMES)


def test_a_slow_signal_handler_does_not_turn_a_short_wait_into_an_endless_one(store):
    inbox, waiter = Inbox(store), threading.get_ident()
    before = signal.signal(signal.SIGUSR1, lambda *_: time.sleep(0.5))
    sender = threading.Timer(0.1, signal.pthread_kill, [waiter, signal.SIGUSR1])
    sender.start()
    try:
        assert list(inbox.take(0.3, 60)) == []
    finally:
        sender.join()
        signal.signal(signal.SIGUSR1, before)
