"""The hospital side. Start reading at `daemon`: it holds the main loop."""
