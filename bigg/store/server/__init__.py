"""A store on a Tiled server: starting one, and reading from it."""
