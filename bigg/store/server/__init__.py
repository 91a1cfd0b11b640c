"""`bigg serve`: a Tiled server on PostgreSQL."""
