"""Arrays in, arrays or findings out."""
