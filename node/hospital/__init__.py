"""The receiver's exchange with hospital systems. `service.py` starts all of it."""
