"""The receiver's database. Functions take a connection, so the caller says what commits as one."""
