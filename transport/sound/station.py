"""One end of a modem link: what to send, when, and how fast. It does no I/O and reads no clock."""

import math
import random
import statistics
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.profiles import TELEPHONE, Profile
from leadwire.codecs.modem.stream import bursts
from leadwire.codecs.modem.stream.bursts import NOTHING_HEARD, STATIONS, Header
from leadwire.codecs.modem.stream.listener import Begun, Ended
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.arrays import Floats
from leadwire.transport.link import Connected, Message
from leadwire.transport.packets import OVERHEAD_BYTES, Packer, Unpacker

BURST_S = 1.0  # an alarm waits for the burst that is on the air
LEAST_ROOM_BYTES = 160  # so that an alarm and a preview fit one burst, however slow
LEAD_S = 0.15  # the next burst is made this long before the last one ends
REPORT_EVERY_S = 2.0  # an edge with nothing to send still says how well it hears
SILENCE_S = 8.0  # after which the other end's word no longer counts

RECENT_S = 6.0  # over which the SNR is judged
SCATTER_DB = 0.5  # of one burst's SNR on a steady line
MARGIN_DB = 0.7  # over what a mode needs
STEP_UP_DB = 0.3  # more for a faster mode, so that the choice does not flutter
SETBACK_DB, RECOVERY_DB, MOST_SETBACK_DB = 1.0, 0.08, 12.0  # by each lost and each good burst

TURN_S = 3.0  # of one end on a shared channel
SENSING_S = 0.6  # from the start of a burst until others know of it, through two sound cards
ANSWER_AFTER_S = 0.15  # lets the edge's radio turn round, and the hospital's answer come along
PAUSE_CHANCE = 0.15  # lets a new edge in, and parts two that always begin together
SLOTS = 6  # that an edge draws from after its turn has met another


@dataclass(frozen=True)
class ModemSettings:
    profile: Profile = TELEPHONE
    half_duplex: bool = False
    key_up_s: float = 0.0  # of filler before each turn, while the transmitter comes on
    level_db: float = 20 * math.log10(carrier.LEVEL)  # RMS, of full scale


@dataclass
class Hearing:
    """How well one other station is heard."""

    snr_db: float = 0.0
    at_s: float = 0.0
    setback_db: float = 0.0  # for losses that the SNR does not explain, such as clicks
    mode: int = 0
    _recent: list[tuple[float, float]] = field(default_factory=list)  # when, and the SNR

    def note(self, burst: Ended, now_s: float) -> None:
        """Slows down at once, and speeds up only when every recent burst allows it."""
        change_db = burst.snr_db - self.snr_db
        self._recent = [each for each in self._recent if each[0] > now_s - RECENT_S]
        self._recent.append((now_s, burst.snr_db))
        snrs_db = [snr_db for _, snr_db in self._recent]
        self.snr_db, self.at_s = min(statistics.fmean(snrs_db), min(snrs_db) + SCATTER_DB), now_s
        if burst.payload is not None:
            self.setback_db = max(self.setback_db * 0.97 - RECOVERY_DB, 0)
        elif burst.header.mode <= self.mode and change_db > -4:
            self.setback_db = min(self.setback_db + SETBACK_DB, MOST_SETBACK_DB)
        usable_db = self.snr_db - MARGIN_DB - self.setback_db
        self.mode = max(
            number
            for number, mode in enumerate(MODES)
            if not number or mode.needs_db + STEP_UP_DB * (number > self.mode) <= usable_db
        )


