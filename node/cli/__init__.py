"""The `leadwire` command."""
