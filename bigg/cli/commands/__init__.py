"""Each module here adds its commands to `bigg`, and imports the heavy libraries late."""
