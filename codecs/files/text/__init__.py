"""Text as people and their loggers save it."""
