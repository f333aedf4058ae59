"""Rhythm in words, alarm kinds, limits and life cycle. Nothing here does I/O."""
