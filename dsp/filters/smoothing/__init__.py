"""The stages that reduce white noise."""
