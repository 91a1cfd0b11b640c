"""What watches the bench, checks it, and brings it to rest."""
