"""Bytes and arrival times in, timed chunks of signal out. Nothing here touches a port or clock."""
