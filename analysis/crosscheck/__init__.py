"""What a referee would ask of a result, answered from its own data."""
