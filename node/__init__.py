"""The programs: command line, edge, receiver, store, web page, demo and link lab."""
