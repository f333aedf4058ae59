"""Commands of the modem and the link lab."""
