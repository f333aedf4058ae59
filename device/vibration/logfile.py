"""Accelerometer logs."""

from pathlib import Path

import numpy as np

from leadwire.device.vibration.motion import Motion


def read_motion(path: Path) -> Motion:
    table = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Motion(table[0], table[1:4])
