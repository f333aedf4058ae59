"""A link through our modem: over a sound card, or over pipes of raw samples."""
