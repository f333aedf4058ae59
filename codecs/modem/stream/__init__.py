"""The modem of a two-way link: short bursts at a speed that the far end asks for.

A sound file has one chance, so its bursts are long and sturdy. On a link the two ends learn the
line, and what is lost is sent again. docs/links.md has the format.
"""
