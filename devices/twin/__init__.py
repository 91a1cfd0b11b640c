"""The simulated apparatus, and emulators of the instruments around it."""
