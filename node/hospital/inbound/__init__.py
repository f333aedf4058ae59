"""What hospital systems send to the receiver or ask of it."""
