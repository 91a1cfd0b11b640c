"""Records that any torsion balance left in a file: reading them, fitting them, and their G."""
