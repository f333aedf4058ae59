"""The receiver's database. Functions take a connection, so a caller chooses what commits together."""
