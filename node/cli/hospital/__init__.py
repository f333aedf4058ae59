"""Commands of the hospital side."""
