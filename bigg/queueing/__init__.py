"""A bluesky-queueserver on the bench. See docs/reference/running.md."""