class Station:
    """Is told what the listener hears and the time, and is asked for sound to play.

    On a shared channel the edge leads: it takes a turn, and the gateway answers it. Each answer
    names the edge, so edges learn of one another even if they are out of each other's range.
    """

    def __init__(
        self, settings: ModemSettings, rate_hz: float, *, upward: bool, seed: int | None = None
    ) -> None:
        self.settings, self.upward, self._rate_hz = settings, upward, rate_hz
        self.packer, self._unpacker = Packer(upward=upward), Unpacker(upward=not upward)
        self.bursts_heard = self.bursts_lost = 0
        self.free_at_s = -math.inf  # when all that was handed out will have been played
        self.echo_at_s = -math.inf  # when this end last heard itself
        self._random = random.Random(seed)
        self._number = self._random.randrange(STATIONS)
        self._hearing: dict[int, Hearing] = {}
        self._asked: dict[int, tuple[int, float]] = {}  # the mode that each wants, and when
        self._sent: deque[Header] = deque(maxlen=8)
        self._playing_bytes_per_s = 0.0
        self._heard_at_s = self._turn_began_s = self._hold_until_s = -math.inf
        self._others: dict[int, float] = {}  # the other edges on the channel, and when each spoke
        self._busy_until_s = -math.inf
        self._answer_due = self._awaiting = False

    def hearing(self, now_s: float) -> Hearing | None:
        """Of the other end; at a gateway, of the edge that spoke last."""
        hearing = self._hearing.get(0 if self.upward else self._number)
        return hearing if hearing and hearing.at_s > now_s - self._silence_s else None

    def asked_mode(self, now_s: float) -> int | None:
        """The mode that the other end wants, or None if it does not hear us."""
        recent = [mode for mode, at_s in self._asked.values() if at_s > now_s - self._silence_s]
        if not recent or NOTHING_HEARD in recent:
            return None
        return min(*recent, len(MODES) - 1)

    def frame_bytes(self, now_s: float) -> int:
        return self._room(self.asked_mode(now_s) or 0) - OVERHEAD_BYTES

    def bit_per_s(self, now_s: float) -> float:
        """Of frames, when the bursts are full."""
        mode = self.asked_mode(now_s) or 0
        packet_bytes = self._room(mode)
        burst_s = self._duration_s(bursts.units_for(mode, packet_bytes))
        share = 1.0
        if self.settings.half_duplex:
            answer_s = self._duration_s(bursts.units_for(mode, LEAST_ROOM_BYTES))
            share = TURN_S / (TURN_S + 2 * self.settings.key_up_s + SENSING_S + answer_s)
        return 8 * (packet_bytes - OVERHEAD_BYTES) / burst_s * share

    def queued_bytes(self, now_s: float) -> int:
        playing = max(self.free_at_s - now_s, 0) * self._playing_bytes_per_s
        return self.packer.queued_bytes + round(playing)

    def hear(self, burst: Begun | Ended, now_s: float) -> list[Connected | Message]:
        if isinstance(burst, Begun):
            self._sense(burst, now_s)
            return []
        header, payload = burst.header, burst.payload
        self.bursts_heard += 1
        self.bursts_lost += payload is None
        sender = 0 if self.upward else header.station
        if self.upward and not self._awaiting and header.wanted != NOTHING_HEARD:
            self._meet(header.station, now_s)  # it answers a turn that was not ours
        # A header has no checksum of its own, so one alone never introduces a station.
        if payload is not None or sender in self._hearing:
            self._hearing.setdefault(sender, Hearing()).note(burst, now_s)
            if not self.upward:
                self._number = header.station
            if header.station == self._number or header.wanted == NOTHING_HEARD:
                self._asked[sender] = header.wanted, now_s
            else:
                self._meet(header.station, now_s)
        if not header.more:
            self._end_of_turn(header, now_s)
        if payload is None:
            return []
        back = now_s - self._heard_at_s > self._silence_s
        self._heard_at_s = now_s
        return [*([Connected()] if back else []), *self._unpacker.messages(payload)]

    def speak(self, now_s: float) -> Floats | None:
        """The sound to play next, if any is due."""
        continuing = bool(self._sent) and self._sent[-1].more
        if now_s < self.free_at_s - LEAD_S or not (continuing or self._has_turn(now_s)):
            return None
        if continuing and not self.packer.queued_bytes and now_s < self.free_at_s:
            return None
        start_s, mode = max(now_s, self.free_at_s), self.asked_mode(now_s) or 0
        sounds = []
        if not continuing:
            self._turn_began_s = start_s
            if filler := round(self.settings.key_up_s * self.settings.profile.baud):
                symbols = bursts.known_symbols("filler", filler)
                sounds.append(carrier.to_sound(symbols, self.settings.profile, self._rate_hz))
        packet = self.packer.take(self._room(mode))
        units = bursts.units_for(mode, len(packet))
        in_turn_s = start_s + self._duration_s(units) - self._turn_began_s
        # An edge hands over its next frame only as this one leaves; a long one suggests it will.
        busy = self.packer.queued_bytes > 0 or len(packet) > self._room(mode) / 2
        more = self.settings.half_duplex and busy and in_turn_s < TURN_S - BURST_S / 2
        header = Header(self.upward, mode, self._wanted(now_s), units, self._number, more)
        sounds.append(bursts.to_sound(header, packet, self.settings.profile, self._rate_hz))
        sound = np.concatenate(sounds) * (10 ** (self.settings.level_db / 20) / carrier.LEVEL)
        self._sent.append(header)
        self.free_at_s = start_s + len(sound) / self._rate_hz
        self._playing_bytes_per_s = len(packet) * self._rate_hz / len(sound)
        # With no answer by then, the turn met another edge's, and each waits a different time.
        self._hold_until_s = self.free_at_s + self._slot_s * (2 + self._random.randrange(SLOTS))
        self._answer_due, self._awaiting = False, True
        return sound

    def _has_turn(self, now_s: float) -> bool:
        idle_s = now_s - self.free_at_s
        if self.settings.half_duplex:
            if now_s < max(self._hold_until_s, self._busy_until_s):
                return False
            if not self.upward:
                return self._answer_due
            return self.packer.queued_bytes > 0 or idle_s > REPORT_EVERY_S * (1 + len(self._others))
        news = not self._sent or self._sent[-1].wanted != self._wanted(now_s)
        reporting = self.upward or self._answer_due  # a gateway that nobody calls keeps quiet
        return self.packer.queued_bytes > 0 or (reporting and (news or idle_s > REPORT_EVERY_S))

    def _sense(self, burst: Begun, now_s: float) -> None:
        """Keep off a shared channel while another station is on it."""
        header, wait_s = burst.header, SENSING_S
        if header.upward == self.upward:
            if header in self._sent and now_s < self.free_at_s + 2 * SENSING_S:
                self.echo_at_s = now_s
                return
            wait_s = 2 * self._slot_s  # the gateway will answer it
            if self.upward:
                self._meet(header.station, now_s)
        self._busy_until_s = max(self._busy_until_s, now_s + burst.ends_in_s)
        self._hold_until_s = max(self._hold_until_s, now_s + burst.ends_in_s + wait_s)
        if header.upward != self.upward:
            self._answer_due = True

    def _meet(self, station: int, now_s: float) -> None:
        """Note another edge on the channel, and take a new number if it has ours."""
        if self.settings.half_duplex:
            self._others[station] = now_s
            if station == self._number:
                free = sorted(set(range(STATIONS)) - set(self._others))
                self._number = self._random.choice(free or [station])

    def _end_of_turn(self, header: Header, now_s: float) -> None:
        """Edges go round in the order of their numbers, from the one that was just answered."""
        recently_s = now_s - self._silence_s
        self._others = {other: at_s for other, at_s in self._others.items() if at_s > recently_s}
        order = sorted(
            {self._number, *self._others}, key=lambda n: (n - header.station - 1) % STATIONS
        )
        slot = order.index(self._number)
        ours = header.station == self._number and header.wanted != NOTHING_HEARD
        if self.upward and self._awaiting and not ours:  # our turn met another
            slot = self._random.randrange(SLOTS)
        elif self.upward and not self._others and self._random.random() < PAUSE_CHANCE:
            slot = 1
        self._hold_until_s = now_s + ANSWER_AFTER_S + slot * self._slot_s
        self._answer_due, self._awaiting = True, False

    def _wanted(self, now_s: float) -> int:
        hearing = self.hearing(now_s)
        return hearing.mode if hearing else NOTHING_HEARD

    def _room(self, mode: int) -> int:
        units = int(BURST_S * self.settings.profile.baud) // bursts.UNIT_SYMBOLS
        return max(bursts.capacity(mode, min(units, bursts.MOST_UNITS)), LEAST_ROOM_BYTES)

    def _duration_s(self, units: int) -> float:
        symbols = bursts.burst_symbols(units) + 2 * carrier.GUARD_SYMBOLS
        return symbols / self.settings.profile.baud

    @property
    def _slot_s(self) -> float:
        return self.settings.key_up_s + SENSING_S

    @property
    def _silence_s(self) -> float:
        stations = len(self._others) if self.upward else len(self._hearing) - 1
        return SILENCE_S * (2 + max(stations, 0) if self.settings.half_duplex else 1)
