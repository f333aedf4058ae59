"""Episodes: what the beats, or their absence, add up to."""
