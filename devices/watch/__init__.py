"""What looks for faults while the bench waits, and records the environment meanwhile."""
