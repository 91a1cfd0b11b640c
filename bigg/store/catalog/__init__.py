"""Tiled's catalog of the runs, in a folder or on a server: filling it, and reading from it."""
