"""The result of an analysis, its warnings, and how it is printed."""
