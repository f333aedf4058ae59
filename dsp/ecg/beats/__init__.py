"""Finding the beats and giving each its class."""
