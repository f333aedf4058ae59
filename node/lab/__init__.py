"""Seeded experiments under injected noise and faults."""
