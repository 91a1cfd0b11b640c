"""The drivers of the standard bench, one module for each model."""
