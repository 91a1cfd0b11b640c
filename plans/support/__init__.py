"""What the plans share: retries after faults, publishing streams, and message patterns."""
