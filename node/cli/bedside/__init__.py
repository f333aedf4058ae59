"""Commands of the bedside."""
