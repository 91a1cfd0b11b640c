"""A stored run once more: its documents through callbacks, its frames through the control step."""
