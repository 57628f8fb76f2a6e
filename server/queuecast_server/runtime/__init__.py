"""The server process: everything between a socket and the handlers."""
