"""Pairing by touch: a motor buzzes the one-time code, and an accelerometer feels it."""

from leadwire.device.vibration.code import carry_code, pattern, read_code

__all__ = ["carry_code", "pattern", "read_code"]
