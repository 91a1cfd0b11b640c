"""What checks the bench before it is used, and brings it to rest."""
