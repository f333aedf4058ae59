"""The soak test: real processes, a bad link and random kills, then a count of what arrived."""
