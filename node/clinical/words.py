"""Quantities as people say them."""


def duration(seconds: float) -> str:
    """Such as "12 s", "3 min", "5.5 h" or "2.0 days"."""
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a peer, made unable to steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
