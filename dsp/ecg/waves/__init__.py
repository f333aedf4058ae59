"""Finding the P, QRS and T waves of each beat."""
