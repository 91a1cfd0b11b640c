"""What the plans share: recording, retries after faults, and message patterns."""
