"""The stages of the blind receiver: marks, then the clock, then soft bits."""
