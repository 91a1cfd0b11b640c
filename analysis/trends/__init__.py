"""The apparatus from one campaign to the next."""
