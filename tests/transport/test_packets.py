import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.transport import kiss, packets
from leadwire.transport.link import Message
from leadwire.transport.packets import Packer, Unpacker

ANN, BOB = "abcdefgh234567ab", "zzzzzzzz22222222"


def packed(messages, room):
    packer = Packer(upward=True)
    for message in messages:
        packer.add(message.device_id, message.frame, False, 0)
    return drained(packer, room)


def drained(packer, room):
    taken = list(iter(lambda: packer.take(room), b""))
    assert packer.queued_bytes == 0
    assert all(len(packet) <= room for packet in taken)
    return taken


def unpacked(taken, upward=True):
    unpacker = Unpacker(upward=upward)
    return [message for packet in taken for message in unpacker.messages(packet)]


@given(
    st.lists(st.tuples(st.sampled_from([ANN, BOB]), st.integers(1, 9000)), max_size=8),
    st.sampled_from([28, 251, 1900, 20_000]),
    st.integers(0, 3),
)
def test_frames_of_any_size_come_out_as_they_went_in(frames, room, padding):
    messages = [Message(device, random.Random(size).randbytes(size)) for device, size in frames]
    assert unpacked(packet + bytes(padding) for packet in packed(messages, room)) == messages


def test_a_lost_packet_loses_its_frames_and_never_splices_two():
    messages = [Message(ANN, bytes([number]) * 300) for number in range(4)]
    taken = packed(messages, 100)
    for first in range(len(taken)):
        for count in range(1, 6):
            found = unpacked(taken[:first] + taken[first + count :])
            assert set(found) < set(messages)
            assert len(found) >= 1


def test_an_alarm_overtakes_a_frame_that_is_half_sent():
    packer = Packer(upward=True)
    packer.add(ANN, bytes(1000), False, 0)
    first = packer.take(200)
    packer.add(ANN, b"alarm" * 50, True, 0)
    assert packer.queued_bytes == 1250 - (200 - 14)
    frames = [message.frame for message in unpacked([first, *drained(packer, 200)])]
    assert frames == [b"alarm" * 50, bytes(1000)]


def test_a_frame_that_fits_a_packet_is_not_cut():
    assert len(unpacked(packed([Message(ANN, bytes(60))] * 2, 100)[1:])) == 1


def test_packets_of_our_own_direction_are_ignored():
    assert unpacked(packed([Message(ANN, b"echo")], 100), upward=False) == []


def test_a_queue_that_does_not_drain_drops_what_is_stale_and_stays_bounded():
    packer = Packer(upward=False)
    packer.add(ANN, b"stale", True, 0)
    packer.add(ANN, b"fresh", False, packets.STALE_S + 1)
    assert packer.queued_bytes == 5
    for _ in range(50):
        packer.add(ANN, bytes(100_000), False, packets.STALE_S + 1)
    assert packer.queued_bytes <= packets.MOST_QUEUED_BYTES + 100_000


@given(st.lists(st.binary(max_size=60), max_size=6))
def test_any_bytes_are_safe_to_unpack(tails):
    for message in unpacked(b"\xb1" + tail for tail in tails):
        assert len(message.device_id) == 16
        assert message.frame


@given(st.lists(st.sampled_from([b"\xc0", b"\xdb", b"\xdc", b"\xdd", b"x"]), min_size=1), st.data())
def test_kiss_carries_its_own_special_bytes_however_they_are_read(parts, data):
    packet, decoder = b"".join(parts), kiss.Decoder()
    sent = b"boot text\r\n" + kiss.encode(packet) * 2
    cut = data.draw(st.integers(0, len(sent)))
    assert decoder.packets(sent[:cut]) + decoder.packets(sent[cut:]) == [packet] * 2


@pytest.mark.parametrize("place", range(2, 12))
def test_kiss_drops_a_garbled_frame_and_reads_the_next(place):
    garbled = bytearray(kiss.encode(b"a packet"))
    garbled[place] ^= 4
    assert kiss.Decoder().packets(bytes(garbled) + kiss.encode(b"next")) == [b"next"]
