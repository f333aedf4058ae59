"""The pairing code as a buzz that a phone can play, and back."""

from pathlib import Path

import numpy as np

from leadwire.codecs.pairing_code import DIGITS, PairingCode
from leadwire.device.vibration.equalizer import read_frame
from leadwire.device.vibration.frame import CODE, run_lengths
from leadwire.device.vibration.logfile import read_motion
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.receiver import alarms
from leadwire.device.vibration.simulation import Scene, simulate
from leadwire.dsp.errors import SignalError

CHIP_MS = 75  # the frame's 200 chips then take 15 s
PLAYED_CHIP_S = (0.066, 0.092)  # phones are more often late than early
DEMO_SCENE = Scene(rate_hz=400.0, walking=1.5, snr_db=10.0)


def pattern(code: str) -> list[int]:
    """How many ms the motor is on, off, on... to send a code."""
    payload = PairingCode.parse(code).number.to_bytes(CODE.payload_bytes)
    return [CHIP_MS * int(chips) for chips in run_lengths(CODE.encode(payload))]


def find_code(motion: Motion) -> str | None:
    """The code in the motion. Of several, the last: the earlier ones have probably been spent."""
    found = []
    for alarm in alarms(motion, [PLAYED_CHIP_S], [CODE]):
        if any(abs(alarm.start_s - start_s) < 0.9 * CODE.chips * alarm.chip_s for start_s, _ in found):
            continue
        payload = read_frame(motion, alarm)
        if payload is not None and int.from_bytes(payload) < 10**DIGITS:
            found.append((alarm.start_s, int.from_bytes(payload)))
    return str(PairingCode.from_number(max(found)[1])) if found else None


def read_code(path: Path | str) -> str:
    """The code in an accelerometer log, as phone apps export them."""
    code = find_code(read_motion(Path(path)))
    if code is None:
        raise SignalError(f"{path}: no pairing code found")
    return code


def carry_code(code: str, seed: int = 0) -> str:
    """The code as it is read back through a simulated motor, walking wearer and accelerometer."""
    motion = simulate(np.array(pattern(code)) / 1000, DEMO_SCENE, np.random.default_rng(seed))
    carried = find_code(motion)
    if carried is None:
        raise SignalError("the simulated vibration lost the code; try another seed")
    return carried
