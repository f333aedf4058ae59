"""Patients' names as people read them."""


def readable(name: str) -> str:
    """`Family^Given^Middle^Prefix^Suffix` as `Family, Prefix Given Middle Suffix`."""
    family, given, middle, prefix, suffix = (name.split("^", 4) + [""] * 4)[:5]
    others = " ".join(f"{prefix} {given} {middle} {suffix}".split())
    return ", ".join(filter(None, [family.strip(), others]))
