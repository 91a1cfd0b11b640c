"""A run on the disk: its journal, its stream files, and how both are written and read."""
