"""Recipes: which runs make a result, and how. Their results can be saved and compared."""
