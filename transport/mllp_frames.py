"""The Minimal Lower Layer Protocol: each HL7 message lies between a start and an end mark."""

from leadwire.dsp.errors import FormatError

START, END = b"\x0b", b"\x1c\r"
MAX_MESSAGE_BYTES = 16 * 2**20  # an hour of two leads as text is 12 MB
_PADDING = b"\r\n\0 \t"


def frame(message: bytes) -> bytes:
    return START + message + END


class Deframer:
    """Bytes in, however the network has split or joined them; whole messages out."""

    def __init__(self, limit_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self._limit_bytes = limit_bytes
        self._message: bytearray | None = None
        self._undecided = b""  # a last byte that may be the first of an end mark

    @property
    def mid_message(self) -> bool:
        return self._message is not None

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that `data` completes. After a FormatError, the stream is of no use."""
        messages = []
        *closed, rest = (self._undecided + data).split(END)
        self._undecided = END[:1] if rest.endswith(END[:1]) else b""
        for piece in closed:
            self._take(piece)
            if self._message is not None:
                messages.append(bytes(self._message))
            self._message = None
        self._take(rest.removesuffix(self._undecided))
        if not messages and not self.mid_message and data.strip(_PADDING):
            raise FormatError("the data is not in an MLLP frame (0x0B, the message, 0x1C 0x0D)")
        return messages

    def _take(self, piece: bytes) -> None:
        if START in piece:  # a sender that gave up on a message starts afresh
            self._message, piece = bytearray(), piece.rpartition(START)[2]
        if self._message is not None:
            self._message += piece
            if len(self._message) > self._limit_bytes:
                raise FormatError(f"the message is longer than {self._limit_bytes} bytes")
