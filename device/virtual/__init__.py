"""A virtual ESP32: `Simulator` in simulated time, `VirtualBoard` on a pseudo-terminal."""

from leadwire.device.virtual.example import example_ecg
from leadwire.device.virtual.simulator import Simulator
from leadwire.device.virtual.terminal import VirtualBoard

__all__ = ["Simulator", "VirtualBoard", "example_ecg"]
