"""Which rate a run is labelled with.

A new label ends the run, so it changes only when it is plainly wrong. What remains of the
error is taken up by the start times, which follow the host's clock.
"""

import logging

log = logging.getLogger(__name__)

USUAL_RATES_HZ = (
    *(50, 100, 125, 128, 200, 250, 256, 300, 360, 400, 500, 512, 600, 750, 800, 1000),
    *(2000, 4000, 5000, 8000, 10_000, 20_000),
)
ASSUMED_RATE_HZ = 1000.0  # the commonest sketch; for samples that came too briefly to time
FASTEST_RATE_HZ = 50_000  # no serial link prints more lines than this
SHORTEST_SPAN_S = 0.3
TIMING_ERROR_S = 0.02  # of a line fitted to arrivals, end against end
CLOSE_ENOUGH = 0.01  # under a beat a minute
SAME_BOARD = 0.02  # how far a ceramic resonator or a `delay()` loop may stray
MEASURE_LINES_S, MEASURE_FRAMES_S, ANCHOR_S = 3.0, 1.5, 0.5


class Pace:
    """A board's ticks a second: as it or its user claims (`nominal`), and as labelled."""

    def __init__(self, nominal: float | None, *, counts_lines: bool) -> None:
        self.nominal = nominal
        self.counts_lines = counts_lines
        self.stated = counts_lines and nominal is not None
        self.label = nominal or ASSUMED_RATE_HZ
        self.follows_host = not self.stated  # a stated rate must first be seen to hold
        self.measure_s = (
            ANCHOR_S if self.stated else MEASURE_LINES_S if counts_lines else MEASURE_FRAMES_S
        )
        self.known = nominal is not None
        self._warned = False

    def measure(self, pace: float | None, span_s: float) -> None:
        """Take the first measurement of a run."""
        if self.stated:
            self.follows_host = False
        elif pace is None or span_s < SHORTEST_SPAN_S or pace > FASTEST_RATE_HZ:
            if not self.known:
                log.warning(
                    "The samples came too briefly or too fast to be timed, and are labelled "
                    "%g Hz. State the board's rate with --rate.",
                    self.label,
                )
        elif not self.known or _apart(pace, self.label) > SAME_BOARD + 3 * TIMING_ERROR_S / span_s:
            self._relabel(pace, TIMING_ERROR_S / span_s)

    def refine(self, pace: float, span_s: float) -> None:
        """Take a measurement over a long stretch of a run."""
        error, doubt = _apart(pace, self.label), 10 * TIMING_ERROR_S / span_s
        if self.stated:
            self.follows_host = error < SAME_BOARD
            if error > SAME_BOARD + doubt and not self._warned:
                self._warned = True
                log.warning(
                    "The board sends %.4g samples a second, not the %g stated, so times and "
                    "heart rates may be wrong. Leave out --rate to have it measured.",
                    *(pace, self.label),
                )
        elif error > CLOSE_ENOUGH + doubt:
            self._relabel(pace, TIMING_ERROR_S / span_s)

    def _relabel(self, pace: float, error: float) -> None:
        label = float(f"{pace:.4g}")
        if self.counts_lines:
            usual = min(USUAL_RATES_HZ, key=lambda rate_hz: _apart(pace, rate_hz))
            # A 1 kHz board that runs a little fast must not be decimated for it.
            if _apart(pace, usual) <= error or 1000 < pace < 1000 * (1 + SAME_BOARD):
                label = float(usual)
        elif label != self.label:
            log.warning("The board's clock runs at %.1f %% of its due speed.", 100 * pace)
        self.label, self.known = label, True


def _apart(measured: float, claimed: float) -> float:
    return abs(measured / claimed - 1)
