"""Looking through one recording, whether it is stored or was uploaded."""
