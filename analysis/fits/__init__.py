"""Models fitted to samples."""
