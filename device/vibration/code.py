"""The pairing code as a buzz that a phone can play, and back."""

import logging
from pathlib import Path

import numpy as np

from leadwire.codecs.pairing_code import DIGITS, PairingCode
from leadwire.device.vibration.equalizer import read_frame
from leadwire.device.vibration.frame import CODE, run_lengths
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.receiver import alarms, second_tries
from leadwire.device.vibration.simulation import Scene, simulate
from leadwire.dsp.errors import SignalError

log = logging.getLogger(__name__)

CHIP_MS = 75  # the frame's 200 chips then take 15 s
FRAME_S = CODE.chips * CHIP_MS / 1000
PLAYED_CHIP_S = (0.066, 0.092)  # phones are more often late than early
SLOW_LOG_HZ = 80  # a log at about 100 Hz is not
DEMO_SCENE = Scene(rate_hz=400.0, walking=1.5, snr_db=10.0)


def pattern(code: str) -> list[int]:
    """How many ms the motor is on, off, on... to send a code."""
    payload = PairingCode.parse(code).number.to_bytes(CODE.payload_bytes)
    return [CHIP_MS * int(chips) for chips in run_lengths(CODE.encode(payload))]


def read_code(path: Path | str) -> str:
    """The code in an accelerometer log, as phone apps export them."""
    from leadwire.device.vibration.logfile import read_motion

    motion = read_motion(Path(path))
    codes = find_codes(motion)
    if not codes:
        raise SignalError(f"no pairing code in {path}: {_advice(motion)}")
    if len(set(codes)) > 1:
        log.warning("%s holds %d different codes; taking the last", path, len(set(codes)))
    return codes[-1]


def carry_code(code: str, seed: int = 0) -> str:
    """The code as it is read back through a simulated motor, walking wearer and accelerometer."""
    motion = simulate(np.array(pattern(code)) / 1000, DEMO_SCENE, np.random.default_rng(seed))
    codes = find_codes(motion)
    if not codes:
        raise SignalError("the simulated vibration lost the code; try another seed")
    return codes[-1]


def find_codes(motion: Motion) -> list[str]:
    """Every code in the motion, in order of time."""
    found: dict[float, int] = {}
    first = list(alarms(motion, [PLAYED_CHIP_S], [CODE]))
    for alarm in (*first, *second_tries(first)):
        if any(abs(alarm.start_s - start_s) < 0.8 * FRAME_S for start_s in found):
            continue  # two frames cannot overlap
        payload = read_frame(motion, alarm)
        if payload is not None and int.from_bytes(payload) < 10**DIGITS:
            found[alarm.start_s] = int.from_bytes(payload)
    return [str(PairingCode.from_number(found[start_s])) for start_s in sorted(found)]


def _advice(motion: Motion) -> str:
    if motion.duration_s < 0.95 * FRAME_S:
        return f"it lasts {motion.duration_s:.3g} s; log all {FRAME_S:g} s of the vibration"
    if motion.rate_hz < SLOW_LOG_HZ:
        return f"it has {motion.rate_hz:.3g} samples a second; log at 100 or more"
    return "start the log first, press the two devices together and play the pattern again"
