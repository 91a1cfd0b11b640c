"""Uncertain inputs, corrections, the combination of results, and blinding."""
