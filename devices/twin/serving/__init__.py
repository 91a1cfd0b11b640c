"""Serves the emulators to other processes, on sockets and a pseudo-terminal."""
