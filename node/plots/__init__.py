"""Pictures of signals and experiments."""
