"""The bedside program. Start reading at `daemon`: it holds both main loops."""
