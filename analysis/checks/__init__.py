"""Checks of the data against what else is known. docs/reference/checks.md has their limits.

Each yields its doubts, and changes no result. None states a torque, or a ratio to an expected
torque, so none can give away a blind result.
"""
