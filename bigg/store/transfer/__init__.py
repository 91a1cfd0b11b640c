"""Taking runs out of a store, and bringing them in."""
