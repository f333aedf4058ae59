"""Finding the baud rate: listen, and try the next one when only garbage comes."""

from leadwire.device.reader.lines import NOT_TEXT

# The usual sketch, our firmware, SparkFun's sketch, then the rest of the Arduino IDE's menu.
BAUD_RATES = (
    *(115_200, 921_600, 9600, 57_600, 230_400, 460_800, 38_400, 19_200),
    *(250_000, 500_000, 1_000_000, 2_000_000, 74_880, 4800),
)
GARBAGE_S = 0.3  # time for a few frames or a dozen lines
PATIENCE_S = 3.0  # boot text can last this long, and so can a fault on a link that has worked


class BaudSearch:
    """`baud` is the rate to listen at. Silence is no reason to change it."""

    def __init__(self, fixed: int | None = None) -> None:
        self._choices = (fixed,) if fixed else BAUD_RATES
        self.baud = self._choices[0]
        self._proven = False
        self._unread_since_s: float | None = None
        self._garbage_bytes = self._bytes = 0

    def understood(self) -> None:
        self._proven, self._unread_since_s = True, None

    def not_understood(self, data: bytes, now_s: float) -> None:
        if self._unread_since_s is None:
            self._unread_since_s, self._garbage_bytes, self._bytes = now_s, 0, 0
        self._bytes += len(data)
        self._garbage_bytes += len(NOT_TEXT.findall(data))
        garbage = not self._proven and 4 * self._garbage_bytes > self._bytes
        if now_s - self._unread_since_s >= (GARBAGE_S if garbage else PATIENCE_S):
            self.baud = self._choices[(self._choices.index(self.baud) + 1) % len(self._choices)]
            self._proven, self._unread_since_s = False, None
