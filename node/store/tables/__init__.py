"""Every table. A change here needs a step in `migrations/`."""
