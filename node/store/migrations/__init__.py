"""Alembic's steps from an empty database to the current one. A released step never changes."""
