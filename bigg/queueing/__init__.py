"""A bluesky-queueserver on the bench. See docs/queue.md."""
