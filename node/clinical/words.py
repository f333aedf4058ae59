"""Quantities as people say them."""

from collections.abc import Sequence


def duration(seconds: float) -> str:
    """Such as "12 s", "3 min", "5.5 h" or "2.0 days"."""
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def clock(seconds: float) -> str:
    """A time since the start, such as "2:05.0" or "1:02:05.0"."""
    minutes, tenths = divmod(round(10 * seconds), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{hours}:{tenths / 10:04.1f}"


def listed(things: Sequence[str]) -> str:
    """Such as "II, III and aVF"."""
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def printable(text: str) -> str:
    """Text from a peer, made unable to steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
