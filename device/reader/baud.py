"""Finding the baud rate: listen, and try the next one when only garbage comes."""

from leadwire.device.reader.lines import NOT_TEXT
from leadwire.device.reader.packets import CHORDS_BAUDS

# The usual sketch, our firmware, SparkFun's sketch, then the rest of the Arduino IDE's menu.
BAUD_RATES = (
    *(115_200, 921_600, 9600, 57_600, 230_400, 460_800, 38_400, 19_200),
    *(250_000, 500_000, 1_000_000, 2_000_000, 74_880, 4800),
)
GARBAGE_S = 0.3  # time for a few frames or a dozen lines
PATIENCE_S = 3.0  # boot text can last this long, and so can a fault on a link that has worked
SILENT_S = 2.0  # an Uno's boot loader takes less
WAKING_S = 1.5  # a Chords board may wait a second for the rest of a command


class BaudSearch:
    """`baud` is the rate to listen at. Silence changes it only to wake a Chords board."""

    def __init__(self, fixed: int | None = None) -> None:
        self._choices = (fixed,) if fixed else BAUD_RATES
        self.baud = self._choices[0]
        self._proven = False
        self._unread_since_s: float | None = None
        self._garbage_bytes = self._bytes = 0
        self._wake_s: float | None = None  # when to try, unless something comes first
        self._wakings = 0
        self._home: int | None = None  # the rate to go back to, while waking at another

    def should_wake(self, now_s: float) -> bool:
        """Whether to send a silent board the word that starts it, at what `baud` now is."""
        self._wake_s = self._wake_s or now_s + SILENT_S
        if now_s < self._wake_s:
            return False
        if len(self._choices) > 1 and not self._proven:
            self._home = self._home or self.baud
            self.baud = CHORDS_BAUDS[self._wakings % len(CHORDS_BAUDS)]
        self._wake_s, self._wakings = now_s + WAKING_S, self._wakings + 1
        return True

    def understood(self) -> None:
        self._proven, self._unread_since_s, self._wake_s, self._home = True, None, None, None

    def not_understood(self, data: bytes, now_s: float) -> None:
        self._wake_s = None
        if self._unread_since_s is None:
            self._unread_since_s, self._garbage_bytes, self._bytes = now_s, 0, 0
        self._bytes += len(data)
        self._garbage_bytes += len(NOT_TEXT.findall(data))
        garbage = not self._proven and 4 * self._garbage_bytes > self._bytes
        if now_s - self._unread_since_s >= (GARBAGE_S if garbage else PATIENCE_S):
            following = self._choices[(self._choices.index(self.baud) + 1) % len(self._choices)]
            self.baud = self._home if self._home and self._home != self.baud else following
            self._home = None
            self._proven, self._unread_since_s = False, None
