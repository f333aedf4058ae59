"""The live ward: worked out once, and shared by everyone who watches."""
