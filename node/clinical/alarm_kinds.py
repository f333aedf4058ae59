"""Which episodes raise an alarm, and how urgent each is (the levels of IEC 60601-1-8)."""

from typing import Literal

Priority = Literal["high", "medium", "low"]

PRIORITIES: dict[str, Priority] = {
    "asystole": "high",
    "vf": "high",
    "vt": "high",
    "pause": "medium",
    "bradycardia": "medium",
    "tachycardia": "medium",
    "af": "medium",
    "leads_off": "low",
}
