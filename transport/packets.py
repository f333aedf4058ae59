"""Frames in packets, for a link that knows no addresses and carries only so much at once.

    packet = direction (1) | device (10) | record, record, … | zeros
    record = flags and length (2) | count (1, unless the frame is whole) | bytes

These links lose packets but never reorder them, so a count is enough to join a frame's parts.
"""

import base64
import struct
from collections import deque
from dataclasses import dataclass, field

from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES
from leadwire.transport.link import Message

# Both are odd, which no AX.25 address begins with: other stations will not mistake them for theirs.
DIRECTION = {True: b"\xb1", False: b"\xb3"}  # by whether the packet goes up to a gateway
ADDRESS_BYTES = 11
HEAD = struct.Struct(">H")
FIRST, LAST, URGENT = 0x8000, 0x4000, 0x2000
LONGEST_RECORD = URGENT - 1
OVERHEAD_BYTES = ADDRESS_BYTES + HEAD.size  # of a packet with one whole frame
STALE_S = 30.0  # a frame that has waited so long has been given up, or sent again
MOST_QUEUED_BYTES = MOST_JOINING_BYTES = 2 * MAX_FRAME_BYTES
MOST_JOINING = 256


@dataclass
class _Waiting:
    address: bytes
    frame: bytes
    since_s: float
    count: int = 0  # of the next part
    sent: int = 0  # bytes


class Packer:
    """Holds frames until the link has room. An urgent one overtakes even a half-sent one."""

    def __init__(self, *, upward: bool) -> None:
        self.queued_bytes = 0
        self._direction, self._counts = DIRECTION[upward], 0
        self._lanes: dict[int, deque[_Waiting]] = {URGENT: deque(), 0: deque()}

    def add(self, device_id: str, frame: bytes, urgent: bool, now_s: float) -> None:
        address = self._direction + base64.b32decode(device_id.upper())
        for lane in reversed(self._lanes.values()):
            while lane and (
                self.queued_bytes > MOST_QUEUED_BYTES
                or (not lane[0].sent and lane[0].since_s < now_s - STALE_S)
            ):
                dropped = lane.popleft()
                self.queued_bytes -= len(dropped.frame) - dropped.sent
        if frame:
            # Frames start their counts far apart, so the end of one does not pass for another's.
            self._counts = (self._counts + 101) % 256
            self._lanes[URGENT * urgent].append(_Waiting(address, frame, now_s, self._counts))
            self.queued_bytes += len(frame)

    def take(self, room: int) -> bytes:
        """The next packet, of `room` bytes at most. It is empty if nothing waits."""
        room, packet = min(room, LONGEST_RECORD), b""
        for flags, lane in self._lanes.items():
            while lane:
                waiting = lane[0]
                packet = packet or waiting.address
                if not packet.startswith(waiting.address):
                    return packet
                space, left = room - len(packet) - HEAD.size, len(waiting.frame) - waiting.sent
                if not waiting.sent and left <= space:
                    packet += HEAD.pack(flags | FIRST | LAST | left) + waiting.frame
                    size = left
                elif space < 2 or (not waiting.sent and left <= room - OVERHEAD_BYTES):
                    return packet  # a frame in two packets is twice as likely to be lost
                else:
                    size = min(left, space - 1)
                    ends = FIRST * (not waiting.sent) | LAST * (size == left)
                    packet += HEAD.pack(flags | ends | size) + bytes([waiting.count])
                    packet += waiting.frame[waiting.sent : waiting.sent + size]
                waiting.sent, waiting.count = waiting.sent + size, (waiting.count + 1) % 256
                self.queued_bytes -= size
                if size == left:
                    lane.popleft()
        return packet


@dataclass
class _Joining:
    count: int
    parts: bytearray = field(default_factory=bytearray)


class Unpacker:
    """Reads the packets that go `upward`, or those that go down, and ignores anything else."""

    def __init__(self, *, upward: bool) -> None:
        self._direction = DIRECTION[upward]
        self._joining: dict[tuple[str, int], _Joining] = {}  # the least recent first

    def messages(self, packet: bytes) -> list[Message]:
        if not packet.startswith(self._direction):
            return []
        device_id = base64.b32encode(packet[1:ADDRESS_BYTES]).decode().lower()
        frames, at = [], ADDRESS_BYTES
        while at + HEAD.size < len(packet):
            (head,) = HEAD.unpack_from(packet, at)
            whole = head & FIRST and head & LAST
            start = at + HEAD.size + (not whole)
            at = start + (head & LONGEST_RECORD)
            if at == start or at > len(packet):
                break
            part = packet[start:at]
            if frame := part if whole else self._join(device_id, head, packet[start - 1], part):
                frames.append(Message(device_id, frame))
        return frames

    def _join(self, device_id: str, head: int, count: int, part: bytes) -> bytes | None:
        key = device_id, head & URGENT
        joining = self._joining.pop(key, None)
        if head & FIRST:
            joining = _Joining(count)
        if joining is None or joining.count != count:
            return None
        joining.parts += part
        joining.count = (count + 1) % 256
        if head & LAST:
            return bytes(joining.parts)
        self._joining[key] = joining
        while (
            len(self._joining) > MOST_JOINING
            or sum(len(each.parts) for each in self._joining.values()) > MOST_JOINING_BYTES
        ):
            del self._joining[next(iter(self._joining))]
        return None
