"""Every part of leadwire on one machine."""
